//! Queues in the state machine. A message is a row, and each thing that happens to it is a change of that row, so it can be a
//! part of any transaction. No operation looks at more messages than it moves.

mod operations;
mod places;

use std::sync::Arc;

use podtable_model::answers::OpAnswer;
use podtable_model::wire::{QueueOp, Stats, op, queue_op};
use podtable_model::{Error, Table};

use super::{Kind, not_of_this_kind};
use crate::engine::failure::{Failure, Fault};
use crate::execution::Execution;
use crate::execution::rows::disk_full;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

pub(super) struct Queues;

impl Kind for Queues {
    fn operate(&self, execution: &mut Execution, table: &Arc<Table>, action: &op::Action) -> Result<OpAnswer, Failure> {
        match action {
            op::Action::Queue(QueueOp { kind: Some(queue_op::Kind::Add(_)) }) if execution.disk_full => {
                Err(disk_full().into())
            }
            op::Action::Queue(op) => operations::operate(execution, table, op),
            _ => Err(not_of_this_kind(table, action).into()),
        }
    }

    fn allow_clearing(&self, _: &Table) -> Result<(), Error> {
        Ok(())
    }

    fn needs_tending(&self, view: &View, copy: &TableCopy, now: u64) -> Result<bool, Fault> {
        places::has_messages_due(view, copy, now)
    }

    fn tend(&self, execution: &mut Execution, table: &Table) -> Result<(), Failure> {
        places::return_due(execution, table)
    }

    fn recount(&self, view: &View, copy: &TableCopy) -> Result<Stats, Fault> {
        Ok(Stats { queue: places::recount(view, copy)?, ..copy.stats })
    }
}
