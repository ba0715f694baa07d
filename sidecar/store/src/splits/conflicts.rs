//! The conflict log: each write that lost, with what was kept in its place.

use bytes::Bytes;
use podtable_model::answers::{ConflictEntry, ConflictPage, List};
use podtable_model::wire::{ConflictId, ConflictQuery, Intent, OpResult, Record};
use podtable_model::{Code, Table};
use prost::Message;

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::bags::with_identity;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// For all tables together. Beyond it the oldest entries go before their time.
const LOG_BYTES: u64 = 128 << 20;
const TRIMMED_AT_ONCE: usize = 10_000;

#[derive(Clone, Copy, Debug)]
pub(super) enum Reason {
    /// A newer write was made without having seen it.
    Overwritten,
    Deleted,
    KeepMajority,
    KeepOldest,
    /// The table would not take it.
    Refused,
    /// It made way for an entry that was restored.
    Replaced,
}

#[derive(Clone, Message)]
pub(crate) struct Conflict {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(string, tag = "2")]
    table: String,
    /// As the row is stored.
    #[prost(bytes = "bytes", tag = "3")]
    key: Bytes,
    #[prost(string, tag = "4")]
    key_json: String,
    /// Rows. Absent where there is none, or where the write was a delete.
    #[prost(bytes = "bytes", optional, tag = "5")]
    pub kept: Option<Bytes>,
    #[prost(bytes = "bytes", optional, tag = "6")]
    lost: Option<Bytes>,
    #[prost(bytes = "bytes", optional, tag = "7")]
    changes: Option<Bytes>,
    #[prost(string, tag = "8")]
    member: String,
    #[prost(string, tag = "9")]
    reason: String,
    #[prost(string, optional, tag = "10")]
    pub detail: Option<String>,
    #[prost(uint64, tag = "11")]
    time: u64,
    #[prost(uint64, optional, tag = "12")]
    pub split: Option<u64>,
    /// The definition that the key was encoded under.
    #[prost(uint64, tag = "13")]
    shape: u64,
    /// The version that `lost` is in.
    #[prost(uint32, tag = "14")]
    version: u32,
}

/// An entry of the list in order of age.
#[derive(Message)]
pub(crate) struct Age {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(string, tag = "2")]
    table: String,
    #[prost(uint64, tag = "3")]
    time: u64,
    #[prost(uint64, tag = "4")]
    bytes: u64,
}

/// As it is stored, if `table` cannot show it.
pub(super) fn shown(table: &Table, row: &Record) -> Bytes {
    table.row(row).unwrap_or_else(|_| row.json.clone())
}

impl Conflict {
    pub(super) fn of_intent(intent: &Intent, reason: Reason, kept: Option<Bytes>) -> Conflict {
        Conflict {
            table: intent.table.clone(),
            shape: intent.shape,
            version: intent.version,
            key: intent.key.clone(),
            key_json: intent.key_json.clone(),
            kept,
            lost: intent.row.clone(),
            changes: intent.changes.clone(),
            member: intent.member.clone(),
            reason: format!("{reason:?}"),
            ..Conflict::default()
        }
    }

    /// For a committed row, or a committed delete by `member`. One of `lost` and `kept` must be a row.
    pub(super) fn of_row(
        table: &Table,
        key: &Bytes,
        lost: Option<&Record>,
        member: &str,
        reason: Reason,
        kept: Option<Bytes>,
    ) -> Conflict {
        let member = lost.and_then(|row| row.mark.as_ref()).map_or(member, |mark| &mark.member).to_owned();
        let key_json = table.lineage.key_json(lost.unwrap_or(&table.record(kept.clone().unwrap_or_default())));
        // In its own version, so that restoring it brings back all of it.
        let version = lost.map_or(table.version(), |row| row.version);
        let lost = lost.map(|row| table.lineage.row(row, version).unwrap_or_else(|_| row.json.clone()));
        let shape = table.shape;
        let table = table.name.clone();
        let key = key.clone();
        let reason = format!("{reason:?}");
        Conflict { table, shape, version, key, key_json, kept, lost, member, reason, ..Conflict::default() }
    }

    fn entry(&self) -> ConflictEntry<'_> {
        ConflictEntry {
            id: self.id,
            member: &self.member,
            reason: &self.reason,
            detail: self.detail.as_deref(),
            time: self.time,
            split: self.split,
            version: self.version,
            key: self.key_json.as_bytes(),
            kept: self.kept.as_deref(),
            lost: self.lost.as_deref(),
            patch: self.changes.as_deref(),
        }
    }
}

pub(super) fn log(execution: &mut Execution, losses: Vec<Conflict>) {
    let time = execution.now();
    let view = &mut execution.draft.view;
    for conflict in losses {
        view.head.last_conflict += 1;
        let id = view.head.last_conflict;
        let table = conflict.table.clone();
        let encoded = Conflict { id, time, ..conflict }.encode_to_vec();
        let bytes = encoded.len() as u64;
        view.head.conflict_bytes += bytes;
        execution.weight += encoded.len();
        view.disk.set(layout::conflict(&table, id), Some(encoded));
        view.disk.set(layout::conflict_age(id), Some(Age { id, table, time, bytes }.encode_to_vec()));
    }
}

fn find(execution: &Execution, ConflictId { table, id }: &ConflictId) -> Result<Conflict, Failure> {
    let missing = || Code::NotFound.because(format!("the conflict log of {table:?} has no entry {id}")).into();
    execution.view().disk.message(&layout::conflict(table, *id))?.ok_or_else(missing)
}

