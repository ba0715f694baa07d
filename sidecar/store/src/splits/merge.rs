//! Lays one intent on a row that may have changed since its writer saw it.
//!
//! | the intent meets | and is | outcome |
//! |---|---|---|
//! | what its writer had seen | anything | it is applied |
//! | a row it had not seen | a delete of a row that it saw, or newer | it is applied, and the row is logged |
//! | a row it had not seen | older | it is logged, but its increments are added |
//! | a delete it had not seen | made on the row that was deleted, or older | it is logged |

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Intent, Mark, Record};
use podtable_model::{Code, Patch, Table, parse_json, stamp_at};

use super::conflicts::{Conflict, Reason, shown};
use super::journal;
use crate::engine::failure::Failure;
use crate::execution::Execution;

/// Whether the intent is in the table, and the row as it now is.
pub(super) type Merged = (bool, Option<Bytes>);

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Apply,
    /// Over a row that it had not seen.
    Overrule,
    Lose(Loss),
}

#[derive(Clone, Copy, PartialEq)]
enum Loss {
    ToRow,
    ToDelete,
}

pub(super) fn apply(execution: &mut Execution, intent: &Intent, losses: &mut Vec<Conflict>) -> Result<Merged, Failure> {
    let table = execution.table(&intent.table)?;
    if intent.shape < table.id {
        return Err(Code::Unavailable.because(format!("the table {:?} has been made anew", table.name)).into());
    }
    let table = &table.at(intent.version)?;
    let mut keys = match table.schema.is_bag() && intent.saw_row && execution.stored(table, &intent.key)?.is_none() {
        true => execution.draft.view.locate_in_any_version(table, &intent.key, &mut execution.allowance)?,
        false => execution.locate(table, &intent.key)?,
    };
    // A Bag's rows that differ only in fields which the writer cannot see are one to it.
    for twin in keys.split_off(1).into_iter().filter(|_| intent.row.is_none()) {
        let before = execution.stored(table, &twin)?.filter(|row| row.revision <= intent.base);
        execution.change_row(table, twin, before, None)?;
    }
    let relocated = (keys[0] != intent.key).then(|| Intent { key: keys.swap_remove(0), ..intent.clone() });
    let intent = relocated.as_ref().unwrap_or(intent);
    // A stamp from a clock that is ahead would let the row hold out against later writes.
    let stamp = intent.stamp.min(stamp_at(execution.now() + 1) - 1);
    execution.mark = Mark {
        stamp,
        origin: intent.origin,
        sequence: intent.sequence,
        member: intent.member.clone(),
        ..Mark::default()
    };
    let before = execution.stored(table, &intent.key)?;
    let live = before.clone().filter(|row| row.is_live_at(execution.now()));
    let patch = intent.changes.as_ref().map(|changes| parse_json::<Patch>("the patch", changes)).transpose()?;
    let only_adds = patch.as_ref().is_some_and(|patch| !patch.overwrites());
    let verdict = judge(execution, table, intent, live.as_ref(), only_adds)?;
    if let Some(row) = live.as_ref().filter(|_| patch.is_some()) {
        execution.mark.built_on = intent.rests_on(row.revision, &row.mark.clone().unwrap_or_default());
    }
    let old = live.as_ref().map(|row| shown(table, row));
    if let Verdict::Lose(loss) = verdict {
        let added = patch.filter(|patch| loss == Loss::ToRow && patch.increments()).map(Patch::only_increments);
        let kept = match added {
            Some(added) => write_intent(execution, table, intent, Some(added), before, None)?,
            None => old,
        };
        let is_lost = kept != intent.row;
        let reason = if loss == Loss::ToRow { Reason::Overwritten } else { Reason::Deleted };
        losses.extend(is_lost.then(|| Conflict::of_intent(intent, reason, kept.clone())));
        return Ok((!is_lost, kept));
    }
    let stored = write_intent(execution, table, intent, patch, before, intent.ttl)?;
    if verdict == Verdict::Overrule && !only_adds && stored != old {
        let reason = if stored.is_some() { Reason::Overwritten } else { Reason::Deleted };
        losses.push(Conflict::of_row(table, &intent.key, live.as_ref(), "", reason, stored.clone()));
    }
    Ok((true, stored))
}

