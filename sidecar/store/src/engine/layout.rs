//! Every key in a copy's database. Numbers are big-endian, so byte order is logical order.
//!
//! A table's entries share a prefix. Memory tables and the feed use the keys without it: the *inner* keys.

use std::ops::Bound;

use smallvec::SmallVec;

/// Most keys fit it without an allocation, so that searching a map of them does not visit one for each comparison.
pub type Key = SmallVec<[u8; 24]>;

const HEAD: u8 = 0x01;
const DEFINITION: u8 = 0x02;
const COPY_STATE: u8 = 0x03;
const SESSION: u8 = 0x04;
const ANSWER: u8 = 0x05;
const ANSWER_AGE: u8 = 0x06;
const ORIGIN: u8 = 0x07;
// Only on sidecars.
const INTENT: u8 = 0x08;
const CUT: u8 = 0x09;
// Only on voters.
const JOURNAL: u8 = 0x0a;
const TOMBSTONE: u8 = 0x0b;
const CONFLICT: u8 = 0x0c;
const CONFLICT_AGE: u8 = 0x0d;
const SPLIT: u8 = 0x0e;
const HELD: u8 = 0x0f;
const LONG_ANSWER: u8 = 0x11;
// On all members again.
const TABLE: u8 = 0x10;

const INNER_ROW: u8 = 0x01;
const INNER_BAG: u8 = 0x02;
const INNER_INDEX: u8 = 0x03;
const INNER_EXPIRY: u8 = 0x04;
const INNER_BACKFILL: u8 = 0x05;

/// Keys from `start`, up to but not including `end`.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

impl Span {
    /// All keys that start with `prefix`.
    pub fn prefixed(prefix: Vec<u8>) -> Span {
        // No key starts with 0xff, so the prefix has a byte that can be raised.
        let mut end = prefix.clone();
        while end.pop_if(|last| *last == 0xff).is_some() {}
        match end.last_mut() {
            Some(last) => *last += 1,
            None => end.push(0xff),
        }
        Span { start: prefix, end }
    }

    pub fn everything() -> Span {
        Span::prefixed(Vec::new())
    }

    pub fn at_or_above(self, key: Vec<u8>) -> Span {
        Span { start: self.start.max(key), ..self }
    }

    pub fn above(self, key: &[u8]) -> Span {
        self.at_or_above([key, &[0]].concat())
    }

    pub fn below(self, key: Vec<u8>) -> Span {
        Span { end: self.end.min(key), ..self }
    }

    pub fn within(self, other: Span) -> Span {
        self.at_or_above(other.start).below(other.end)
    }

    pub fn stretch_over(&mut self, other: Span) {
        if other.start < self.start {
            self.start = other.start;
        }
        if other.end > self.end {
            self.end = other.end;
        }
    }

    pub fn covers(&self, other: &Span) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn overlaps(&self, other: &Span) -> bool {
        self.start < other.end && other.start < self.end
    }

    /// For a map's `range`. The span must not be empty.
    pub fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (Bound::Included(&self.start), Bound::Excluded(&self.end))
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.start.as_slice() <= key && key < self.end.as_slice()
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }
}

pub fn head() -> Vec<u8> {
    vec![HEAD]
}

pub fn definition(table: &str) -> Vec<u8> {
    [&[DEFINITION], table.as_bytes()].concat()
}

pub fn definitions() -> Span {
    Span::prefixed(vec![DEFINITION])
}

pub fn copy_state(table: &str) -> Vec<u8> {
    [&[COPY_STATE], table.as_bytes()].concat()
}

pub fn session(id: u64) -> Vec<u8> {
    [&[SESSION][..], &id.to_be_bytes()].concat()
}

pub fn sessions() -> Span {
    Span::prefixed(vec![SESSION])
}

/// The outcome kept for an idempotency key.
pub fn answer(key: &[u8]) -> Vec<u8> {
    [&[ANSWER], key].concat()
}

/// An entry of a list in order of time, or of some other number. Its key ends with the key of what it is about.
fn dated(tag: u8, time: u64, key: &[u8]) -> Vec<u8> {
    [&[tag][..], &time.to_be_bytes(), key].concat()
}

/// The time and the key in a dated entry.
pub fn split_dated(entry: &[u8]) -> (u64, &[u8]) {
    let parts = entry.get(1..).and_then(<[u8]>::split_first_chunk);
    parts.map_or((0, entry), |(time, key)| (u64::from_be_bytes(*time), key))
}

