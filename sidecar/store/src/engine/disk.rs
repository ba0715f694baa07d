//! The database as it was at one moment, under the writes that a draft has not committed yet.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};
use podtable_model::Storage;
use prost::Message;
use rocksdb::{ColumnFamily, ReadOptions, Snapshot, WriteBatch};

use super::database::Database;
use super::entry::Entry;
use super::failure::Fault;
use super::garbage::{Family, Heap, TOMBSTONE_BYTES};
use super::layout::{self, Span};

/// What a batch adds to an entry, at most.
const FRAME_BYTES: usize = 12;
/// A survey gives up after this many deleted keys.
const SURVEYED_DELETIONS: u64 = 64;

self_cell::self_cell!(
    struct Moment {
        owner: Arc<Database>,
        #[covariant]
        dependent: Snapshot,
    }
);

pub type Scan<'a> = Box<dyn Iterator<Item = Result<Entry, Fault>> + 'a>;

#[derive(Clone)]
pub struct Disk {
    moment: Arc<Moment>,
    /// `None` deletes.
    pending: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// A scan lies wholly inside such a span or wholly outside it: one is a table or an index, and so is the other.
    wiped: Vec<Span>,
    /// The database is known to have no key in it.
    vacant: Option<Span>,
    key_bytes: usize,
    /// By table, the size of the rows that have been deleted or replaced.
    freed: BTreeMap<u64, u64>,
}

impl Disk {
    pub fn now(database: Arc<Database>) -> Disk {
        let moment = Arc::new(Moment::new(database, |database| database.rocks.snapshot()));
        Disk { moment, pending: BTreeMap::new(), wiped: Vec::new(), vacant: None, key_bytes: 0, freed: BTreeMap::new() }
    }

    pub fn database(&self) -> &Arc<Database> {
        self.moment.borrow_owner()
    }

    /// As much of `storage` as there is: while the volume is full, no table is on disk.
    pub fn can_offer(&self, storage: Option<Storage>) -> Option<Storage> {
        match self.database().is_volatile {
            true => storage.filter(|storage| storage.in_memory()).map(|_| Storage::Memory),
            false => storage,
        }
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        match self.pending.get(key) {
            Some(pending) => Ok(pending.clone()),
            None if self.wiped.iter().chain(&self.vacant).any(|span| span.contains(key)) => Ok(None),
            None => Ok(self.moment.borrow_dependent().get(key)?),
        }
    }

    /// Finds out with one seek whether the database has nothing in `span`, which then spares a lookup for each key in it.
    pub fn survey(&mut self, span: Span) {
        let mut options = ReadOptions::default();
        options.set_iterate_range(span.start.clone()..span.end.clone());
        options.set_max_skippable_internal_keys(SURVEYED_DELETIONS);
        let mut cursor = self.moment.borrow_dependent().raw_iterator_opt(options);
        cursor.seek_to_first();
        // After a failure the lookups are made, and report it.
        self.vacant = (!cursor.valid() && cursor.status().is_ok()).then_some(span);
    }

    pub fn is_pending(&self, key: &[u8]) -> bool {
        self.pending.contains_key(key)
    }

    pub fn message<M: Message + Default>(&self, key: &[u8]) -> Result<Option<M>, Fault> {
        Ok(self.get(key)?.map(|value| M::decode(value.as_slice())).transpose()?)
    }

    pub fn messages<M: Message + Default>(&self, span: Span) -> impl Iterator<Item = Result<M, Fault>> {
        self.scan(span, false, 0).map(|entry| Ok(M::decode(entry?.value())?))
    }

