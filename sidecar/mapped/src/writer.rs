//! Appends records, and publishes them.
//!
//! Nothing is ever freed in a file, and its slots never grow in number. Its owner fills a new one when this one [is due](Writer::is_due).

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::backing::Backing;
use crate::layout::{HEADER_WORDS, Header, Lease, MOST_PROBES, Record, Slot, first_record};
use crate::search::{Doubt, HashTable, Snapshot};
use crate::words::{WORD_BYTES, Words};

const FEWEST_HOMES: u64 = 1_024;
/// A file's length costs no memory, so it leaves room for much more than is expected.
const SPARE_BYTES: u64 = 32 << 20;
const LEAST_ALLOCATION: usize = 16 << 10;
const MOST_ALLOCATION: usize = 1 << 20;

/// Why a file cannot take a record. It must then be retired, since it lacks that.
#[derive(Debug, thiserror::Error)]
pub enum Unfit {
    #[error("the file is full")]
    Full,
    #[error("the sidecar's memory has no room for it")]
    NoRoom,
    #[error("the file is damaged")]
    Damaged,
    #[error("its file cannot be written: {0}")]
    Io(#[from] io::Error),
}

/// Dropping it retires the file and frees its memory, which takes a while for a large one.
pub struct Writer {
    table: Arc<HashTable>,
    backing: Backing,
    /// As it was last published.
    header: Header,
    /// The place of the next record.
    tail: usize,
    allocated_bytes: usize,
    slots_taken: usize,
    /// Of records that have been replaced, or that say a row is gone.
    garbage_bytes: usize,
    buffer: Vec<u8>,
    is_retired: bool,
}

impl Writer {
    /// The memory that a file takes for so many rows, whose keys and rows have `bytes` in all.
    pub fn estimate(rows: u64, bytes: u64) -> u64 {
        let slot_bytes = homes_for(rows).saturating_mul(WORD_BYTES as u64);
        slot_bytes.saturating_add(rows.saturating_mul(Record::OVERHEAD_BYTES as u64)).saturating_add(bytes)
    }

    /// A file for about so many rows and bytes. With a folder and a name, other processes can read it. The memory that it takes, here
    /// and in [`Writer::put`], is taken off `room`.
    pub fn create(
        shared_as: Option<(&Path, &str)>,
        id: u64,
        rows: u64,
        bytes: u64,
        room: &mut usize,
    ) -> Result<Writer, Unfit> {
        let words = Writer::estimate(rows, bytes).saturating_mul(4).saturating_add(SPARE_BYTES) / WORD_BYTES as u64;
        let length = u32::try_from(words).unwrap_or(u32::MAX);
        let homes = u32::try_from(homes_for(rows)).ok().filter(|homes| *homes < length / 2).ok_or(Unfit::Full)?;
        let file_bytes = u64::from(length) * WORD_BYTES as u64;
        let backing = match shared_as {
            Some((folder, name)) => Backing::shared(folder, &format!("{name}.{id:016x}"), file_bytes)?,
            None => Backing::private(file_bytes)?,
        };
        let tail = first_record(homes);
        let mut writer = Writer {
            table: Arc::new(HashTable::new(Words::for_writing(&backing.file)?, homes)),
            backing,
            header: Header { id, homes, length, end: tail as u64, lease: Lease::default() },
            tail,
            allocated_bytes: 0,
            slots_taken: 0,
            garbage_bytes: 0,
            buffer: Vec::new(),
            // Until it has memory, there is nothing to overwrite.
            is_retired: true,
        };
        writer.allocate_through(tail, room)?;
        writer.is_retired = false;
        for index in 0..homes as usize + MOST_PROBES {
            writer.table.words.store(HEADER_WORDS + index, Slot::EMPTY.encode(index));
        }
        Ok(writer)
    }

    pub fn id(&self) -> u64 {
        self.header.id
    }

    pub fn path(&self) -> Option<&Path> {
        self.backing.path.as_deref()
    }

    pub fn memory_bytes(&self) -> usize {
        self.allocated_bytes
    }

