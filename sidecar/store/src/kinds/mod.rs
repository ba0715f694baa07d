//! Kinds of table: queues, topics, the registry of plugins, and Redis keys.
//!
//! Each keeps its state in ordinary rows, so it is replicated, backed up and watched like any table, and can take part in any
//! transaction. The rest of the store knows the kinds only through [`Kind`]. To add one, implement that, and name it in [`of`].

pub mod plugins;
mod queues;
pub mod redis;
mod topics;

use std::sync::Arc;

use podtable_model::answers::OpAnswer;
use podtable_model::wire::{BackupTable, Stats, op, read};
use podtable_model::{Code, Error, Purpose, Table};

use self::plugins::Plugins;
use self::queues::Queues;
use self::redis::RedisKeys;
use self::topics::Topics;
use crate::engine::failure::{Failure, Fault, unknown};
use crate::execution::Execution;
use crate::execution::rows::refuse_built_in;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

pub(crate) trait Kind {
    /// Carries out an operation that ordinary rows do not have.
    fn operate(&self, _: &mut Execution, table: &Arc<Table>, action: &op::Action) -> Result<OpAnswer, Failure> {
        Err(not_of_this_kind(table, action).into())
    }

    /// Answers a read that ordinary rows do not have.
    fn read(&self, _: &View, _: &TableCopy, _: &read::Kind, _now: u64) -> Result<OpAnswer, Failure> {
        Err(unknown("read").into())
    }

    /// Whether all rows may be deleted at once.
    fn allow_clearing(&self, table: &Table) -> Result<(), Error> {
        refuse_built_in(table)
    }

    /// Whether the passing of time has made work for [`Kind::tend`].
    fn needs_tending(&self, _: &View, _: &TableCopy, _now: u64) -> Result<bool, Fault> {
        Ok(false)
    }

    /// Does one step of that work.
    fn tend(&self, _: &mut Execution, _: &Table) -> Result<(), Failure> {
        Ok(())
    }

    /// The table's figures, with those that only voters keep worked out from rows that have come from elsewhere.
    fn recount(&self, _: &View, copy: &TableCopy) -> Result<Stats, Fault> {
        Ok(copy.stats)
    }

    /// Comes before the rows of a backup.
    fn begin_restore(&self, _: &mut Execution, _: &Table, _: &BackupTable) -> Result<(), Failure> {
        Ok(())
    }

    /// Comes after them.
    fn finish_restore(&self, _: &mut Execution, _: &Table) -> Result<(), Failure> {
        Ok(())
    }
}

pub(crate) fn of(table: &Table) -> &'static dyn Kind {
    match table.definition().purpose {
        Some(Purpose::Queue(_)) => &Queues,
        Some(Purpose::Topic(_)) => &Topics,
        Some(Purpose::Plugins) => &Plugins,
        // Any of a user's tables can hold them, if it has the fields.
        None => &RedisKeys,
    }
}

fn not_of_this_kind(table: &Table, action: &op::Action) -> Error {
    match action {
        op::Action::Queue(_) => Code::Malformed.because(format!("{:?} is not a queue", table.name)),
        op::Action::Publish(_) => Code::Malformed.because(format!("{:?} is not a topic", table.name)),
        _ => refuse_built_in(table).err().unwrap_or_else(|| unknown("operation")),
    }
}
