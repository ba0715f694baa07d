//! The database as it was at one moment, under the writes that a draft has not committed yet.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};
use prost::Message;
use rocksdb::{ColumnFamily, ReadOptions, Snapshot, WriteBatch};

use crate::Fault;
use crate::database::Database;
use crate::entry::Entry;
use crate::layout::Span;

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
}

impl Disk {
    pub fn now(database: Arc<Database>) -> Disk {
        let moment = Arc::new(Moment::new(database, |database| database.rocks.snapshot()));
        Disk { moment, pending: BTreeMap::new(), wiped: Vec::new(), vacant: None, key_bytes: 0 }
    }

    pub fn database(&self) -> &Arc<Database> {
        self.moment.borrow_owner()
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

    /// With room for `more_bytes`.
    pub fn batch(&self, more_bytes: usize) -> WriteBatch {
        let size =
            |(key, value): (&Vec<u8>, &Option<Vec<u8>>)| FRAME_BYTES + key.len() + value.as_ref().map_or(0, Vec::len);
        let mut batch = WriteBatch::with_capacity_bytes(self.pending.iter().map(size).sum::<usize>() + more_bytes);
        for span in &self.wiped {
            batch.delete_range(&span.start, &span.end);
        }
        for (key, value) in &self.pending {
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
