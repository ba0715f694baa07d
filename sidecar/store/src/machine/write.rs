//! Executes a write's operations, in order. Each sees what those before it did.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use podtable_model::answers::{Content, Found, OpAnswer, Page};
use podtable_model::wire::{Op, OpResult, Record, Write, op, precondition};
use podtable_model::{Code, Patch, Query, Row, Table, parse_json, wire};

use crate::engine::failure::{Failure, unknown};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::execution::rows::{disk_full, exact_identities, keeping, refuse_built_in};
use crate::kinds;
use crate::query::{self, check, get};
use crate::tables::bags::with_identity;
use crate::tables::view::View;

/// From this many operations on, a seek that finds rows after all is little beside their lookups.
const BULK_OPS: usize = 128;

fn is_check(op: &Op) -> bool {
    matches!(op.action, Some(op::Action::Check(_) | op::Action::CheckReading(_)))
}

/// Many rows at once are often a load in the order of their keys, into a range that is still empty.
fn survey(view: &mut View, ops: &[Op]) {
    let Some(first) = ops.get(..BULK_OPS).and_then(<[Op]>::first) else { return };
    let on_disk = view.tables.get(first.table.as_str()).filter(|copy| copy.memory.is_none());
    let keys = ops.iter().filter(|op| op.table == first.table && !op.key.is_empty()).map(|op| &op.key);
    if let Some((copy, (lowest, highest))) = on_disk.zip(keys.minmax().into_option()) {
        let span = Span { start: layout::row(lowest), end: Span::prefixed(layout::row(highest)).end };
        view.disk.survey(layout::span_in_table(copy.table.id, &span));
    }
}

pub fn execute(execution: &mut Execution, write: &Write) -> Result<Vec<OpResult>, Failure> {
    let checks = write.ops.iter().take_while(|op| is_check(op)).count();
    let mut results = Vec::with_capacity(write.ops.len());
    survey(&mut execution.draft.view, &write.ops);
    for (at, op) in write.ops.iter().enumerate() {
        results.push(operate(execution, op).map_err(|failure| match failure {
            Failure::Refused(error) if at < checks => error.at(format_args!("checks[{at}]")).into(),
            Failure::Refused(error) if write.ops.len() > 1 => error.at(format_args!("ops[{}]", at - checks)).into(),
            other => other,
        })?);
    }
    execution.check_uniqueness()?;
    Ok(results)
}

fn operate(execution: &mut Execution, op: &Op) -> Result<OpResult, Failure> {
    let table = execution.table(&op.table)?;
    if op.shape < table.id {
        return Err(Code::Unavailable.because(format!("the table {:?} was just made anew", op.table)).into());
    }
    let table = &table.spoken_as(op.version)?;
    check_precondition(execution, table, op)?;
    let mut result = OpResult::default();
    let mut answer = None;
    if matches!(
        op.action,
        Some(op::Action::Put(_) | op::Action::Patch(_) | op::Action::Delete(_) | op::Action::DeleteExact(_))
    ) {
        refuse_built_in(table)?;
    }
    match op.action.as_ref().ok_or_else(|| unknown("operation"))? {
        op::Action::Put(_) | op::Action::Patch(_) if execution.disk_full => return Err(disk_full().into()),
        op::Action::Put(sent) => result.row = Some(put(execution, table, op, sent)?).filter(|stored| stored != sent),
        op::Action::Patch(patch) => result.row = Some(apply_patch(execution, table, op, patch)?),
        op::Action::Delete(_) => {
            execution.check_deletable(table, &op.key)?;
            delete_where(execution, table, &op.key, |_| true)?
        }
        op::Action::DeleteExact(json) => delete_exact(execution, table, &op.key, json)?,
        op::Action::Get(_) => answer = Some(OpAnswer::Found(read_key(execution, table, &op.key)?)),
        op::Action::Query(json) => answer = Some(OpAnswer::Page(run_query(execution, table, json)?)),
        op::Action::Check(_) => {}
        op::Action::CheckReading(reading) => check::require_unchanged(execution, table, reading)?,
        other => answer = Some(kinds::of(table).operate(execution, table, other)?),
    }
    result.json = answer.map(|answer| answer.encode().into());
    execution.weigh(result.json.as_ref().map_or(0, Bytes::len))?;
    Ok(result)
}

