//! The latest changes to the overlay, for watches. They are numbered from one, by this process alone.

use std::sync::Arc;

use bytes::Bytes;
use imbl::{OrdMap, Vector};
use podtable_model::wire::Record;

const KEPT_BYTES: usize = 8 << 20;
const TRANSITION_OVERHEAD: usize = 512;

#[derive(Clone)]
pub struct Transition {
    /// It comes after the committed changes up to this revision.
    pub revision: u64,
    pub table: Arc<str>,
    pub key: Bytes,
    pub before: Option<Record>,
    pub after: Option<Record>,
    pub committed: Option<Record>,
    /// The outbox has no more for the row, and `after` is the committed one.
    pub is_withdrawal: bool,
    /// The row's committed changes that came along with this, up to that revision, lay under a later, tentative row. No read
    /// has shown them.
    pub covers_through: Option<u64>,
}

#[derive(Clone, Default)]
pub(crate) struct Transitions {
    pub are_kept: bool,
    kept: Vector<Arc<Transition>>,
    dropped: u64,
    bytes: usize,
    /// So that a quiet table's watch need not look at the others'.
    tables: OrdMap<Arc<str>, Numbers>,
    broken_off_at: u64,
}

#[derive(Clone, Copy, Default)]
struct Numbers {
    last: u64,
    last_dropped: u64,
}

impl Transition {
    /// One that changes nothing that is shown, and only says what was covered.
    pub(crate) fn of_cover(revision: u64, table: Arc<str>, key: Bytes, covers_through: u64) -> Transition {
        let covers_through = Some(covers_through);
        Transition {
            revision,
            table,
            key,
            before: None,
            after: None,
            committed: None,
            is_withdrawal: true,
            covers_through,
        }
    }

    pub fn bytes(&self) -> usize {
        let records = [&self.before, &self.after, &self.committed].into_iter().flatten();
        TRANSITION_OVERHEAD + 2 * self.key.len() + records.map(|record| record.json.len()).sum::<usize>()
    }
}

impl Transitions {
    fn count(&self) -> u64 {
        self.dropped + self.kept.len() as u64
    }

    fn numbers(&self, table: &str) -> Numbers {
        let own = self.tables.get(table).copied().unwrap_or_default();
        Numbers { last: own.last.max(self.broken_off_at), last_dropped: own.last_dropped.max(self.broken_off_at) }
    }

    /// For when rows leave the overlay untold. Whoever was following must start again.
    pub fn break_off(&mut self) {
        let next = self.count() + 1;
        *self = Transitions { dropped: next, broken_off_at: next, are_kept: self.are_kept, ..Transitions::default() };
    }

    pub fn push(&mut self, transition: Transition) {
        while self.bytes > KEPT_BYTES
            && let Some(oldest) = self.kept.pop_front()
        {
            self.bytes -= oldest.bytes();
            self.dropped += 1;
            self.tables.entry(oldest.table.clone()).or_default().last_dropped = self.dropped;
        }
        self.bytes += transition.bytes();
        self.tables.entry(transition.table.clone()).or_default().last = self.count() + 1;
        self.kept.push_back(Arc::new(transition));
    }

    pub fn last(&self, table: &str) -> u64 {
        self.numbers(table).last
    }

    pub fn after<'a>(&'a self, table: &'a str, seen: u64) -> Option<impl Iterator<Item = (u64, &'a Arc<Transition>)>> {
        let Numbers { last, last_dropped } = self.numbers(table);
        let numbered = (seen.max(self.dropped) + 1..=last)
            .filter_map(move |number| Some((number, self.kept.get((number - self.dropped - 1) as usize)?)));
        (seen >= last_dropped).then(|| numbered.filter(move |(_, transition)| *transition.table == *table))
    }
}