    /// The entries in `span`, whose keys lose their first `strip` bytes.
    pub fn scan(&self, span: Span, reverse: bool, strip: usize) -> Scan<'_> {
        if span.is_empty() {
            return Box::new(std::iter::empty());
        }
        let pending = directed(self.pending.range(span.start.clone()..span.end.clone()), reverse);
        let is_wiped = self.wiped.iter().any(|wiped| wiped.covers(&span));
        let committed = (!is_wiped).then(|| self.scan_committed(None, span, reverse, strip));
        let pending = pending.map(move |(key, value)| (&key[strip..], value.as_deref()));
        layered(committed.into_iter().flatten(), pending, reverse)
    }

    pub fn scan_history(&self, span: Span, reverse: bool) -> Scan<'_> {
        self.scan_committed(Some(self.database().history()), span, reverse, 0)
    }

    fn scan_committed(&self, family: Option<&ColumnFamily>, span: Span, reverse: bool, strip: usize) -> Scan<'_> {
        let mut options = ReadOptions::default();
        options.set_iterate_range(span.start..span.end);
        let snapshot = self.moment.borrow_dependent();
        let mut cursor = match family {
            Some(family) => snapshot.raw_iterator_cf_opt(family, options),
            None => snapshot.raw_iterator_opt(options),
        };
        if reverse {
            cursor.seek_to_last()
        } else {
            cursor.seek_to_first()
        }
        let mut ended = false;
        Box::new(std::iter::from_fn(move || {
            let Some(entry) = cursor.item().map(|(key, value)| Entry::new(&key[strip..], value)) else {
                let failure = cursor.status().err().filter(|_| !ended);
                ended = true;
                return failure.map(|error| Err(error.into()));
            };
            if reverse {
                cursor.prev()
            } else {
                cursor.next()
            }
            Some(Ok(entry))
        }))
    }

    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.key_bytes += key.len();
        self.pending.insert(key, value);
    }

    /// The size of all keys that have been set since the last commit.
    pub fn key_bytes(&self) -> usize {
        self.key_bytes
    }

    pub fn wipe(&mut self, span: Span) {
        self.pending.retain(|key, _| !span.contains(key));
        self.wiped.push(span);
    }

    /// Notes that a row of that table and size is no longer needed.
    pub fn free(&mut self, table: u64, bytes: usize) {
        *self.freed.entry(table).or_default() += bytes as u64;
    }

    /// What the pending writes turn into garbage.
    pub fn garbage(&self) -> Vec<Heap> {
        let wiped = |span: &Span| Heap::new(span.clone(), self.database().bytes_in(Family::Tables, span), 0);
        let mut heaps: Vec<Heap> = self.wiped.iter().map(wiped).collect();
        let span_of = |first: &[u8], last: &[u8]| Span { start: first.to_vec(), end: [last, &[0]].concat() };
        let deleted = self.pending.iter().filter(|(_, value)| value.is_none()).map(|(key, _)| key.as_slice());
        for (_, mut keys) in &deleted.chunk_by(|key| layout::kind_of(key)) {
            let Some(first) = keys.next() else { continue };
            let (count, last) = keys.fold((1, first), |(count, _), key| (count + 1, key));
            heaps.push(Heap::new(span_of(first, last), count * TOMBSTONE_BYTES, 0));
        }
        for (table, bytes) in &self.freed {
            let Span { start, end } = layout::span_in_table(*table, &layout::rows());
            let rows = self.pending.range(start..end);
            let Some(((first, _), (last, _))) = rows.clone().next().zip(rows.clone().next_back()) else { continue };
            let deleted = bytes * rows.clone().filter(|(_, row)| row.is_none()).count() as u64 / rows.count() as u64;
            heaps.push(Heap::new(span_of(first, last), deleted, bytes - deleted));
        }
        heaps
    }

    /// Moves the pending writes into a batch, which has room for `more_bytes`.
    pub fn take_batch(&mut self, more_bytes: usize) -> WriteBatch {
        let size =
            |(key, value): (&Vec<u8>, &Option<Vec<u8>>)| FRAME_BYTES + key.len() + value.as_ref().map_or(0, Vec::len);
        let wiped: usize = self.wiped.iter().map(|span| FRAME_BYTES + span.start.len() + span.end.len()).sum();
        let bytes = FRAME_BYTES + wiped + self.pending.iter().map(size).sum::<usize>() + more_bytes;
        let mut batch = WriteBatch::with_capacity_bytes(bytes);
        for span in self.wiped.drain(..) {
            batch.delete_range(span.start, span.end);
        }
        for (key, value) in std::mem::take(&mut self.pending) {
            match value {
                Some(value) => batch.put(key, value),
                None => batch.delete(key),
            }
        }
        batch
    }
}

/// A scan with other entries laid over it, of which `None` hides.
pub fn layered<'a>(
    below: impl Iterator<Item = Result<Entry, Fault>> + 'a,
    above: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> + 'a,
    reverse: bool,
) -> Scan<'a> {
    let order = move |stored: &Result<Entry, Fault>, (key, _): &(&[u8], _)| match stored {
        Ok(stored) if reverse => (*key).cmp(stored.key()),
        Ok(stored) => stored.key().cmp(key),
        Err(_) => Ordering::Less,
    };
    Box::new(below.merge_join_by(above, order).filter_map(|entry| match entry {
        EitherOrBoth::Left(stored) => Some(stored),
        EitherOrBoth::Right((key, value)) | EitherOrBoth::Both(_, (key, value)) => {
            value.map(|value| Ok(Entry::new(key, value)))
        }
    }))
}

pub fn directed<'a, T>(
    items: impl DoubleEndedIterator<Item = T> + 'a,
    reverse: bool,
) -> Box<dyn Iterator<Item = T> + 'a> {
    if reverse { Box::new(items.rev()) } else { Box::new(items) }
}
