//! Gives space back after deletes.
//!
//! RocksDB drops a deleted row only when it happens to compact the row's file, which takes more writes; until then the row takes
//! space, and scans step over it. So each commit notes what it has deleted, and where. A stretch of keys is compacted once
//! enough of it is garbage to pay for that, and sooner when the volume is full.

use std::collections::BTreeMap;
use std::time::Duration;

use podtable_environment::Instant;

use super::layout::{self, Span};

/// A heap that has not grown for this long is not going to be swept along with more.
const SETTLED_AFTER: Duration = Duration::from_secs(2);
/// What a deleted key counts for besides its value, mostly for the time that scans lose to it.
pub(crate) const TOMBSTONE_BYTES: u64 = 256;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Family {
    Tables,
    History,
}

/// The garbage among keys of one kind, such as one table's rows.
#[derive(Clone)]
pub(crate) struct Heap {
    pub span: Span,
    pub deleted: u64,
    /// RocksDB keeps up with replaced rows by itself, so they count only on a full volume.
    pub replaced: u64,
    grown_at: Instant,
}

impl Heap {
    pub fn new(span: Span, deleted: u64, replaced: u64) -> Heap {
        Heap { span, deleted, replaced, grown_at: Instant::now() }
    }

    fn bytes(&self) -> u64 {
        self.deleted + self.replaced
    }

    /// `stored` gives the size of the files that a sweep would rewrite.
    fn is_worth_sweeping(&self, family: Family, is_full: bool, stored: impl FnOnce() -> u64) -> bool {
        let has_settled = self.grown_at.elapsed() >= SETTLED_AFTER;
        let (garbage, least, rewritten_per_byte) = match (is_full, has_settled) {
            // While it grows, RocksDB's own compactions drop what has been trimmed.
            (false, false) if family == Family::History => return false,
            (false, false) => (self.deleted, 32 << 20, 4),
            (false, true) => (self.deleted, 256 << 10, 4),
            (true, false) => (self.bytes(), 2 << 20, 32),
            (true, true) => (self.bytes(), 64 << 10, 4_096),
        };
        garbage >= least && garbage.saturating_mul(rewritten_per_byte) >= stored()
    }
}

#[derive(Default)]
pub(crate) struct Garbage {
    /// By what their keys begin with, so there are a few for each table.
    heaps: BTreeMap<(Family, Vec<u8>), Heap>,
}

impl Garbage {
    pub fn add(&mut self, family: Family, more: Heap) {
        let kind = if family == Family::Tables { layout::kind_of(&more.span.start).to_vec() } else { Vec::new() };
        let Some(heap) = self.heaps.get_mut(&(family, kind.clone())) else {
            self.heaps.insert((family, kind), more);
            return;
        };
        heap.span.stretch_over(more.span);
        heap.deleted += more.deleted;
        heap.replaced += more.replaced;
        heap.grown_at = more.grown_at;
    }

    /// Takes out a heap that is worth sweeping.
    pub fn take_due(&mut self, is_full: bool, stored: impl Fn(Family, &Span) -> u64) -> Option<(Family, Span)> {
        let mut due = self.heaps.extract_if(.., |(family, _), heap| {
            heap.is_worth_sweeping(*family, is_full, || stored(*family, &heap.span))
        });
        due.next().map(|((family, _), heap)| (family, heap.span))
    }
}
