//! Gives the interpreter of Redis's commands its keys: to read in any view, and to write in a command's execution.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::answers::OpAnswer;
use podtable_model::redis::{Decoded, Entry, Keyspace, Moment, Refusal, Replies, Value};
use podtable_model::wire::{Record, RedisBlock, op, read};
use podtable_model::{Code, Table, limits, redis};

use super::{Kind, not_of_this_kind};
use crate::engine::failure::{Failure, unknown};
use crate::execution::Execution;
use crate::execution::rows::disk_full;
use crate::tables::allowance::Allowance;
use crate::tables::copy::TableCopy;
use crate::tables::mapped::Form;
use crate::tables::view::View;

pub(super) struct RedisKeys;

impl Kind for RedisKeys {
    fn operate(&self, execution: &mut Execution, table: &Arc<Table>, action: &op::Action) -> Result<OpAnswer, Failure> {
        let op::Action::Redis(block) = action else { return Err(not_of_this_kind(table, action).into()) };
        let now = execution.now();
        Keys::new(Access::Writing(execution), table, now)?.run_block(block).map(OpAnswer::RedisReplies)
    }

    fn read(&self, view: &View, copy: &TableCopy, read: &read::Kind, now: u64) -> Result<OpAnswer, Failure> {
        let read::Kind::Redis(block) = read else { return Err(unknown("read").into()) };
        redis_keys(view, copy, now)?.run_block(block).map(OpAnswer::RedisReplies)
    }
}

enum Access<'a, 'b, 'c> {
    Reading(&'a View, &'a TableCopy, Allowance),
    Writing(&'a mut Execution<'b, 'c>),
}

struct Keys<'a, 'b, 'c> {
    access: Access<'a, 'b, 'c>,
    table: &'a Arc<Table>,
    now: u64,
    /// The row that was last read in order to be written, so that it is fetched once.
    fetched: Option<(Vec<u8>, Option<Record>)>,
    halted_by: Option<Failure>,
}

impl<'a, 'b, 'c> Keys<'a, 'b, 'c> {
    fn new(access: Access<'a, 'b, 'c>, table: &'a Arc<Table>, now: u64) -> Result<Self, Failure> {
        table.definition().require_restored()?;
        redis::check_schema(&table.name, &table.schema)?;
        Ok(Keys { access, table, now, fetched: None, halted_by: None })
    }

    fn live(&mut self, key: &[u8]) -> Result<Option<Record>, Failure> {
        let stored = match &mut self.access {
            Access::Reading(view, copy, allowance) => {
                let stored = view.record(copy, key)?;
                stored.iter().try_for_each(|record| allowance.spend_on(record))?;
                stored
            }
            Access::Writing(execution) => {
                self.fetched.insert((key.to_vec(), execution.stored(self.table, key)?)).1.clone()
            }
        };
        let Some(record) = stored.filter(|record| record.is_live_at(self.now)) else { return Ok(None) };
        Ok(Some(Record { json: self.table.row(&record)?, ..record }))
    }

    fn write(&mut self, key: Bytes, row: Option<(Bytes, u64)>) -> Result<(), Failure> {
        let Access::Writing(execution) = &mut self.access else {
            return Err(Code::Forbidden.because("a command that writes was sent as a read").into());
        };
        let before = match self.fetched.take().filter(|(fetched, _)| *fetched == key) {
            Some((_, before)) => before,
            None => execution.stored(self.table, &key)?,
        };
        match row {
            Some(_) if execution.disk_full => Err(disk_full().into()),
            Some((json, expires)) => {
                execution.store(self.table, key, self.table.record(json), before, expires).map(drop)
            }
            None => execution.change_row(self.table, key, before, None),
        }
    }

    fn halt(&mut self, failure: Failure) -> Refusal {
        self.halted_by = Some(failure);
        Refusal::Halted
    }

    fn run(&mut self, words: &[Bytes], lead: i64, out: &mut Replies) -> Result<(), Failure> {
        let moment = Moment { now: self.now, lead };
        redis::run(words, self, moment, out).ok();
        self.halted_by.take().map_or(Ok(()), Err)
    }

    fn run_block(mut self, block: &RedisBlock) -> Result<Vec<u8>, Failure> {
        let mut bytes = Vec::new();
        let out = &mut Replies { bytes: &mut bytes, is_resp3: block.is_resp3 };
        for watched in &block.watched {
            if self.live(&watched.key)?.map_or(0, |record| record.revision) != watched.revision {
                out.null_array();
                return Ok(bytes);
            }
        }
        if block.is_transaction {
            out.array(block.commands.len());
        }
        for command in &block.commands {
            self.run(&command.words, block.lead, out)?;
            limits::check("the reply so far", out.bytes.len(), limits::ANSWER_BYTES, "bytes")?;
        }
        Ok(bytes)
    }
}

impl Keyspace for Keys<'_, '_, '_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Record>, Refusal> {
        self.live(key).map_err(|failure| self.halt(failure))
    }

    fn decoded(&mut self, key: &[u8]) -> Result<Decoded, Refusal> {
        let Access::Reading(_, copy, _) = &self.access else { return Ok(Decoded::Unknown) };
        let mut buffer = Vec::new();
        let Some(record) = copy.hashed(Form::Redis, key, self.now, &mut buffer) else { return Ok(Decoded::Unknown) };
        if record.row.is_empty() {
            return Ok(Decoded::Absent);
        }
        self.spend(Allowance::cost_of(record.row))?;
        let found = |value| Decoded::Found(Entry { value, expires: record.expires });
        Ok(Value::from_raw(record.row).map_or(Decoded::Unknown, found))
    }

    fn set(&mut self, key: Vec<u8>, row: Option<(Bytes, u64)>) -> Result<(), Refusal> {
        self.write(key.into(), row).map_err(|failure| self.halt(failure))
    }

    fn spend(&mut self, rows: usize) -> Result<(), Refusal> {
        let allowance = match &mut self.access {
            Access::Reading(.., allowance) => allowance,
            Access::Writing(execution) => &mut execution.allowance,
        };
        allowance.spend(rows).map_err(|error| self.halt(error.into()))
    }

    fn rows(&self) -> u64 {
        match &self.access {
            Access::Reading(_, copy, _) => copy.stats.rows,
            Access::Writing(execution) => execution.view().table(&self.table.name).map_or(0, |copy| copy.stats.rows),
        }
    }

    fn seed(&self) -> u64 {
        match &self.access {
            Access::Reading(view, ..) => view.disk.database().environment.new_id(),
            Access::Writing(execution) => execution.revision,
        }
    }

    fn default_expiry(&self) -> u64 {
        self.table.expiry(None, self.now)
    }
}

fn redis_keys<'a>(view: &'a View, copy: &'a TableCopy, now: u64) -> Result<Keys<'a, 'a, 'a>, Failure> {
    Keys::new(Access::Reading(view, copy, Allowance::TRANSACTION), &copy.table, now)
}

/// The short way for one command. Whether it replied; if not, an ordinary read says why.
pub fn reply_to(view: &View, copy: &TableCopy, words: &[Bytes], moment: Moment, out: &mut Replies) -> bool {
    let start = out.bytes.len();
    let ran = redis_keys(view, copy, moment.now).and_then(|mut keys| keys.run(words, moment.lead, out));
    ran.inspect_err(|_| out.bytes.truncate(start)).is_ok()
}
