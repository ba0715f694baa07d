//! The database as it was at one moment, under the writes that a draft has not committed yet.
//!
//! A sidecar's commit goes straight to RocksDB, whose write-ahead log is the only one that it has. A voter's goes to a write buffer,
//! and a full buffer is *sealed* and written back while the next one fills. So a voter's key is looked for in these, in this order:
//!
//! | layer | has |
//! |---|---|
//! | the draft | its own writes |
//! | the row cache, for the writer alone | what it has lately looked up |
//! | the open buffer, and the sealed one | the commits since the last write-back |
//! | a snapshot of RocksDB | the rest |

use std::cmp::Ordering;
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};
use podtable_model::Storage;
use prost::Message;
use rocksdb::{ColumnFamily, ReadOptions, Snapshot};

use super::buffer::Buffer;
use super::database::Database;
use super::entry::Entry;
use super::failure::Fault;
use super::layout::{Key, Span};
use super::run::Run;
use super::writes::{Value, Writes};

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
    sealed: Option<Buffer>,
    open: Buffer,
    pending: Writes,
    /// The snapshot is known to have no key in it.
    vacant: Option<Span>,
    key_bytes: usize,
    /// The row cache is of the latest commit, and so only for the draft that is to follow that.
    uses_cache: bool,
}

fn moment_of(database: Arc<Database>) -> Arc<Moment> {
    Arc::new(Moment::new(database, |database| database.rocks.snapshot()))
}

impl Disk {
    pub fn now(database: Arc<Database>) -> Disk {
        Disk {
            moment: moment_of(database),
            sealed: None,
            open: Buffer::default(),
            pending: Writes::default(),
            vacant: None,
            key_bytes: 0,
            uses_cache: false,
        }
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

    /// The older first.
    pub fn buffers(&self) -> impl DoubleEndedIterator<Item = &Buffer> {
        self.sealed.iter().chain([&self.open]).filter(|buffer| buffer.bytes() > 0)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Value>, Fault> {
        match self.pending.entries.get(key) {
            Some(pending) => Ok(pending.clone()),
            None if self.pending.wiped.iter().any(|span| span.contains(key)) => Ok(None),
            None if self.uses_cache => self.database().rows.get_or_read(key, || self.get_committed(key)),
            None => self.get_committed(key),
        }
    }

    fn get_committed(&self, key: &[u8]) -> Result<Option<Value>, Fault> {
        match self.buffers().rev().find_map(|buffer| buffer.get(key)) {
            Some(buffered) => Ok(buffered),
            None if self.vacant.as_ref().is_some_and(|span| span.contains(key)) => Ok(None),
            None => Ok(self.moment.borrow_dependent().get_pinned(key)?.as_deref().map(Value::from)),
        }
    }

    /// Finds out with one seek whether RocksDB has nothing in `span`, which then spares a lookup for each key in it.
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
        self.pending.entries.contains_key(key)
    }

    pub fn message<M: Message + Default>(&self, key: &[u8]) -> Result<Option<M>, Fault> {
        Ok(self.get(key)?.map(|value| M::decode(&*value)).transpose()?)
    }

    pub fn messages<M: Message + Default>(&self, span: Span) -> impl Iterator<Item = Result<M, Fault>> {
        self.scan(span, false, 0).map(|entry| Ok(M::decode(entry?.value())?))
    }

    /// The entries in `span`, whose keys lose their first `strip` bytes.
    pub fn scan(&self, span: Span, reverse: bool, strip: usize) -> Scan<'_> {
        if span.is_empty() {
            return Box::new(std::iter::empty());
        }
        let mut scan = self.scan_snapshot(None, span.clone(), reverse, strip);
        for buffer in self.buffers() {
            let below = without(scan, buffer.wipes_in(&span), &span, strip);
            scan = layered(below, buffer.scan(span.clone(), reverse), reverse, strip);
        }
        let pending = self.pending.entries.range::<[u8], _>(span.bounds());
        let pending = directed(pending.map(|(key, value)| (key, value.as_ref())), reverse);
        let wiped = self.pending.wiped.iter().filter(|wiped| wiped.overlaps(&span)).cloned().collect();
        layered(without(scan, wiped, &span, strip), pending, reverse, strip)
    }

