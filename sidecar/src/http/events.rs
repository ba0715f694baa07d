//! The text of a watch's events. Rows are compact JSON, so none has a line break that could end an event early.

use std::sync::Arc;

use bytes::Bytes;
use podtable_cluster::{Covers, WatchEvent};
use podtable_environment::Instant;
use podtable_model::wire::{Change, Record, RowChange, effect};
use podtable_model::{Code, Error, Filter, Result, Table, limits};
use podtable_store::Transition;
use prost::Message;
use serde_json::json;

/// What one watcher sees of a table.
pub struct Lens {
    pub table: Arc<Table>,
    pub filter: Arc<Filter>,
    pub is_mirror: bool,
}

struct Seen {
    key: String,
    row: Bytes,
    is_wanted: bool,
}

/// An event is written straight into one buffer, since a transaction's can be tens of megabytes.
fn begin_event(out: &mut Vec<u8>, name: &str, id: Option<u64>) {
    let id = id.map(|id| format!("id: {id}\n")).unwrap_or_default();
    out.extend(format!("event: {name}\n{id}data: ").as_bytes());
}

pub fn event(name: &str, id: Option<u64>, data: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    begin_event(&mut out, name, id);
    data.iter().for_each(|part| out.extend_from_slice(part));
    out.extend(b"\n\n");
    out
}

/// Comes before each item of a list.
fn separate(out: &mut Vec<u8>) {
    if out.last() != Some(&b'[') {
        out.push(b',');
    }
}

pub fn resync(error: &Error) -> Vec<u8> {
    event("resync", None, &[json!({"code": error.code().name(), "detail": error.detail}).to_string().as_bytes()])
}

/// The id moves a quiet table's watcher along, so that it can resume although other tables have used up the history.
pub fn keep_alive(revision: Option<u64>) -> Vec<u8> {
    format!(": keep-alive\n{}\n", revision.map(|id| format!("id: {id}\n")).unwrap_or_default()).into_bytes()
}

impl Lens {
    /// Empty if the filter leaves nothing.
    pub fn render(&self, watched: &WatchEvent) -> Result<Vec<u8>> {
        let began = Instant::now();
        match watched {
            WatchEvent::Ready(revision) => {
                Ok(event("ready", Some(*revision), &[format!("{{\"revision\":{revision}}}").as_bytes()]))
            }
            WatchEvent::Rows(records) => {
                let seen = records.iter().map(|record| self.see(record, began)).collect::<Result<Vec<_>>>()?;
                let (keys, rows): (Vec<&[u8]>, Vec<&[u8]>) =
                    seen.iter().filter(|seen| seen.is_wanted).map(|seen| (seen.key.as_bytes(), &seen.row[..])).unzip();
                Ok(if rows.is_empty() {
                    Vec::new()
                } else {
                    event("rows", None, &[b"{\"rows\":[", &rows.join(&b','), b"],\"keys\":[", &keys.join(&b','), b"]}"])
                })
            }
            WatchEvent::Tentative(transitions) => {
                let mut out = Vec::new();
                for alike in transitions.chunk_by(|a, b| a.is_withdrawal == b.is_withdrawal) {
                    self.write_transitions(&mut out, alike, began)?;
                }
                Ok(out)
            }
            WatchEvent::Changes { changes, settled, covers } => {
                let bytes: usize = changes.iter().map(Change::encoded_len).sum();
                let mut out = Vec::with_capacity(bytes + bytes / 4);
                changes.iter().try_for_each(|change| self.write_change(&mut out, change, *settled, covers, began))?;
                Ok(out)
            }
        }
    }

    fn see(&self, record: &Record, began: Instant) -> Result<Seen> {
        if began.elapsed() > limits::FOLD_TIME {
            return Err(Code::OverBudget
                .because(format!("filtering one batch of changes took more than {:?}", limits::FOLD_TIME)));
        }
        let schema = &self.table.schema;
        let row = self.table.row(record)?;
        let values = schema.values(&row)?;
        Ok(Seen { key: schema.key_json(&values), is_wanted: self.filter.accepts(schema, &values)?, row: row.clone() })
    }

