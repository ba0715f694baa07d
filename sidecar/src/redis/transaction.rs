//! MULTI, EXEC and WATCH. Nothing is locked: a watched row's revision is checked where the commands run.

use bytes::Bytes;
use podtable_model::limits;
use podtable_model::redis::{Command, Outcome, Refusal, stored_key};
use podtable_model::wire::{RedisBlock, RedisCommand, WatchedRow};

use super::session::{Session, is_about_the_session, size};

#[derive(Default)]
pub struct Transaction {
    queued: Option<Vec<RedisCommand>>,
    watched: Vec<WatchedRow>,
    is_spoilt: bool,
    words: usize,
    bytes: usize,
}

impl Transaction {
    pub fn is_open(&self) -> bool {
        self.queued.is_some()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn open(&mut self) -> Outcome {
        if self.is_open() {
            return Err("MULTI calls can not be nested".into());
        }
        self.queued = Some(Vec::new());
        Ok(())
    }

    pub fn discard(&mut self) -> Outcome {
        if !self.is_open() {
            return Err("DISCARD without MULTI".into());
        }
        *self = Transaction::default();
        Ok(())
    }

    fn make_room_for(&mut self, words: &[Bytes]) -> Outcome {
        let count = self.words + words.len();
        let bytes = self.bytes + size(words);
        limits::check("the transaction", count, limits::REDIS_WORDS, "words")?;
        limits::check("the transaction", bytes, limits::REQUEST_BYTES, "bytes")?;
        self.words = count;
        self.bytes = bytes;
        Ok(())
    }

    pub fn queue(&mut self, name: &str, words: &[Bytes]) -> Outcome {
        let checked = match is_about_the_session(name) {
            true => Err(Refusal::Reply(format!("ERR '{name}' cannot be part of a transaction here"))),
            false => Command::find(words).and_then(|_| self.make_room_for(words)),
        };
        checked.inspect_err(|_| self.is_spoilt = true)?;
        // Copies, as each word would otherwise keep its whole read buffer alive.
        let words = words.iter().map(|word| Bytes::copy_from_slice(word)).collect();
        self.queued.get_or_insert_default().push(RedisCommand { words });
        Ok(())
    }
}

impl Session<'_> {
    pub(super) async fn watch(&mut self, names: &[Bytes]) -> Outcome {
        if self.transaction.is_open() {
            return Err("WATCH inside MULTI is not allowed".into());
        }
        // A client that does not wait for this reply must not go on unguarded.
        let was_spoilt = std::mem::replace(&mut self.transaction.is_spoilt, true);
        self.transaction.make_room_for(names)?;
        for name in names {
            let key = Bytes::from(stored_key(name)?);
            let revision = self.door.committed_revision(&key).await?;
            self.transaction.watched.push(WatchedRow { key, revision });
        }
        self.transaction.is_spoilt = was_spoilt;
        self.ok()
    }

    pub(super) async fn exec(&mut self) -> Outcome {
        let commands = self.transaction.queued.take().ok_or("EXEC without MULTI")?;
        let Transaction { watched, is_spoilt, .. } = std::mem::take(&mut self.transaction);
        if is_spoilt {
            return Err(Refusal::Reply("EXECABORT Transaction discarded because of previous errors.".into()));
        }
        let replies = self
            .door
            .run(RedisBlock { is_transaction: true, watched, ..self.block(commands) }, &mut self.backoff)
            .await?;
        self.output.extend_from_slice(&replies);
        Ok(())
    }
}