    /// The part of the history that has been written back.
    pub fn scan_history(&self, span: Span, reverse: bool) -> Scan<'_> {
        self.scan_snapshot(Some(self.database().history()), span, reverse, 0)
    }

    /// It reads nothing until it is asked for an entry.
    fn scan_snapshot<'a>(
        &'a self,
        family: Option<&'a ColumnFamily>,
        span: Span,
        reverse: bool,
        strip: usize,
    ) -> Scan<'a> {
        let open = move || {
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
            std::iter::from_fn(move || {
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
            })
        };
        Box::new(std::iter::once_with(open).flatten())
    }

    pub fn set(&mut self, key: impl AsRef<[u8]>, value: Option<Vec<u8>>) {
        self.key_bytes += key.as_ref().len();
        self.pending.entries.insert(Key::from_slice(key.as_ref()), value.map(Value::from));
    }

    /// The size of all keys that have been set since the last commit.
    pub fn key_bytes(&self) -> usize {
        self.key_bytes
    }

    pub fn wipe(&mut self, span: Span) {
        self.pending.entries.retain(|key, _| !span.contains(key));
        self.pending.wiped.push(span);
    }

    /// Notes that a row of that table and size is no longer needed.
    pub fn free(&mut self, table: u64, bytes: usize) {
        *self.pending.freed.entry(table).or_default() += bytes as u64;
    }

    pub fn add_run(&mut self, run: Run) {
        self.pending.runs.push(run);
    }

    fn take_pending(&mut self) -> Writes {
        self.vacant = None;
        self.key_bytes = 0;
        std::mem::take(&mut self.pending)
    }

    /// A sidecar's commit, which lasts through a crash of the process.
    pub fn commit_to_rocksdb(&mut self) -> Result<(), Fault> {
        self.take_pending().write_to(self.database(), true)?;
        self.renew_snapshot();
        Ok(())
    }

    /// For the draft of a voter's one writer, until it commits.
    pub fn use_cache(&mut self) {
        self.uses_cache = true;
    }

    /// A voter's commit, which cannot fail.
    pub fn commit_to_buffer(&mut self) {
        let writes = self.take_pending();
        self.database().rows.follow(&writes);
        self.uses_cache = false;
        self.open.add(writes);
    }

    pub fn open_buffer_bytes(&self) -> usize {
        self.open.bytes()
    }

    /// Has later commits go to a new buffer, unless the one that was sealed before is still there.
    pub fn seal(&mut self) {
        if self.sealed.is_none() && self.open.bytes() > 0 {
            self.sealed = Some(std::mem::take(&mut self.open));
        }
    }

    pub fn sealed(&self) -> Option<&Buffer> {
        self.sealed.as_ref()
    }

    /// Once RocksDB has all that is in the sealed buffer. Only for the latest view.
    pub fn drop_sealed(&mut self) {
        self.renew_snapshot();
        self.sealed = None;
    }

    /// Only for the latest view: an older one would be shown what has been written back since.
    pub fn renew_snapshot(&mut self) {
        self.moment = moment_of(self.database().clone());
    }
}

/// A scan of `span`, without the entries that `wiped` hides. Its keys have lost their first `strip` bytes, which all share.
fn without<'a>(scan: Scan<'a>, wiped: Vec<Span>, span: &Span, strip: usize) -> Scan<'a> {
    if wiped.is_empty() {
        return scan;
    }
    if wiped.iter().any(|wiped| wiped.covers(span)) {
        return Box::new(std::iter::empty());
    }
    let prefix = span.start[..strip].to_vec();
    let is_wiped = move |entry: &Entry| {
        let key = [&prefix, entry.key()].concat();
        wiped.iter().any(|wiped| wiped.contains(&key))
    };
    Box::new(scan.filter(move |entry| !entry.as_ref().is_ok_and(&is_wiped)))
}

/// A scan with other entries laid over it, of which `None` hides. Their keys lose their first `strip` bytes.
pub fn layered<'a, K: AsRef<[u8]> + 'a, V: AsRef<[u8]> + 'a>(
    below: Scan<'a>,
    above: impl Iterator<Item = (K, Option<V>)> + 'a,
    reverse: bool,
    strip: usize,
) -> Scan<'a> {
    let mut above = above.peekable();
    if above.peek().is_none() {
        return below;
    }
    let order = move |stored: &Result<Entry, Fault>, (key, _): &(K, _)| match stored {
        Ok(stored) if reverse => key.as_ref()[strip..].cmp(stored.key()),
        Ok(stored) => stored.key().cmp(&key.as_ref()[strip..]),
        Err(_) => Ordering::Less,
    };
    Box::new(below.merge_join_by(above, order).filter_map(move |entry| match entry {
        EitherOrBoth::Left(stored) => Some(stored),
        EitherOrBoth::Right((key, value)) | EitherOrBoth::Both(_, (key, value)) => {
            value.map(|value| Ok(Entry::new(&key.as_ref()[strip..], value.as_ref())))
        }
    }))
}

