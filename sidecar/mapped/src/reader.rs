//! Reads a file that another process writes.

use std::fs::File;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};

use rustix::fs::{Mode, OFlags};

use crate::layout::{HEADER_BYTES, Header, LEASE_MS, Record};
use crate::search::{Doubt, HashTable};
use crate::words::{WORD_BYTES, Words};

/// A header can be caught while it changes.
const HEADER_TRIES: usize = 3;

/// Threads can share it.
pub struct Reader {
    table: HashTable,
    id: u64,
    /// These three are the highest that any header has had. A higher horizon only sends more to the socket.
    end: AtomicU64,
    horizon: AtomicU64,
    leased_until: AtomicU64,
    is_lost: AtomicBool,
}

/// `now` is the monotonic clock, in milliseconds.
fn read_header(words: &Words, id: u64, now: u64) -> Option<Header> {
    let holds = |header: &Header| {
        // A lease that is too long is on another clock than ours.
        let is_leased = now < header.lease.until && header.lease.until - now <= 2 * LEASE_MS;
        header.id == id && header.length as usize == words.len() && is_leased
    };
    (0..HEADER_TRIES).find_map(|_| {
        let mut bytes = [0; HEADER_BYTES];
        words.copy(0, &mut bytes);
        fence(Ordering::Acquire);
        Header::decode(&bytes).filter(holds)
    })
}

impl Reader {
    /// `None` unless the file is there, whole, the one with that id, and leased at `now`.
    pub fn open(path: &Path, id: u64, now: u64) -> Option<Reader> {
        // Opening a pipe would otherwise wait for a writer.
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(path, flags, Mode::empty()).ok()?);
        file.metadata().ok().filter(|file| file.is_file() && file.len().is_multiple_of(WORD_BYTES as u64))?;
        let words = Words::for_reading(&file).ok().filter(|words| words.len() * WORD_BYTES >= HEADER_BYTES)?;
        let header = read_header(&words, id, now)?;
        Some(Reader {
            table: HashTable::new(words, header.homes),
            id,
            end: header.end.into(),
            horizon: header.lease.horizon.into(),
            leased_until: header.lease.until.into(),
            is_lost: false.into(),
        })
    }

    /// Whether the file has been retired, or its lease has ended. It then answers nothing any more.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }

    /// What the key holds at `now`, which is the monotonic clock in milliseconds. `None` if the file cannot promise that.
    pub fn get<'a>(&self, key: &[u8], now: u64, buffer: &'a mut Vec<u8>) -> Option<Record<'a>> {
        if self.is_lost() || now >= self.leased_until.load(Ordering::Acquire) {
            self.refresh(now)?;
        }
        let mut search = || self.table.search(key, self.end.load(Ordering::Acquire) as usize, buffer);
        let position = match search() {
            Err(Doubt::Later | Doubt::Damaged) => self.refresh(now).and_then(|()| search().ok())?,
            position => position.ok()?,
        };
        let record = position.record_in(buffer);
        (record.expires == 0 || record.expires > self.horizon.load(Ordering::Relaxed)).then_some(record)
    }

    fn refresh(&self, now: u64) -> Option<()> {
        let header = (!self.is_lost()).then(|| read_header(&self.table.words, self.id, now)).flatten();
        let Some(header) = header.filter(|header| header.homes == self.table.homes) else {
            self.is_lost.store(true, Ordering::Relaxed);
            return None;
        };
        self.end.fetch_max(header.end, Ordering::Release);
        self.horizon.fetch_max(header.lease.horizon, Ordering::Relaxed);
        self.leased_until.fetch_max(header.lease.until, Ordering::Release);
        Some(())
    }
}