    /// Rows that this pod's reads did not show, because a later tentative row lay over them, are listed apart.
    fn write_change(
        &self,
        out: &mut Vec<u8>,
        change: &Change,
        settled: bool,
        covers: &Covers,
        began: Instant,
    ) -> Result<()> {
        let start = out.len();
        begin_event(out, "change", settled.then_some(change.revision));
        out.extend(format!("{{\"revision\":{},\"changes\":[", change.revision).as_bytes());
        let before_items = out.len();
        let mut covered = b",\"covered\":[".to_vec();
        let none_covered = covered.len();
        for effect in &change.effects {
            match &effect.kind {
                // Only a table that has since been dropped can have a change from before this one was made.
                _ if change.revision < self.table.id => {
                    return Err(Code::HistoryGone.because("the table has been made anew"));
                }
                Some(effect::Kind::Row(row)) if covers.get(&row.key) >= Some(&change.revision) => {
                    if !self.is_mirror {
                        self.write_row_change(&mut covered, row, began)?;
                    }
                }
                Some(effect::Kind::Row(row)) => drop(self.write_row_change(out, row, began)?),
                Some(effect::Kind::Cleared(_)) => {
                    separate(out);
                    out.extend(b"{\"op\":\"clear\"}");
                }
                _ => return Err(Code::UnknownTable.because("the table has been dropped")),
            }
        }
        if out.len() == before_items && covered.len() == none_covered {
            out.truncate(start);
            return Ok(());
        }
        out.push(b']');
        if covered.len() > none_covered {
            out.extend(covered);
            out.push(b']');
        }
        out.extend(b"}\n\n");
        Ok(())
    }

    /// They are all withdrawals, or none is.
    fn write_transitions(&self, out: &mut Vec<u8>, transitions: &[Arc<Transition>], began: Instant) -> Result<()> {
        let start = out.len();
        begin_event(out, if transitions.iter().any(|one| one.is_withdrawal) { "withdrawn" } else { "tentative" }, None);
        out.extend(b"{\"changes\":[");
        let before_items = out.len();
        for transition in transitions {
            let from = |before: &Option<Record>| RowChange {
                before: before.clone(),
                after: transition.after.clone(),
                ..RowChange::default()
            };
            // The watcher may have been told of the committed row since, and need to hear that it has left.
            if !self.write_row_change(out, &from(&transition.before), began)? {
                self.write_row_change(out, &from(&transition.committed), began)?;
            }
        }
        if out.len() == before_items {
            out.truncate(start)
        } else {
            out.extend(b"]}\n\n")
        }
        Ok(())
    }

    /// Whether the watcher has anything to learn from it.
    fn write_row_change(&self, out: &mut Vec<u8>, change: &RowChange, began: Instant) -> Result<bool> {
        let see = |record: &Option<Record>| record.as_ref().map(|record| self.see(record, began)).transpose();
        // The row that had blocked a rollout has no form in the new version.
        let before =
            change.before.clone().filter(|row| row.version == self.table.version() || self.table.row(row).is_ok());
        let old = see(&before)?;
        let new = see(&change.after)?;
        let (op, key) = match (&old, &new) {
            (_, Some(new)) if new.is_wanted => ("put", &new.key),
            (Some(old), Some(_)) if old.is_wanted => ("leave", &old.key),
            (Some(old), None) if old.is_wanted => (if change.expired { "expire" } else { "delete" }, &old.key),
            _ => return Ok(false),
        };
        // A copy goes by the key's text, and a time or a float can be spelt in several ways.
        let respelt = old.as_ref().filter(|old| self.is_mirror && old.key != *key);
        let respelt = respelt.map(|old| format!("{{\"op\":\"delete\",\"key\":{}}},", old.key)).unwrap_or_default();
        let head = format!("{respelt}{{\"op\":\"{op}\",\"key\":{key},\"old\":");
        let [old, new] = [&old, &new].map(|seen| seen.as_ref().map_or(&b"null"[..], |seen| &seen.row));
        separate(out);
        [head.as_bytes(), old, b",\"new\":", new, b"}"].into_iter().for_each(|part| out.extend_from_slice(part));
        Ok(true)
    }
}
