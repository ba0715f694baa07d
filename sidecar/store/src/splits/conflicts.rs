//! The conflict log: each write that lost, with what was kept in its place.

use bytes::Bytes;
use podtable_model::wire::{ConflictId, ConflictQuery, Intent, OpResult, Record};
use podtable_model::{Code, Table, limits, rfc3339};
use prost::Message;
use serde_json::json;

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::execution::bags::with_identity;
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

    fn write_json(&self, out: &mut Vec<u8>) {
        let plain = json!({
            "id": self.id,
            "member": self.member,
            "reason": self.reason,
            "detail": self.detail,
            "time": rfc3339(self.time),
            "split": self.split,
            "version": self.version,
        });
        out.extend(plain.to_string().trim_end_matches('}').as_bytes());
        out.extend(format!(",\"key\":{}", self.key_json).as_bytes());
        for (name, json) in [("kept", &self.kept), ("lost", &self.lost), ("patch", &self.changes)] {
            out.extend(format!(",\"{name}\":").as_bytes());
            out.extend(json.as_deref().map_or(&b"null"[..], |json| json.strip_prefix(b"\xef\xbb\xbf").unwrap_or(json)));
        }
        out.push(b'}');
    }
}

impl Execution<'_, '_> {
    pub(crate) fn log_losses(&mut self) {
        let time = self.now();
        let view = &mut self.draft.view;
        for conflict in self.losses.drain(..) {
            view.head.last_conflict += 1;
            let id = view.head.last_conflict;
            let table = conflict.table.clone();
            let encoded = Conflict { id, time, ..conflict }.encode_to_vec();
            let bytes = encoded.len() as u64;
            view.head.conflict_bytes += bytes;
            self.weight += encoded.len();
            view.disk.set(layout::conflict(&table, id), Some(encoded));
            view.disk.set(layout::conflict_age(id), Some(Age { id, table, time, bytes }.encode_to_vec()));
        }
    }

    fn conflict(&self, ConflictId { table, id }: &ConflictId) -> Result<Conflict, Failure> {
        let missing = || Code::NotFound.because(format!("the conflict log of {table:?} has no entry {id}")).into();
        self.view().disk.message(&layout::conflict(table, *id))?.ok_or_else(missing)
    }

    pub(crate) fn dismiss(&mut self, id: &ConflictId) -> Result<Conflict, Failure> {
        let conflict = self.conflict(id)?;
        let view = &mut self.draft.view;
        view.head.conflict_bytes = view.head.conflict_bytes.saturating_sub(conflict.encoded_len() as u64);
        view.disk.set(layout::conflict(&id.table, id.id), None);
        view.disk.set(layout::conflict_age(id.id), None);
        Ok(conflict)
    }

    /// Writes what had lost. What that replaces is logged in its turn.
    pub(crate) fn restore(&mut self, id: &ConflictId) -> Result<Vec<OpResult>, Failure> {
        let conflict = self.conflict(id)?;
        let table = self.table(&id.table)?;
        let table = &table.at(if conflict.shape < table.id { 0 } else { conflict.version })?;
        let row = conflict.lost.as_ref().map(|lost| table.schema.row(lost, None)).transpose()?;
        let key = match &row {
            Some(row) if table.schema.is_bag() => with_identity(&row.key, &table.identity(&row.json)?),
            Some(row) => row.key.clone(),
            None if conflict.shape >= table.id => conflict.key,
            None => return Err(Code::Conflict.because("that delete was for an earlier table of this name").into()),
        };
        let key = self.locate(table, &key)?.swap_remove(0);
        let before = self.stored(table, &key)?;
        let json = row.map(|row| row.json);
        let replaced = before.as_ref().filter(|row| row.is_live_at(self.now()) && Some(shown(table, row)) != json);
        self.losses
            .extend(replaced.map(|row| Conflict::of_row(table, &key, Some(row), "", Reason::Replaced, json.clone())));
        match json.clone() {
            Some(json) => drop(self.store(table, key, table.record(json), before, table.expiry(None, self.now()))?),
            None => self.change_row(table, key, before, None)?,
        }
        self.check_uniqueness()?;
        self.dismiss(id)?;
        Ok(vec![OpResult { row: json, ..OpResult::default() }])
    }
}

impl View {
    pub(crate) fn conflicts(&self, table: &str, query: &ConflictQuery) -> Result<Vec<u8>, Failure> {
        let mut out = b"{".to_vec();
        let (listed, last) = self.write_conflicts(table, query, &mut out)?;
        if listed == 0 {
            self.table(table)?;
        }
        out.extend(last.map(|id| format!(",\"cursor\":\"{id}\"")).unwrap_or_default().as_bytes());
        out.extend(format!(",\"revision\":{}}}", self.revision()).as_bytes());
        Ok(out)
    }

    /// Writes one member of a JSON object. Returns how many entries it lists, and the last one's id if there are more.
    pub(super) fn write_conflicts(
        &self,
        table: &str,
        query: &ConflictQuery,
        out: &mut Vec<u8>,
    ) -> Result<(u32, Option<u64>), Fault> {
        let first = layout::conflict(table, query.above.max(self.head.conflicts_above).saturating_add(1));
        let mut listed = 0;
        let mut last = 0;
        let mut has_more = false;
        out.extend(b"\"conflicts\":[");
        for conflict in self.disk.messages::<Conflict>(layout::conflicts(table).at_or_above(first)) {
            has_more = listed >= query.limit || out.len() >= limits::PAGE_BYTES;
            if has_more {
                break;
            }
            let conflict = conflict?;
            out.extend((listed > 0).then_some(b','));
            conflict.write_json(out);
            listed += 1;
            last = conflict.id;
        }
        out.push(b']');
        Ok((listed, has_more.then_some(last)))
    }

    pub(crate) fn old_conflicts(&self, now: u64) -> impl Iterator<Item = Result<Age, Fault>> {
        let span = Span {
            start: layout::conflict_age(self.head.conflicts_above + 1),
            end: layout::conflict_age(self.head.last_conflict + 1),
        };
        let mut bytes = self.head.conflict_bytes;
        let oldest = now.saturating_sub(self.settings().conflicts);
        self.disk.messages::<Age>(span).take_while(move |age| {
            let Ok(age) = age else { return true };
            let is_old = bytes > LOG_BYTES || age.time < oldest;
            bytes = bytes.saturating_sub(age.bytes);
            is_old
        })
    }
}

impl Draft<'_> {
    pub(crate) fn trim_conflicts(&mut self) -> Result<(), Fault> {
        let view = &mut self.view;
        let old = view.old_conflicts(view.time()).take(TRIMMED_AT_ONCE).collect::<Result<Vec<_>, _>>()?;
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
}