pub fn answer_age(time: u64, key: &[u8]) -> Vec<u8> {
    dated(ANSWER_AGE, time, key)
}

/// `offset` counts the bytes of all earlier ones.
pub fn long_answer(offset: u64) -> Vec<u8> {
    dated(LONG_ANSWER, offset, &[])
}

pub fn origin(id: u64) -> Vec<u8> {
    dated(ORIGIN, id, &[])
}

pub fn origins() -> Span {
    Span::prefixed(vec![ORIGIN])
}

pub fn intent(origin: u64, sequence: u64) -> Vec<u8> {
    dated(INTENT, origin, &sequence.to_be_bytes())
}

/// Whether the key is set only once before it is deleted.
pub fn is_written_once(key: &[u8]) -> bool {
    key.first() == Some(&INTENT)
}

pub fn intents() -> Span {
    Span::prefixed(vec![INTENT])
}

pub fn cut(origin: u64) -> Vec<u8> {
    dated(CUT, origin, &[])
}

pub fn journal_entry(table: u64, revision: u64, row_key: &[u8]) -> Vec<u8> {
    [&dated(JOURNAL, table, &revision.to_be_bytes()), row_key].concat()
}

/// The revision and the row's key in the key of a journal's entry.
pub fn split_journal_entry(entry: &[u8]) -> (u64, &[u8]) {
    split_dated(entry.get(8..).unwrap_or_default())
}

pub fn journal(table: u64) -> Span {
    Span::prefixed(dated(JOURNAL, table, &[]))
}

pub fn tombstone(table: u64, row_key: &[u8]) -> Vec<u8> {
    dated(TOMBSTONE, table, row_key)
}

/// By the table's name, so that the writes for a table that has been made anew can be found.
pub fn conflict(table: &str, id: u64) -> Vec<u8> {
    [&conflicts(table).start[..], &id.to_be_bytes()].concat()
}

pub fn conflicts(table: &str) -> Span {
    Span::prefixed([&[CONFLICT], table.as_bytes(), &[0]].concat())
}

pub fn conflict_age(id: u64) -> Vec<u8> {
    dated(CONFLICT_AGE, id, &[])
}

pub fn split(id: u64) -> Vec<u8> {
    dated(SPLIT, id, &[])
}

pub fn splits() -> Span {
    Span::prefixed(vec![SPLIT])
}

pub fn held_write(split: u64, table: &str, revision: u64) -> Vec<u8> {
    [&held(split, table).start[..], &revision.to_be_bytes()].concat()
}

pub fn held(split: u64, table: &str) -> Span {
    Span::prefixed(dated(HELD, split, &[table.as_bytes(), &[0]].concat()))
}

pub const TABLE_PREFIX_BYTES: usize = 9;

/// What a key shares with others of its kind: its tag, or in a table, the table and the inner tag.
pub fn kind_of(key: &[u8]) -> &[u8] {
    let length = if key.first() == Some(&TABLE) { TABLE_PREFIX_BYTES + 1 } else { 1 };
    &key[..length.min(key.len())]
}

/// The keys that belong to no table.
pub fn outside_tables() -> [Span; 2] {
    let tables = Span::prefixed(vec![TABLE]);
    [Span::everything().below(tables.start), Span::everything().at_or_above(tables.end)]
}

pub fn in_table(table: u64, inner: &[u8]) -> Key {
    let mut key = Key::from_slice(&[TABLE]);
    key.extend_from_slice(&table.to_be_bytes());
    key.extend_from_slice(inner);
    key
}

pub fn span_in_table(table: u64, inner: &Span) -> Span {
    Span { start: in_table(table, &inner.start).to_vec(), end: in_table(table, &inner.end).to_vec() }
}

pub fn row(key: &[u8]) -> Vec<u8> {
    [&[INNER_ROW], key].concat()
}

pub fn rows() -> Span {
    Span::prefixed(vec![INNER_ROW])
}

/// The row's own key in the inner key of a row.
pub fn row_key(inner: &[u8]) -> &[u8] {
    inner.get(1..).unwrap_or_default()
}

/// Holds the revision that last changed one key of a Bag.
pub fn bag(key: &[u8]) -> Vec<u8> {
    [&[INNER_BAG], key].concat()
}

/// The start of an index's entries, and with more bytes, of some of them.
pub fn index(id: u32, sort_key: &[u8]) -> Vec<u8> {
    index_key(id, sort_key, &[])
}

fn index_key(id: u32, sort_key: &[u8], row_key: &[u8]) -> Vec<u8> {
    [&[INNER_INDEX][..], &id.to_be_bytes(), sort_key, row_key].concat()
}