pub(crate) fn dismiss(execution: &mut Execution, id: &ConflictId) -> Result<Conflict, Failure> {
    let conflict = find(execution, id)?;
    let view = &mut execution.draft.view;
    view.head.conflict_bytes = view.head.conflict_bytes.saturating_sub(conflict.encoded_len() as u64);
    view.disk.set(layout::conflict(&id.table, id.id), None);
    view.disk.set(layout::conflict_age(id.id), None);
    Ok(conflict)
}

/// Writes what had lost. What that replaces is logged in its turn.
pub(crate) fn restore(
    execution: &mut Execution,
    id: &ConflictId,
    losses: &mut Vec<Conflict>,
) -> Result<Vec<OpResult>, Failure> {
    let conflict = find(execution, id)?;
    let table = execution.table(&id.table)?;
    let table = &table.at(if conflict.shape < table.id { 0 } else { conflict.version })?;
    let row = conflict.lost.as_ref().map(|lost| table.schema.row(lost, None)).transpose()?;
    let key = match &row {
        Some(row) if table.schema.is_bag() => with_identity(&row.key, &table.identity(&row.json)?),
        Some(row) => row.key.clone(),
        None if conflict.shape >= table.id => conflict.key,
        None => return Err(Code::Conflict.because("that delete was for an earlier table of this name").into()),
    };
    let key = execution.locate(table, &key)?.swap_remove(0);
    let before = execution.stored(table, &key)?;
    let json = row.map(|row| row.json);
    let replaced = before.as_ref().filter(|row| row.is_live_at(execution.now()) && Some(shown(table, row)) != json);
    losses.extend(replaced.map(|row| Conflict::of_row(table, &key, Some(row), "", Reason::Replaced, json.clone())));
    match json.clone() {
        Some(json) => {
            drop(execution.store(table, key, table.record(json), before, table.expiry(None, execution.now()))?)
        }
        None => execution.change_row(table, key, before, None)?,
    }
    execution.check_uniqueness()?;
    dismiss(execution, id)?;
    Ok(vec![OpResult { row: json, ..OpResult::default() }])
}

/// A table that has been dropped may still have some.
pub(crate) fn list(view: &View, table: &str, query: &ConflictQuery) -> Result<ConflictPage, Failure> {
    let page = page(view, table, query, Ok)?;
    if page.conflicts.items() == 0 {
        view.table(table)?;
    }
    Ok(page)
}

/// For a preview. An entry is logged as the loser's write is taken back, before the winner's are made, so its `kept` may not be what
/// the table ends with.
pub(super) fn page_with_final_rows(view: &View, table: &str, query: &ConflictQuery) -> Result<ConflictPage, Fault> {
    let with_final_row = |conflict: Conflict| {
        let is_taken_back = conflict.reason == format!("{:?}", Reason::KeepOldest);
        let Some(copy) = view.table(table).ok().filter(|_| is_taken_back) else { return Ok(conflict) };
        let row = view.record(copy, &conflict.key)?.filter(|row| row.is_live_at(view.time()));
        Ok(Conflict { kept: row.map(|row| shown(&copy.table, &row)), ..conflict })
    };
    page(view, table, query, with_final_row)
}

fn page(
    view: &View,
    table: &str,
    query: &ConflictQuery,
    amend: impl Fn(Conflict) -> Result<Conflict, Fault>,
) -> Result<ConflictPage, Fault> {
    let first = layout::conflict(table, query.above.max(view.head.conflicts_above).saturating_add(1));
    let mut page = ConflictPage { conflicts: List::of_conflicts(), cursor: None, revision: view.revision() };
    let mut last = 0;
    for conflict in view.disk.messages::<Conflict>(layout::conflicts(table).at_or_above(first)) {
        if page.conflicts.is_full(query.limit as usize) {
            return Ok(ConflictPage { cursor: Some(last), ..page });
        }
        let conflict = amend(conflict?)?;
        page.conflicts.push(&conflict.entry().encode());
        last = conflict.id;
    }
    Ok(page)
}

pub(crate) fn old_conflicts(view: &View, now: u64) -> impl Iterator<Item = Result<Age, Fault>> {
    let span = Span {
        start: layout::conflict_age(view.head.conflicts_above + 1),
        end: layout::conflict_age(view.head.last_conflict + 1),
    };
    let mut bytes = view.head.conflict_bytes;
    let oldest = now.saturating_sub(view.settings().conflicts);
    view.disk.messages::<Age>(span).take_while(move |age| {
        let Ok(age) = age else { return true };
        let is_old = bytes > LOG_BYTES || age.time < oldest;
        bytes = bytes.saturating_sub(age.bytes);
        is_old
    })
}

pub(crate) fn trim(draft: &mut Draft) -> Result<(), Fault> {
    let view = &mut draft.view;
    let old = old_conflicts(view, view.time()).take(TRIMMED_AT_ONCE).collect::<Result<Vec<_>, _>>()?;
    let early = old.iter().filter(|age| age.time.saturating_add(view.settings().conflicts) > view.time()).count();
    if early > 0 {
        tracing::warn!(entries = early, most_bytes = LOG_BYTES, "the conflict log is full, and drops its oldest");
    }
    for age in old {
        view.disk.set(layout::conflict(&age.table, age.id), None);
        view.disk.set(layout::conflict_age(age.id), None);
        view.head.conflicts_above = age.id;
        view.head.conflict_bytes = view.head.conflict_bytes.saturating_sub(age.bytes);
    }
    Ok(())
}