    /// Readers get no answer for the key from now until [`Writer::publish`]. A row that is too long is left [elsewhere](Record::ELSEWHERE).
    pub fn put(&mut self, key: &[u8], record: Record, room: &mut usize) -> Result<(), Unfit> {
        let record = if record.row.len() > Record::MOST_BYTES { Record::ELSEWHERE } else { record };
        if key.len() > Record::MOST_BYTES {
            return Err(Unfit::Full);
        }
        let position = match self.table.search(key, self.tail, &mut self.buffer) {
            Ok(position) => position,
            // Slots are never freed, so no reader will get an answer for this key either.
            Err(Doubt::Crowded) => return Ok(()),
            Err(Doubt::Later | Doubt::Damaged) => return Err(Unfit::Damaged),
        };
        let old = position.record_in(&self.buffer);
        if old == record {
            return Ok(());
        }
        self.garbage_bytes += if old == Record::ABSENT { 0 } else { self.buffer.len() };
        self.slots_taken += usize::from(!position.is_taken);
        let place = self.tail as u32;
        record.encode(key, place, &mut self.buffer);
        self.garbage_bytes += if record == Record::ABSENT { self.buffer.len() } else { 0 };
        let tail = self.tail + self.buffer.len() / WORD_BYTES;
        if tail > self.header.length as usize || self.slots_taken > self.header.homes as usize / 8 * 7 {
            return Err(Unfit::Full);
        }
        self.allocate_through(tail, room)?;
        self.table.words.store_all(self.tail, &self.buffer);
        self.table.words.store(HEADER_WORDS + position.index, Slot { place, tag: position.tag }.encode(position.index));
        self.tail = tail;
        if self.table.words.is_detached() { Err(Unfit::Damaged) } else { Ok(()) }
    }

    fn allocate_through(&mut self, place: usize, room: &mut usize) -> Result<(), Unfit> {
        let Some(lacking @ 1..) = (place * WORD_BYTES).checked_sub(self.allocated_bytes) else { return Ok(()) };
        let step = (self.allocated_bytes / 16).min(MOST_ALLOCATION).max(lacking).next_multiple_of(LEAST_ALLOCATION);
        let step = step.min(self.header.length as usize * WORD_BYTES - self.allocated_bytes);
        let left = room.checked_sub(step).ok_or(Unfit::NoRoom)?;
        self.backing.allocate(self.allocated_bytes as u64, step as u64)?;
        self.allocated_bytes += step;
        *room = left;
        Ok(())
    }

    /// With all that has been put, whether published or not.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { table: self.table.clone(), end: self.tail }
    }

    /// Shows readers all that has been put, at once.
    pub fn publish(&mut self, lease: Lease) {
        self.header = Header { end: self.tail as u64, lease, ..self.header };
        if !self.is_retired {
            self.table.words.store_all(0, &self.header.encode());
        }
    }

    /// Whether a new file would be much smaller or faster, or this one is near to full. So much garbage is always put up with.
    pub fn is_due(&self, least_garbage_bytes: usize) -> bool {
        self.garbage_bytes > least_garbage_bytes.max(self.tail * WORD_BYTES / 3)
            || self.slots_taken > self.header.homes as usize / 3 * 2
            || self.tail > self.header.length as usize / 4 * 3
    }

    /// Whether it is as this writer has left it, as far as anyone has noticed. Makes a system call.
    pub fn is_sound(&self) -> bool {
        !self.table.has_failed.load(Ordering::Relaxed) && !self.table.words.is_detached() && self.backing.is_in_place()
    }

    /// After this, no reader gets an answer from it.
    pub fn retire(&mut self) {
        if std::mem::replace(&mut self.is_retired, true) {
            return;
        }
        let words = first_record(self.header.homes);
        (0..words).for_each(|place| self.table.words.store(place, 0));
        if self.table.words.is_detached() {
            self.backing.wipe().ok();
        }
        self.table.has_failed.store(true, Ordering::Relaxed);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.retire();
    }
}

/// Half of them are free at first. An odd number spreads checksums well, which are linear in the key's bits.
fn homes_for(rows: u64) -> u64 {
    rows.saturating_mul(2).max(FEWEST_HOMES) | 1
}