fn check_precondition(execution: &mut Execution, table: &Table, op: &Op) -> Result<(), Failure> {
    let Some(precondition) = op.precondition.and_then(|precondition| precondition.kind) else { return Ok(()) };
    let now = execution.now();
    let actual = if table.schema.is_bag() {
        // A key's revision must show that one of its rows has expired, though the leader has not deleted it yet.
        if execution.view().table(&table.name)?.stats.expiring > 0 {
            delete_where(execution, table, &op.key, |record| !record.is_live_at(now))?;
        }
        execution.view().bag_revision(execution.view().table(&table.name)?, &op.key)?
    } else {
        execution.stored(table, &op.key)?.filter(|row| row.is_live_at(now)).map_or(0, |row| row.revision)
    };
    let describe = |revision| if revision == 0 { "absent".to_owned() } else { format!("at revision {revision}") };
    let expected = match precondition {
        precondition::Kind::Revision(revision) if revision != actual => describe(revision),
        precondition::Kind::Present(_) if actual == 0 => "present".to_owned(),
        _ => return Ok(()),
    };
    let code = if is_check(op) { Code::Conflict } else { Code::PreconditionFailed };
    Err(code.because(format!("expected the row to be {expected}, but it is {}", describe(actual))).into())
}

fn put(execution: &mut Execution, table: &Arc<Table>, op: &Op, sent: &Bytes) -> Result<Bytes, Failure> {
    let row = if op.key.is_empty() {
        table.schema.row(sent, Some(&table.schema.key_from_json(&execution.next_key(table)?.to_string())?))?
    } else if op.shape != table.shape {
        table.schema.row(sent, None)?
    } else {
        Row { key: op.key.clone(), json: sent.clone() }
    };
    let key = if table.schema.is_bag() { with_identity(&row.key, &table.identity(&row.json)?) } else { row.key };
    let key = execution.locate(table, &key)?.swap_remove(0);
    let before = execution.stored(table, &key)?;
    let json = keeping(table, op, row.json, before.as_ref().filter(|row| row.is_live_at(execution.now())))?;
    execution.store(table, key, table.record(json), before, table.expiry(op.ttl, execution.now()))
}

fn apply_patch(execution: &mut Execution, table: &Arc<Table>, op: &Op, patch: &wire::Patch) -> Result<Bytes, Failure> {
    let key = table.schema.key_from_json(&patch.key)?;
    let before = execution.stored(table, &key.encoded())?;
    let live = before.as_ref().filter(|row| row.is_live_at(execution.now()));
    let changes: Patch = parse_json("the patch", &patch.changes)?;
    execution.weigh(changes.working_bytes(&table.schema))?;
    let row = changes.apply(&table.schema, live.map(|row| table.row(row)).transpose()?.as_deref(), &key)?;
    let kept_expiry = live.filter(|_| op.ttl.is_none()).map(|row| row.expires);
    execution.store(
        table,
        row.key,
        table.record(row.json),
        before,
        kept_expiry.unwrap_or_else(|| table.expiry(op.ttl, execution.now())),
    )
}

/// Deletes those rows of `key` that are `doomed`.
fn delete_where(
    execution: &mut Execution,
    table: &Table,
    key: &Bytes,
    doomed: impl Fn(&Record) -> bool,
) -> Result<(), Failure> {
    if !table.schema.is_bag() {
        let before = execution.stored(table, key)?.filter(doomed);
        return execution.change_row(table, key.clone(), before, None);
    }
    execution.delete_from_bag(table, key, doomed)
}

fn delete_exact(execution: &mut Execution, table: &Arc<Table>, key: &Bytes, json: &[u8]) -> Result<(), Failure> {
    for identity in exact_identities(table, json)? {
        let key = if table.schema.is_bag() { with_identity(key, &identity) } else { key.clone() };
        let mut has_found = false;
        for key in execution.locate(table, &key)? {
            let equal = execution
                .stored(table, &key)?
                .filter(|row| table.row(row).and_then(|row| table.identity(&row)) == Ok(identity));
            has_found |= equal.is_some();
            execution.change_row(table, key, equal, None)?;
        }
        if has_found {
            break;
        }
    }
    Ok(())
}

fn run_query(execution: &mut Execution, table: &Arc<Table>, json: &[u8]) -> Result<Page, Failure> {
    let query: Query = parse_json("the query", json)?;
    if query.condition.is_some() || query.check {
        return Err(Code::Malformed.because("a query inside a transaction cannot have \"where\" or \"check\"").into());
    }
    let view = &execution.draft.view;
    let now = execution.now();
    query::run(view, &view.table(&table.name)?.shown_as(table.clone()), &query, now, &mut execution.allowance)
}

fn read_key(execution: &mut Execution, table: &Arc<Table>, key: &[u8]) -> Result<Found, Failure> {
    let now = execution.now();
    let view = &execution.draft.view;
    let copy = view.table(&table.name)?.shown_as(table.clone());
    let mut found = get::by_key(view, &copy, key, now, &mut execution.allowance)?;
    // The voters keep a transaction's answer, so it must be the same on those of the first release.
    if let Content::Bag { ttls_ms, .. } = &mut found.content {
        ttls_ms.clear();
    }
    Ok(found)
}
