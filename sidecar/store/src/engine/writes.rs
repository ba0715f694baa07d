//! Writes that are to reach RocksDB together: those of one draft, or all that a write buffer has gathered.

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::Itertools;
use rocksdb::WriteBatch;

use super::database::Database;
use super::failure::Fault;
use super::garbage::{Family, Heap, TOMBSTONE_BYTES};
use super::layout::{self, Key, Span};
use super::run::Run;

/// What a batch adds to an entry, at most.
const FRAME_BYTES: usize = 12;

pub type Value = Arc<[u8]>;

#[derive(Clone, Default)]
pub struct Writes {
    /// These come first.
    pub wiped: Vec<Span>,
    /// `None` deletes.
    pub entries: BTreeMap<Key, Option<Value>>,
    /// For the history.
    pub runs: Vec<Run>,
    /// By table, the size of the rows that have been deleted or replaced.
    pub freed: BTreeMap<u64, u64>,
}

impl Writes {
    /// As one batch. See [`Database::write`] for `logged`.
    pub fn write_to(self, database: &Database, logged: bool) -> Result<(), Fault> {
        let garbage = self.garbage(database);
        database.write(self.into_batch(database), logged)?;
        garbage.into_iter().for_each(|heap| database.garbage.lock().add(Family::Tables, heap));
        Ok(())
    }

    fn garbage(&self, database: &Database) -> Vec<Heap> {
        let wiped = |span: &Span| Heap::new(span.clone(), database.bytes_in(Family::Tables, span), 0);
        let mut heaps: Vec<Heap> = self.wiped.iter().map(wiped).collect();
        let span_of = |first: &[u8], last: &[u8]| Span { start: first.to_vec(), end: [last, &[0]].concat() };
        let deleted = self.entries.iter().filter(|(_, value)| value.is_none()).map(|(key, _)| key.as_slice());
        for (_, mut keys) in &deleted.filter(|key| !layout::is_written_once(key)).chunk_by(|key| layout::kind_of(key)) {
            let Some(first) = keys.next() else { continue };
            let (count, last) = keys.fold((1, first), |(count, _), key| (count + 1, key));
            heaps.push(Heap::new(span_of(first, last), count * TOMBSTONE_BYTES, 0));
        }
        for (table, bytes) in &self.freed {
            let span = layout::span_in_table(*table, &layout::rows());
            let rows = self.entries.range::<[u8], _>(span.bounds());
            let Some(((first, _), (last, _))) = rows.clone().next().zip(rows.clone().next_back()) else { continue };
            let deleted = bytes * rows.clone().filter(|(_, row)| row.is_none()).count() as u64 / rows.count() as u64;
            heaps.push(Heap::new(span_of(first, last), deleted, bytes - deleted));
        }
        heaps
    }

    fn into_batch(self, database: &Database) -> WriteBatch {
        let wiped = self.wiped.iter().map(|span| span.start.len() + span.end.len());
        let entries = self.entries.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, |value| value.len()));
        let runs = self.runs.iter().map(|run| size_of::<layout::RunKey>() + run.encoded.len());
        let bytes: usize = wiped.chain(entries).chain(runs).map(|bytes| FRAME_BYTES + bytes).sum();
        let mut batch = WriteBatch::with_capacity_bytes(FRAME_BYTES + bytes);
        for span in self.wiped {
            batch.delete_range(span.start, span.end);
        }
        for (key, value) in self.entries {
            match value {
                Some(value) => batch.put(key, value),
                // The two then cancel out in the memtable, and leave no garbage.
                None if layout::is_written_once(&key) => batch.single_delete(key),
                None => batch.delete(key),
            }
        }
        for run in self.runs {
            batch.put_cf(database.history(), run.key.encode(), run.encoded);
        }
        batch
    }
}
