//! The text of a watch's events. Rows are compact JSON, so none has a line break that could end an event early.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use podtable_cluster::WatchEvent;
use podtable_model::wire::{Change, Record, RowChange, effect};
use podtable_model::{Code, Error, Filter, Result, Table, limits};
use podtable_store::Transition;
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

pub fn event(name: &str, id: Option<u64>, data: &[&[u8]]) -> Vec<u8> {
    let id = id.map(|id| format!("id: {id}\n")).unwrap_or_default();
    [format!("event: {name}\n{id}data: ").as_bytes(), &data.concat(), b"\n\n"].concat()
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
                let runs = transitions.chunk_by(|a, b| a.is_withdrawal == b.is_withdrawal);
                Ok(runs.map(|run| self.transitions(run, began)).collect::<Result<Vec<_>>>()?.concat())
            }
            WatchEvent::Changes { changes, settled } => Ok(changes
                .iter()
                .map(|change| self.change(change, *settled, began))
                .collect::<Result<Vec<_>>>()?
                .concat()),
        }
    }

    fn see(&self, record: &Record, began: Instant) -> Result<Seen> {
        if began.elapsed() > limits::FOLD_TIME {
            return Err(Code::OverBudget
                .because(format!("filtering one batch of changes took more than {:?}", limits::FOLD_TIME)));
        }
        let (schema, row) = (&self.table.schema, self.table.row(record)?);
        let values = schema.values(&row)?;
        Ok(Seen { key: schema.key_json(&values), is_wanted: self.filter.accepts(schema, &values)?, row: row.clone() })
    }

    fn change(&self, change: &Change, settled: bool, began: Instant) -> Result<Vec<u8>> {
        let mut items = Vec::new();
        for effect in &change.effects {
            match &effect.kind {
                // Only a table that has since been dropped can have a change from before this one was made.
                _ if change.revision < self.table.id => {
                    return Err(Code::HistoryGone.because("the table has been made anew"));
                }
                Some(effect::Kind::Row(row)) => items.extend(self.row_change(row, began)?),
                Some(effect::Kind::Cleared(_)) => items.push(b"{\"op\":\"clear\"}".to_vec()),
                _ => return Err(Code::UnknownTable.because("the table has been dropped")),
            }
        }
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let head = format!("{{\"revision\":{},\"changes\":[", change.revision);
        Ok(event("change", settled.then_some(change.revision), &[head.as_bytes(), &items.join(&b','), b"]}"]))
    }

    /// They are all withdrawals, or none is.
    fn transitions(&self, transitions: &[Arc<Transition>], began: Instant) -> Result<Vec<u8>> {
        let (mut items, mut name) = (Vec::new(), "");
        for transition in transitions {
            name = if transition.is_withdrawal { "withdrawn" } else { "tentative" };
            let from = |before: &Option<Record>| {
                self.row_change(
                    &RowChange { before: before.clone(), after: transition.after.clone(), ..RowChange::default() },
                    began,
                )
            };
            // The watcher may have been told of the committed row since, and need to hear that it has left.
            items.extend(from(&transition.before)?.map_or_else(|| from(&transition.committed), |item| Ok(Some(item)))?);
        }
        Ok(if items.is_empty() {
            Vec::new()
        } else {
            event(name, None, &[b"{\"changes\":[", &items.join(&b','), b"]}"])
        })
    }

    fn row_change(&self, change: &RowChange, began: Instant) -> Result<Option<Vec<u8>>> {
        let see = |record: &Option<Record>| record.as_ref().map(|record| self.see(record, began)).transpose();
        // The row that had blocked a rollout has no form in the new version.
        let before =
            change.before.clone().filter(|row| row.version == self.table.version() || self.table.row(row).is_ok());
        let (old, new) = (see(&before)?, see(&change.after)?);
        let (op, key) = match (&old, &new) {
            (_, Some(new)) if new.is_wanted => ("put", &new.key),
            (Some(old), Some(_)) if old.is_wanted => ("leave", &old.key),
            (Some(old), None) if old.is_wanted => (if change.expired { "expire" } else { "delete" }, &old.key),
            _ => return Ok(None),
        };
        // A copy goes by the key's text, and a time or a float can be spelt in several ways.
        let respelt = old.as_ref().filter(|old| self.is_mirror && old.key != *key);
        let respelt = respelt.map(|old| format!("{{\"op\":\"delete\",\"key\":{}}},", old.key)).unwrap_or_default();
        let head = format!("{respelt}{{\"op\":\"{op}\",\"key\":{key},\"old\":");
        let [old, new] = [&old, &new].map(|seen| seen.as_ref().map_or(&b"null"[..], |seen| &seen.row));
        Ok(Some([head.as_bytes(), old, b",\"new\":", new, b"}"].concat()))
    }
}