fn judge(
    execution: &Execution,
    table: &Table,
    intent: &Intent,
    live: Option<&Record>,
    only_adds: bool,
) -> Result<Verdict, Failure> {
    if execution.now() < intent.quorum_deadline {
        return Ok(Verdict::Apply);
    }
    let is_newer = |mark: &Mark| (execution.mark.stamp, intent.origin) > (mark.stamp, mark.origin);
    if let Some(row) = live {
        let mark = row.mark.clone().unwrap_or_default();
        return Ok(match () {
            () if intent.had_seen(row.revision, &mark) => Verdict::Apply,
            () if only_adds || is_newer(&mark) || (intent.row.is_none() && intent.saw_row) => Verdict::Overrule,
            () => Verdict::Lose(Loss::ToRow),
        });
    }
    let copy = execution.view().table(&table.name)?;
    let holds = match journal::find_tombstone(execution.view(), copy, &intent.key)? {
        Some(deleted) if !intent.had_seen(deleted.revision, &deleted.mark) => {
            intent.saw_row || !(only_adds || is_newer(&deleted.mark))
        }
        // Without its tombstone, a row that the writer saw and that is gone is taken to have been deleted.
        _ => intent.saw_row && intent.base < copy.stats.forgotten_through,
    };
    Ok(if holds { Verdict::Lose(Loss::ToDelete) } else { Verdict::Apply })
}

fn write_intent(
    execution: &mut Execution,
    table: &Arc<Table>,
    intent: &Intent,
    patch: Option<Patch>,
    before: Option<Record>,
    ttl: Option<u64>,
) -> Result<Option<Bytes>, Failure> {
    let key = intent.key.clone();
    let now = execution.now();
    let live = before.as_ref().filter(|row| row.is_live_at(now));
    let kept_expiry = live.filter(|_| patch.is_some() && ttl.is_none()).map(|row| row.expires);
    let written = match (patch, &intent.row) {
        (Some(patch), _) => {
            let row = live.map(|row| table.row(row)).transpose()?;
            let key = table.schema.key_from_json(&intent.key_json)?;
            table.record(patch.apply(&table.schema, row.as_deref(), &key)?.json)
        }
        (None, Some(row)) if intent.shape == table.shape => table.record(row.clone()),
        // Checked again, because the writer's definition may be one that was lost with an epoch.
        (None, Some(row)) => {
            let filled = table.row(&Record { shape: intent.shape, ..table.record(row.clone()) })?;
            table.record(table.schema.exact_row(&filled, None).or_else(|_| table.schema.row(row, None))?.json)
        }
        (None, None) => return execution.change_row(table, key, before, None).map(|()| None),
    };
    // A row that has outlived its time in the outbox expires at once.
    let expiry = Some(table.expiry(ttl, intent.time().min(now))).filter(|at| *at != 0).map_or(0, |at| at.max(now));
    let stored = execution.store(table, key, written, before, kept_expiry.unwrap_or(expiry))?;
    execution.check_uniqueness()?;
    Ok(Some(stored))
}

/// The entry for the conflict log of an intent that is not merged.
pub(super) fn discarded(
    execution: &Execution,
    intent: &Intent,
    reason: Reason,
    detail: Option<String>,
) -> Result<Conflict, Failure> {
    let mut kept = None;
    if let Some(copy) = execution.view().table(&intent.table).ok().filter(|copy| copy.table.id <= intent.shape) {
        let live = execution.view().record(copy, &intent.key)?.filter(|row| row.is_live_at(execution.now()));
        kept = live.map(|row| shown(&copy.table.at(intent.version).unwrap_or_else(|_| copy.table.clone()), &row));
    }
    let mut conflict = Conflict::of_intent(intent, reason, kept);
    conflict.detail = detail;
    Ok(conflict)
}
