//! A voter's write buffer: the commits that it has applied and RocksDB has yet to get. The Raft log is what makes them durable.
//!
//! All views share one buffer, to which the writer only ever adds. Every entry has a number, and a view sees those below a mark. So
//! a commit copies nothing, and what a view shows never changes. The lock is held for a few entries at a time, by readers and by
//! the writer, so that neither a long scan nor a large commit holds up the other.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::{RwLock, RwLockWriteGuard};

use super::layout::{Key, Span};
use super::run::Run;
use super::writes::{Value, Writes};

/// What an entry takes besides its key and its value.
const ENTRY_OVERHEAD: usize = 112;
/// Each lookup looks at every wipe. Counting them as this large keeps them few.
const WIPE_BYTES: usize = 64 << 10;
/// Most scans want only their first few entries.
const FIRST_STRETCH: usize = 4;
/// The lock is let go after this many entries.
const LONGEST_STRETCH: usize = 256;

#[derive(Default)]
struct Contents {
    /// The number of each key's newest version.
    keys: BTreeMap<Key, usize>,
    versions: Vec<Version>,
    /// Each with the number of the first version that came after it.
    wipes: Vec<(Span, usize)>,
    runs: Vec<Run>,
    freed: BTreeMap<u64, u64>,
}

struct Version {
    value: Option<Value>,
    older: Option<usize>,
}

/// As much of a buffer as there was at one commit.
#[derive(Clone, Default)]
pub struct Buffer {
    contents: Arc<RwLock<Contents>>,
    versions: usize,
    wipes: usize,
    runs: usize,
    bytes: usize,
}

impl Buffer {
    /// An estimate of the memory in use.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Only for the one writer, and only on the latest state of the buffer.
    pub fn add(&mut self, writes: Writes) {
        let mut contents = self.contents.write();
        debug_assert_eq!(contents.versions.len(), self.versions);
        self.bytes += writes.wiped.len() * WIPE_BYTES;
        contents.wipes.extend(writes.wiped.into_iter().map(|span| (span, self.versions)));
        for (key, value) in writes.entries {
            self.bytes += ENTRY_OVERHEAD + key.len() + value.as_ref().map_or(0, |value| value.len());
            let older = contents.keys.insert(key, self.versions);
            contents.versions.push(Version { value, older });
            self.versions += 1;
            if self.versions.is_multiple_of(LONGEST_STRETCH) {
                RwLockWriteGuard::bump(&mut contents);
            }
        }
        self.bytes += writes.runs.iter().map(|run| 2 * ENTRY_OVERHEAD + run.encoded.len()).sum::<usize>();
        contents.runs.extend(writes.runs);
        for (table, bytes) in writes.freed {
            *contents.freed.entry(table).or_default() += bytes;
        }
        self.wipes = contents.wipes.len();
        self.runs = contents.runs.len();
    }

    /// What the versions of `key`, from the `newest` down, come to. `None` if a wipe has come since, or none is visible.
    fn visible<'a>(&self, contents: &'a Contents, key: &[u8], newest: usize) -> Option<&'a Option<Value>> {
        let mut number = newest;
        while number >= self.versions {
            number = contents.versions[number].older?;
        }
        let is_wiped = contents.wipes[..self.wipes].iter().any(|(span, next)| number < *next && span.contains(key));
        (!is_wiped).then(|| &contents.versions[number].value)
    }

    /// `None` if the buffer says nothing of the key, and `Some(None)` if it has been deleted.
    pub fn get(&self, key: &[u8]) -> Option<Option<Value>> {
        let contents = self.contents.read();
        let own = contents.keys.get(key).and_then(|newest| self.visible(&contents, key, *newest)).cloned();
        own.or_else(|| contents.wipes[..self.wipes].iter().any(|(span, _)| span.contains(key)).then_some(None))
    }

    /// The wipes that reach into `span`. They hide what lies below the buffer.
    pub fn wipes_in(&self, span: &Span) -> Vec<Span> {
        let contents = self.contents.read();
        let wipes = contents.wipes[..self.wipes].iter().map(|(wiped, _)| wiped);
        wipes.filter(|wiped| wiped.overlaps(span)).cloned().collect()
    }

    pub fn scan(&self, span: Span, reverse: bool) -> impl Iterator<Item = (Key, Option<Value>)> + use<'_> {
        let mut rest = Some(span).filter(|_| self.versions > 0);
        let mut found = VecDeque::new();
        let mut length = FIRST_STRETCH;
        std::iter::from_fn(move || {
            while found.is_empty() {
                rest = self.read_stretch(rest.take()?, reverse, length, &mut found);
                length = (4 * length).min(LONGEST_STRETCH);
            }
            found.pop_front()
        })
    }

    /// Looks at `length` keys, and returns what is left of `span`.
    fn read_stretch(
        &self,
        span: Span,
        reverse: bool,
        length: usize,
        found: &mut VecDeque<(Key, Option<Value>)>,
    ) -> Option<Span> {
        let contents = self.contents.read();
        let mut keys = contents.keys.range::<[u8], _>(span.bounds());
        let mut last = None;
        for _ in 0..length {
            let (key, newest) = if reverse { keys.next_back()? } else { keys.next()? };
            found.extend(self.visible(&contents, key, *newest).map(|value| (key.clone(), value.clone())));
            last = Some(key);
        }
        let last = last?;
        Some(if reverse { span.below(last.to_vec()) } else { span.above(last) }).filter(|rest| !rest.is_empty())
    }

    /// The revision that its runs of the history come after.
    pub fn history_start(&self) -> Option<u64> {
        self.contents.read().runs[..self.runs].first().map(|run| run.key.after)
    }

    /// Shows `take` the runs that reach above revision `after`, for as long as it wants more. Whether it still does.
    pub fn runs_after(&self, after: u64, mut take: impl FnMut(&Run) -> bool) -> bool {
        let contents = self.contents.read();
        let runs = &contents.runs[..self.runs];
        // From the end, where nearly every reader is.
        let first = runs.iter().rposition(|run| run.key.through <= after).map_or(0, |passed| passed + 1);
        runs[first..].iter().all(&mut take)
    }

    /// The last version of each key, once nothing more is going to be added.
    pub fn net_writes(&self) -> Writes {
        let contents = self.contents.read();
        let latest =
            |(key, newest): (&Key, &usize)| Some((key.clone(), self.visible(&contents, key, *newest)?.clone()));
        Writes {
            wiped: contents.wipes.iter().map(|(span, _)| span.clone()).collect(),
            entries: contents.keys.iter().filter_map(latest).collect(),
            runs: contents.runs.clone(),
            freed: contents.freed.clone(),
        }
    }
}
