//! Finds a key's slot and its record. Readers and the writer search alike, and trust nothing that they have not checked.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use crate::layout::{HEADER_WORDS, MOST_PROBES, Record, Slot, first_record};
use crate::words::{WORD_BYTES, Words};

/// Why the file gives no answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    /// The search has met a record that was written after the snapshot.
    Later,
    /// The key's slots are all taken by others.
    Crowded,
    /// Or retired, which looks the same.
    Damaged,
}

pub(crate) struct HashTable {
    pub words: Words,
    pub homes: u32,
    /// Whether a search in this process has found it damaged.
    pub has_failed: AtomicBool,
}

/// Where a search has ended.
pub(crate) struct Position {
    pub index: usize,
    pub tag: u16,
    pub is_taken: bool,
}

impl Position {
    /// `buffer` is the one that the search was given.
    #[inline]
    pub fn record_in<'a>(&self, buffer: &'a [u8]) -> Record<'a> {
        if self.is_taken { Record::decode(buffer).1 } else { Record::ABSENT }
    }
}

impl HashTable {
    pub fn new(words: Words, homes: u32) -> HashTable {
        HashTable { words, homes, has_failed: AtomicBool::new(false) }
    }

    /// Leaves the key's record in `buffer`, if it has one. `end` is within the file.
    #[inline]
    pub fn search(&self, key: &[u8], end: usize, buffer: &mut Vec<u8>) -> Result<Position, Doubt> {
        let hash = crc32fast::hash(key);
        let home = (hash % self.homes) as usize;
        let tag = (hash >> 16) as u16;
        for index in home..home + MOST_PROBES {
            let slot = Slot::decode(self.words.load(HEADER_WORDS + index), index).ok_or_else(|| self.damaged())?;
            fence(Ordering::Acquire);
            if slot.place == Slot::EMPTY.place {
                return Ok(Position { index, tag, is_taken: false });
            }
            if (slot.place as usize) < first_record(self.homes) {
                return Err(self.damaged());
            }
            if slot.place as usize >= end {
                return Err(Doubt::Later);
            }
            if slot.tag == tag {
                self.copy_record(slot.place, end, buffer)?;
                if Record::decode(buffer).0 == key {
                    return Ok(Position { index, tag, is_taken: true });
                }
            }
        }
        Err(Doubt::Crowded)
    }

    /// It is checked in the copy, which can no longer change.
    #[inline]
    fn copy_record(&self, place: u32, end: usize, buffer: &mut Vec<u8>) -> Result<(), Doubt> {
        let bytes = Record::bytes_by(self.words.load(place as usize));
        let words = bytes.div_ceil(WORD_BYTES);
        if place as usize + words > end {
            return Err(self.damaged());
        }
        buffer.resize(words * WORD_BYTES, 0);
        self.words.copy(place as usize, buffer);
        buffer.truncate(bytes);
        if Record::is_intact(buffer, place) { Ok(()) } else { Err(self.damaged()) }
    }

    #[cold]
    fn damaged(&self) -> Doubt {
        self.has_failed.store(true, Ordering::Relaxed);
        Doubt::Damaged
    }
}

/// The file as it was at one moment, for the writer's own process. It has no answer for a key that has changed since.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) table: Arc<HashTable>,
    pub(crate) end: usize,
}

impl Snapshot {
    /// A row is left at the end of `buffer`.
    #[inline]
    pub fn get<'a>(&self, key: &[u8], buffer: &'a mut Vec<u8>) -> Result<Record<'a>, Doubt> {
        if self.has_failed() {
            return Err(Doubt::Damaged);
        }
        let position = self.table.search(key, self.end, buffer)?;
        Ok(position.record_in(buffer))
    }

    /// Whether the file has turned out to be damaged or retired.
    pub fn has_failed(&self) -> bool {
        self.table.has_failed.load(Ordering::Relaxed)
    }
}
