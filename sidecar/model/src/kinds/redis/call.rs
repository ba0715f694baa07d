//! One command in progress, and its way to the keys.

use bytes::Bytes;

use super::commands::Command;
use super::entry::{Hash, Value, stored_key};
use super::reply::Replies;
use crate::wire::Record;
use crate::{Code, Error, excerpt, limits};

pub type Outcome<T = ()> = Result<T, Refusal>;

#[derive(Debug)]
pub enum Refusal {
    /// The command's reply. It has changed nothing.
    Reply(String),
    /// The keyspace cannot go on, and knows why.
    Halted,
}

impl From<&str> for Refusal {
    fn from(text: &str) -> Refusal {
        Refusal::Reply(format!("ERR {text}"))
    }
}

/// The kinds are those that Redis has for the same trouble, so that clients treat them alike.
impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        let kind = match error.code() {
            Code::Forbidden => "NOPERM",
            Code::DiskFull => "OOM",
            Code::Unavailable | Code::Overloaded => "TRYAGAIN",
            Code::OutcomeUnknown => "INDOUBT",
            _ => "ERR",
        };
        Refusal::Reply(format!("{kind} {error}"))
    }
}

impl Replies<'_> {
    pub fn refusal(&mut self, refusal: &Refusal) {
        self.error(if let Refusal::Reply(text) = refusal { text } else { "ERR the command was stopped" });
    }
}

/// The rows, by their stored keys.
pub trait Keyspace {
    /// Unless it has expired.
    fn get(&mut self, key: &[u8]) -> Outcome<Option<Record>>;
    /// What is known of the key's value without decoding its row.
    fn decoded(&mut self, _key: &[u8]) -> Outcome<Decoded> {
        Ok(Decoded::Unknown)
    }
    /// Takes the row and its expiry, or `None` to delete.
    fn set(&mut self, key: Vec<u8>, row: Option<(Bytes, u64)>) -> Outcome;
    /// Charges for work that takes about as long as reading so many small rows.
    fn spend(&mut self, rows: usize) -> Outcome;
    fn rows(&self) -> u64;
    /// Differs from call to call, but in a write is the same on every voter.
    fn seed(&self) -> u64;
    /// When a key expires that is written now, with no time of its own. Zero is never.
    fn default_expiry(&self) -> u64;
}

#[derive(Clone, Copy)]
pub struct Moment {
    /// In store time.
    pub now: u64,
    /// How far the app's wall clock is ahead of that, for commands that name a date.
    pub lead: i64,
}

pub struct Entry<T> {
    pub value: T,
    pub expires: u64,
}

pub enum Decoded {
    Found(Entry<Value>),
    Absent,
    Unknown,
}

pub struct Call<'a, 'b> {
    pub name: &'static str,
    pub args: &'a [Bytes],
    pub moment: Moment,
    pub keys: &'a mut dyn Keyspace,
    pub out: &'a mut Replies<'b>,
    reply_start: usize,
}

/// Appends the reply to `words`. The only error is [`Refusal::Halted`].
pub fn run(words: &[Bytes], keys: &mut dyn Keyspace, moment: Moment, out: &mut Replies) -> Outcome {
    let reply_start = out.bytes.len();
    let outcome = Command::find(words).and_then(|command| {
        (command.run)(&mut Call { name: command.name, args: &words[1..], moment, keys, out, reply_start })
    });
    if let Err(refusal @ Refusal::Reply(_)) = &outcome {
        out.bytes.truncate(reply_start);
        out.refusal(refusal);
        return Ok(());
    }
    outcome
}

fn wrong_type() -> Refusal {
    Refusal::Reply("WRONGTYPE Operation against a key holding the wrong kind of value".into())
}

/// The start of a client's word, for an error.
pub fn quoted(word: &[u8]) -> String {
    excerpt(&String::from_utf8_lossy(word), 64)
}

pub fn syntax_error() -> Refusal {
    "syntax error".into()
}

impl Call<'_, '_> {
    pub fn record(&mut self, name: &[u8]) -> Outcome<Option<Record>> {
        self.keys.get(&stored_key(name)?)
    }

    pub fn entry(&mut self, name: &[u8]) -> Outcome<Option<Entry<Value>>> {
        let key = stored_key(name)?;
        match self.keys.decoded(&key)? {
            Decoded::Found(entry) => return Ok(Some(entry)),
            Decoded::Absent => return Ok(None),
            Decoded::Unknown => {}
        }
        let Some(record) = self.keys.get(&key)? else { return Ok(None) };
        Ok(Some(Entry { value: Value::from_row(&record.json)?, expires: record.expires }))
    }

    pub fn string(&mut self, name: &[u8]) -> Outcome<Option<Entry<Vec<u8>>>> {
        match self.entry(name)? {
            Some(Entry { value: Value::String(value), expires }) => Ok(Some(Entry { value, expires })),
            Some(_) => Err(wrong_type()),
            None => Ok(None),
        }
    }

    /// Of the first argument. One that is absent is empty.
    pub fn hash(&mut self) -> Outcome<Entry<Hash>> {
        match self.entry(&self.args[0])? {
            Some(Entry { value: Value::Hash(value), expires }) => Ok(Entry { value, expires }),
            Some(_) => Err(wrong_type()),
            None => Ok(Entry { value: Hash::default(), expires: self.keys.default_expiry() }),
        }
    }

    pub fn put(&mut self, name: &[u8], value: &Value, expires: u64) -> Outcome {
        match value {
            Value::Hash(hash) if hash.is_empty() => self.delete(name),
            _ => self.put_row(name, value.to_row(name)?, expires),
        }
    }

    /// A time that has passed deletes the key.
    pub fn put_row(&mut self, name: &[u8], row: Bytes, expires: u64) -> Outcome {
        let is_live = expires == 0 || self.moment.now < expires;
        self.keys.set(stored_key(name)?, is_live.then_some((row, expires)))
    }

    pub fn delete(&mut self, name: &[u8]) -> Outcome {
        self.keys.set(stored_key(name)?, None)
    }

    /// For commands whose reply can be larger than a row.
    pub fn check_reply(&mut self) -> Outcome {
        let bytes = self.out.bytes.len() - self.reply_start;
        if bytes > limits::ANSWER_BYTES {
            // It is thrown away, and so never counts against the limit on all of a block's replies.
            self.keys.spend(bytes / 4096)?;
        }
        Ok(limits::check("the reply so far", bytes, limits::ANSWER_BYTES, "bytes")?)
    }
}