/// The key ends with the row's key, and the value says how long that is.
pub fn index_entry(id: u32, sort_key: &[u8], row_key: &[u8]) -> (Vec<u8>, Vec<u8>) {
    (index_key(id, sort_key, row_key), (row_key.len() as u16).to_be_bytes().to_vec())
}

/// What a kind of table finds its rows by, such as a topic's tags, is kept as the entries of an index with this id, which no declared index has.
pub const KIND_INDEX: u32 = 0;

/// The key of the row that an entry is, or points to.
pub fn row_key_in<'a>(inner: &'a [u8], value: &[u8]) -> &'a [u8] {
    match (inner.first(), value) {
        (Some(&INNER_INDEX), &[high, low]) => {
            &inner[inner.len().saturating_sub(u16::from_be_bytes([high, low]).into())..]
        }
        _ => row_key(inner),
    }
}

pub fn expiry(time: u64, row_key: &[u8]) -> Vec<u8> {
    dated(INNER_EXPIRY, time, row_key)
}

/// Holds how far a rollout has moved the rows.
pub fn backfill() -> Vec<u8> {
    vec![INNER_BACKFILL]
}

/// Where a run of changes is kept, in the history's own column family.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RunKey {
    pub through: u64,
    pub after: u64,
    /// The size of all runs up to and including this one, so that the history's size needs no scan.
    pub total_bytes: u64,
}

impl RunKey {
    pub fn encode(self) -> Vec<u8> {
        [self.through, self.after, self.total_bytes].map(u64::to_be_bytes).concat()
    }

    pub fn decode(key: &[u8]) -> Option<RunKey> {
        let (&[through, after, total_bytes], []) = key.as_chunks::<8>() else { return None };
        let [through, after, total_bytes] = [through, after, total_bytes].map(u64::from_be_bytes);
        Some(RunKey { through, after, total_bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_pinned() {
        assert_eq!(head(), b"\x01");
        assert_eq!(definition("t"), b"\x02t");
        assert_eq!(copy_state("t"), b"\x03t");
        assert_eq!(session(258), b"\x04\0\0\0\0\0\0\x01\x02");
        assert_eq!(in_table(7, &row(b"k")).as_slice(), b"\x10\0\0\0\0\0\0\0\x07\x01k");
        assert_eq!(answer(b"k"), b"\x05k");
        assert_eq!(answer_age(2, b"k"), b"\x06\0\0\0\0\0\0\0\x02k");
        assert_eq!(long_answer(2), b"\x11\0\0\0\0\0\0\0\x02");
        assert_eq!(bag(b"k"), b"\x02k");
        assert_eq!(index_entry(1, b"s", b"kk"), (b"\x03\0\0\0\x01skk".to_vec(), vec![0, 2]));
        assert_eq!(expiry(2, b"k"), b"\x04\0\0\0\0\0\0\0\x02k");
        assert_eq!(backfill(), b"\x05");
        assert_eq!(origin(2), b"\x07\0\0\0\0\0\0\0\x02");
        assert_eq!(intent(2, 3), b"\x08\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0\x03");
        assert_eq!(cut(2), b"\x09\0\0\0\0\0\0\0\x02");
        assert_eq!(journal_entry(2, 3, b"k"), b"\x0a\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0\x03k");
        assert_eq!(split_journal_entry(&journal_entry(2, 3, b"k")), (3, &b"k"[..]));
        assert_eq!(tombstone(2, b"k"), b"\x0b\0\0\0\0\0\0\0\x02k");
        assert_eq!(conflict("t", 2), b"\x0ct\0\0\0\0\0\0\0\0\x02");
        assert_eq!(conflict_age(2), b"\x0d\0\0\0\0\0\0\0\x02");
        assert_eq!(split(2), b"\x0e\0\0\0\0\0\0\0\x02");
        assert_eq!(held_write(2, "t", 3), b"\x0f\0\0\0\0\0\0\0\x02t\0\0\0\0\0\0\0\0\x03");
        let run = RunKey { through: 3, after: 1, total_bytes: 9 };
        assert_eq!(run.encode(), b"\0\0\0\0\0\0\0\x03\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\x09");
        assert_eq!(RunKey::decode(&run.encode()), Some(run));
    }

    #[test]
    fn a_prefix_that_ends_in_ff_still_has_an_end() {
        assert_eq!(Span::prefixed(vec![1, 0xff, 0xff]).end, [2]);
    }
}
