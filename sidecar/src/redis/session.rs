//! Answers one client's commands, in order.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use podtable_environment::Instant;
use podtable_model::redis::{Command, Outcome, Replies, next_request, plain_get, wrong_arity};
use podtable_model::wire::{RedisBlock, RedisCommand};

use super::table::{Backoff, Buffers, Local};
use super::transaction::Transaction;
use super::{FrontDoor, OUTPUT_BYTES};

/// Writes that follow each other in a pipeline are committed together, up to the one that takes them past either of these.
const GROUP_COMMANDS: usize = 256;
const GROUP_BYTES: usize = 1 << 20;

/// Reads of large hashes take long though their replies are short, and all other callers share this thread.
const LONGEST_TURN: Duration = Duration::from_millis(1);

pub struct Session<'a> {
    pub door: &'a FrontDoor,
    pub client: u64,
    pub name: Option<Vec<u8>>,
    pub is_resp3: bool,
    pub is_over: bool,
    pub output: Vec<u8>,
    pub transaction: Transaction,
    pub backoff: Backoff,
    buffers: Buffers,
    /// Writes that wait for earlier replies to be sent, the next one last, and the request that came after them.
    unrun: Vec<RedisBlock>,
    held_back: Option<Result<Vec<Bytes>, String>>,
}

pub fn size(words: &[Bytes]) -> usize {
    words.iter().map(|word| word.len() + size_of::<Bytes>()).sum()
}

impl<'a> Session<'a> {
    pub fn new(door: &'a FrontDoor, client: u64) -> Session<'a> {
        let (transaction, output, unrun) = Default::default();
        Session {
            door,
            client,
            name: None,
            is_resp3: false,
            is_over: false,
            output,
            transaction,
            backoff: Backoff::default(),
            buffers: Buffers::default(),
            unrun,
            held_back: None,
        }
    }

    pub fn out(&mut self) -> Replies<'_> {
        Replies { bytes: &mut self.output, is_resp3: self.is_resp3 }
    }

    pub fn ok(&mut self) -> Outcome {
        self.out().status("OK");
        Ok(())
    }

    pub fn end(&mut self, error: &str) {
        self.out().error(error);
        self.is_over = true;
        self.transaction = Transaction::default();
    }

    pub fn bytes_held(&self) -> usize {
        let unrun = self.unrun.iter().flat_map(|block| &block.commands).map(|command| &command.words);
        self.output.len()
            + self.transaction.bytes()
            + unrun.chain(self.held_back.iter().flatten()).map(|words| size(words)).sum::<usize>()
    }

    pub fn block(&self, commands: Vec<RedisCommand>) -> RedisBlock {
        RedisBlock { commands, is_resp3: self.is_resp3, lead: self.door.lead(), ..RedisBlock::default() }
    }

