//! Moves a few rows to the current version. It is a command like any write, so it never meets an older row than there is.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Backfill, Obstacle, Pair, Pairs, Record, RowChange, effect};
use podtable_model::{RolloutPhase, Table};
use prost::Message;

use super::steps;
use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::bags::stored_key;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

/// Every voter must take the same step, so these are a part of the log's format.
const DEFAULT_STEP_ROWS: usize = 112;
const STEP_BYTES: usize = 256 << 10;

#[derive(Message)]
struct Progress {
    #[prost(uint64, tag = "1")]
    attempt: u64,
    /// The last row's inner key.
    #[prost(bytes = "vec", tag = "2")]
    through: Vec<u8>,
    #[prost(uint64, tag = "3")]
    rows: u64,
}

fn progress(view: &View, copy: &TableCopy) -> Result<Progress, Fault> {
    let Some(rollout) = copy.table.definition().rollout_in(RolloutPhase::Backfilling) else {
        return Ok(Progress::default());
    };
    let stored = view.with_entry(copy, &layout::backfill(), |value| Progress::decode(value))?.transpose()?;
    Ok(stored.filter(|progress| progress.attempt == rollout.attempt).unwrap_or_default())
}

pub fn rows_moved(view: &View, copy: &TableCopy) -> Result<u64, Fault> {
    progress(view, copy).map(|progress| progress.rows)
}

pub(super) fn step(
    execution: &mut Execution,
    table: &Arc<Table>,
    attempt: u64,
    step: &Backfill,
) -> Result<(), Failure> {
    let most_rows = if step.rows == 0 { DEFAULT_STEP_ROWS } else { step.rows as usize };
    let view = execution.view();
    let now = execution.now();
    let copy = view.table(&table.name)?;
    let mut progress = Progress { attempt, ..progress(view, copy)? };
    let mut moves = Vec::new();
    let mut bytes = 0;
    let mut end = Some((RolloutPhase::Complete, Vec::new()));
    for (rows, found) in view.records(copy, &layout::rows().above(&progress.through), false).enumerate() {
        if rows == most_rows || bytes >= STEP_BYTES {
            end = None;
            break;
        }
        let found = found?;
        let key = Bytes::copy_from_slice(found.key());
        progress.through = found.entry.key().to_vec();
        progress.rows += 1;
        bytes += found.record.json.len();
        if found.record.version == table.version() {
            continue;
        }
        match found.record.is_live_at(now).then(|| table.lineage.moved(&found.record, table.version())).transpose() {
            Ok(moved) => {
                bytes += moved.as_ref().map_or(0, |row| row.json.len());
                moves.push((key, found.record, moved));
            }
            Err(error) => {
                end = Some((RolloutPhase::Blocked, vec![Obstacle { key, message: error.detail }]));
                break;
            }
        }
    }
    for (key, before, after) in moves {
        match after {
            Some(after) => convert_row(execution, table, key, before, after)?,
            None => execution.change_row(table, key, Some(before), None)?,
        }
    }
    let Some((phase, obstacles)) = end else {
        let pairs = vec![Pair { key: layout::backfill().into(), value: progress.encode_to_vec().into() }];
        return execution.cause(&table.name, effect::Kind::Indexed(Pairs { pairs }));
    };
    let mut definition = table.definition().clone();
    definition.enter(phase, steps::stored(&obstacles));
    execution.define(definition)
}

fn convert_row(
    execution: &mut Execution,
    table: &Arc<Table>,
    key: Bytes,
    before: Record,
    after: Record,
) -> Result<(), Failure> {
    let own_key = stored_key(table, key.clone(), &after)?;
    let mut before = Some(before);
    if own_key != key {
        execution.replace(table, RowChange { key, before, converted: true, ..RowChange::default() })?;
        before = execution.view().record(execution.view().table(&table.name)?, &own_key)?;
        // The journal knows the row by its old identity.
        execution.draft.writer(&table.name)?.copy.stats.undoable_from = execution.revision;
        if before.as_ref().is_some_and(|equal| equal.version == after.version && equal.is_live_at(execution.now())) {
            return Ok(());
        }
    }
    execution
        .replace(table, RowChange { key: own_key, before, after: Some(after), converted: true, ..RowChange::default() })
}