pub fn directed<'a, T>(
    items: impl DoubleEndedIterator<Item = T> + 'a,
    reverse: bool,
) -> Box<dyn Iterator<Item = T> + 'a> {
    if reverse { Box::new(items.rev()) } else { Box::new(items) }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use podtable_environment::Environment;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::engine::budget::Budget;

    type Model = BTreeMap<Vec<u8>, Vec<u8>>;

    #[derive(Clone, Debug)]
    enum Step {
        Set(u8, Option<usize>),
        Get(u8),
        Wipe(u8, u8),
        Commit,
        Abandon,
        Seal,
        WriteSealed,
        DropSealed,
    }

    fn step() -> impl Strategy<Value = Step> {
        let length = prop_oneof![9 => 0..100usize, 1 => 0..8_000usize];
        prop_oneof![
            40 => (0..60u8, prop::option::weighted(0.7, length)).prop_map(|(key, length)| Step::Set(key, length)),
            20 => (0..60u8).prop_map(Step::Get),
            1 => (0..60u8, 1..20u8).prop_map(|(from, keys)| Step::Wipe(from, from + keys)),
            10 => Just(Step::Commit),
            1 => Just(Step::Abandon),
            2 => Just(Step::Seal),
            2 => Just(Step::WriteSealed),
            2 => Just(Step::DropSealed),
        ]
    }

    fn key(number: u8) -> Vec<u8> {
        vec![9, number]
    }

    fn check(disk: &Disk, model: &Model) {
        for (from, to) in [(0, 200), (20, 30)] {
            for reverse in [false, true] {
                let scan = disk.scan(Span { start: key(from), end: key(to) }, reverse, 1).map(Result::unwrap);
                let found = scan.map(|entry| (key(entry.key()[0]), entry.value().to_vec()));
                let expected = model.range(key(from)..key(to)).map(|(key, value)| (key.clone(), value.clone()));
                assert!(found.eq(directed(expected, reverse)));
            }
        }
        assert!((0..60).map(key).all(|key| disk.get(&key).unwrap().as_deref() == model.get(&key).map(Vec::as_slice)));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), max_shrink_iters: 0, ..ProptestConfig::default() })]

        #[test]
        fn buffers_and_a_small_cache_show_what_a_map_would_and_older_views_stay_as_they_were(steps in prop::collection::vec(step(), 0..1_500)) {
            let folder = tempfile::tempdir().unwrap();
            let database = Arc::new(Database::open(folder.path().into(), &Budget::new(512 << 10), &Environment::system()).unwrap());
            let mut published = (Disk::now(database.clone()), Model::new());
            let mut views = Vec::new();
            let mut is_written = false;
            let (mut draft, mut model) = published.clone();
            for (at, step) in steps.into_iter().enumerate() {
                draft.use_cache();
                match step {
                    Step::Set(number, length) => {
                        let value = length.map(|length| vec![at as u8; length]);
                        draft.set(key(number), value.clone());
                        model.remove(&key(number));
                        model.extend(value.map(|value| (key(number), value)));
                        continue;
                    }
                    Step::Get(number) => {
                        prop_assert_eq!(draft.get(&key(number)).unwrap().map(|value| value.to_vec()), model.get(&key(number)).cloned());
                        continue;
                    }
                    Step::Wipe(from, to) => {
                        draft.wipe(Span { start: key(from), end: key(to) });
                        model.retain(|known, _| !(key(from)..key(to)).contains(known));
                        check(&draft, &model);
                        continue;
                    }
                    Step::Commit => {
                        draft.commit_to_buffer();
                        published = (draft, model);
                    }
                    Step::Abandon => {}
                    Step::Seal => published.0.seal(),
                    Step::WriteSealed => {
                        published.0.sealed().inspect(|sealed| sealed.net_writes().write_to(&database, false).unwrap());
                        is_written = published.0.sealed().is_some();
                    }
                    Step::DropSealed if std::mem::take(&mut is_written) => published.0.drop_sealed(),
                    Step::DropSealed => published.0.renew_snapshot(),
                }
                views.push(published.clone());
                (draft, model) = published.clone();
            }
            views.iter().for_each(|(disk, model)| check(disk, model));
        }
    }
}