    /// Takes up the whole requests in `input`, until enough replies wait to be sent.
    pub async fn answer(&mut self, input: &mut BytesMut) {
        let mut writes = Vec::new();
        let mut write_bytes = 0;
        let mut local = None::<Local>;
        let mut turn_began = Instant::now();
        while self.output.len() < OUTPUT_BYTES && !self.is_over {
            if turn_began.elapsed() > LONGEST_TURN {
                local = None;
                tokio::task::yield_now().await;
                turn_began = Instant::now();
            }
            // A write may take seconds, and the replies that are ready should not wait for it.
            if !self.unrun.is_empty() && !self.output.is_empty() {
                return;
            }
            // Boxed, as below, so that the state of these slower cases is not set up for every read.
            if let Some(block) = self.unrun.pop() {
                let mut out = Replies { bytes: &mut self.output, is_resp3: self.is_resp3 };
                let halves = Box::pin(self.door.write_or_halve(block, &mut self.backoff, &mut out)).await;
                self.unrun.extend(halves.into_iter().flatten().rev());
                continue;
            }
            let is_next = writes.is_empty() && self.held_back.is_none() && !self.transaction.is_open();
            if is_next && plain_get(input).is_some() {
                local = local.or_else(|| self.door.local());
                let mut out = Replies { bytes: &mut self.output, is_resp3: self.is_resp3 };
                let answered =
                    local.as_ref().map_or(0, |local| local.reply_to_gets(input, &mut self.buffers, &mut out));
                crate::telemetry::TRAFFIC.redis_commands.inc_by(answered as u64);
                match answered {
                    0 => {}
                    _ if input.is_empty() => return,
                    _ => continue,
                }
            }
            let request = self.held_back.take().or_else(|| next_request(input).transpose());
            let name = request.iter().flatten().next().and_then(|words| words.first());
            let command = name.and_then(|name| Command::named(name)).filter(|_| !self.transaction.is_open());
            let is_write = command.is_some_and(|command| command.writes);
            if !writes.is_empty() && (!is_write || writes.len() >= GROUP_COMMANDS || write_bytes >= GROUP_BYTES) {
                write_bytes = 0;
                local = None;
                self.held_back = request;
                self.unrun.push(self.block(std::mem::take(&mut writes)));
                continue;
            }
            let words = match request {
                Some(Ok(words)) if words.is_empty() => continue,
                Some(Ok(words)) => words,
                Some(Err(fault)) => return self.end(&format!("ERR Protocol error: {fault}")),
                None => return,
            };
            crate::telemetry::TRAFFIC.redis_commands.inc();
            if is_write {
                write_bytes += size(&words);
                writes.push(RedisCommand { words });
                continue;
            }
            if command.is_some() && local.is_none() {
                local = self.door.local();
            }
            if command.is_none() || !local.as_ref().is_some_and(|local| local.reply_to(&words, &mut self.out())) {
                local = None;
                if let Err(refusal) = Box::pin(self.answer_slowly(words)).await {
                    self.out().refusal(&refusal);
                }
            }
        }
    }

    async fn answer_slowly(&mut self, words: Vec<Bytes>) -> Outcome {
        let name = String::from_utf8_lossy(&words[0][..words[0].len().min(32)]).to_ascii_lowercase();
        match (name.as_str(), &words[1..]) {
            ("quit", _) => {
                self.is_over = true;
                self.ok()
            }
            ("reset", []) => {
                self.name = None;
                self.is_resp3 = false;
                self.transaction = Transaction::default();
                self.out().status("RESET");
                Ok(())
            }
            ("multi", []) => self.transaction.open().and_then(|()| self.ok()),
            ("exec", []) => self.exec().await,
            ("discard", []) => self.transaction.discard().and_then(|()| self.ok()),
            ("watch", keys @ [_, ..]) => self.watch(keys).await,
            _ if self.transaction.is_open() => {
                self.transaction.queue(&name, &words).map(|()| self.out().status("QUEUED"))
            }
            ("unwatch", []) => {
                self.transaction = Transaction::default();
                self.ok()
            }
            ("keys", [pattern]) => self.keys(pattern).await,
            ("scan", [cursor, options @ ..]) => self.scan(cursor, options).await,
            ("flushdb" | "flushall", options) => {
                self.door.clear(options, &mut self.backoff).await.and_then(|()| self.ok())
            }
            ("hello", options) => self.hello(options),
            ("auth", [_] | [_, _]) => self.ok(),
            ("client", [verb, rest @ ..]) => self.client_command(verb, rest),
            ("config" | "command", rest) => self.describe(&name, rest),
            ("info", _) => self.info(),
            (name, _) if is_about_the_session(name) => Err(wrong_arity(name)),
            _ => {
                Command::find(&words)?;
                let replies = self.door.run(self.block(vec![RedisCommand { words }]), &mut self.backoff).await?;
                self.output.extend_from_slice(&replies);
                Ok(())
            }
        }
    }
}

/// The commands that are answered here, and not by the interpreter.
pub fn is_about_the_session(name: &str) -> bool {
    let names =
        "reset multi exec discard watch unwatch keys scan flushdb flushall hello auth client config command info";
    names.split(' ').any(|known| known == name)
}
