//! The text that waits for a caller: bodies that are still arriving, and answers and events that have yet to be read.
//!
//! It is kept in memory as far as its share goes, and beyond that in nameless files on the sidecar's volume. So a slow caller
//! holds up nobody, and is cut off only when both are full and it has stalled. A connection is handed a small piece at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::{Disk, Instant};

use crate::memory::{Grant, Memory, Purpose};

pub const PIECE_BYTES: usize = 16 << 10;
const FILE_BYTES: usize = 256 << 20;
/// A socket's buffers can hide some seconds of slow reading.
const STALLED_AFTER: Duration = Duration::from_secs(5);
/// Longer than those who wait for room take between their tries.
const FULL_FOR: Duration = Duration::from_millis(200);

pub struct Backlog {
    memory: Arc<Memory>,
    folder: PathBuf,
    disk: Arc<dyn Disk>,
    file_bytes: Arc<AtomicUsize>,
    texts: Mutex<BTreeMap<u64, Arc<Mutex<Kept>>>>,
    last_id: AtomicU64,
    refused_at: Mutex<Option<Instant>>,
}

struct Kept {
    /// `None` once it has been dropped to make room.
    place: Option<Place>,
    length: usize,
    used_at: Instant,
}

enum Place {
    Memory(Vec<u8>, Grant),
    File(Spilt),
}

struct Spilt {
    file: File,
    bytes: usize,
    all_bytes: Arc<AtomicUsize>,
}

/// One caller's text.
pub struct Text {
    backlog: Arc<Backlog>,
    id: u64,
    kept: Arc<Mutex<Kept>>,
    sent: usize,
}

/// The backlog is full, or has dropped this text to make room for others'.
#[derive(Debug, thiserror::Error)]
#[error("too much text is waiting for slow callers")]
pub struct NoRoom;

impl Spilt {
    /// On the spot, which is also what keeps text from being made faster than it is stored.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let within_bound = |all: usize| Some(all + bytes.len()).filter(|all| *all <= FILE_BYTES);
        self.all_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, within_bound)
            .map_err(|_| io::ErrorKind::StorageFull)?;
        self.bytes += bytes.len();
        self.file.write_all(bytes)
    }
}

impl Drop for Spilt {
    fn drop(&mut self) {
        self.all_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

impl Backlog {
    pub fn new(memory: Arc<Memory>, folder: PathBuf, disk: Arc<dyn Disk>) -> Arc<Backlog> {
        Arc::new(Backlog {
            memory,
            folder,
            disk,
            file_bytes: Arc::default(),
            texts: Mutex::default(),
            last_id: AtomicU64::new(0),
            refused_at: Mutex::default(),
        })
    }

    /// Gives the bytes back if there is no room for them.
    pub fn keep(self: &Arc<Self>, bytes: Vec<u8>) -> Result<Text, Vec<u8>> {
        let length = bytes.len();
        let place = self.place(bytes, self.memory.grant(Purpose::Backlog));
        let place = place.inspect_err(|_| *self.refused_at.lock() = Some(Instant::now()))?;
        let kept = Arc::new(Mutex::new(Kept { place: Some(place), length, used_at: Instant::now() }));
        let id = self.last_id.fetch_add(1, Ordering::Relaxed);
        self.texts.lock().insert(id, kept.clone());
        Ok(Text { backlog: self.clone(), id, kept, sent: 0 })
    }

    /// Whether a text of that size would find a place now. Only a refusal shows that the volume is full.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.refused_at.lock().is_none_or(|at| at.elapsed() > FULL_FOR) && self.has_room_in_files(bytes)
    }

    fn has_room_in_files(&self, bytes: usize) -> bool {
        let fits_in_file = || self.file_bytes.load(Ordering::Relaxed) + bytes <= FILE_BYTES;
        fits_in_file() || (self.drop_stalled() && fits_in_file())
    }

    fn place(&self, bytes: Vec<u8>, mut grant: Grant) -> Result<Place, Vec<u8>> {
        loop {
            if grant.resize(bytes.len()) {
                return Ok(Place::Memory(bytes, grant));
            }
            if let Ok(spilt) = self.spill(&bytes) {
                return Ok(Place::File(spilt));
            }
            if !self.drop_stalled() {
                return if grant.resize_if_alone(bytes.len()) { Ok(Place::Memory(bytes, grant)) } else { Err(bytes) };
            }
        }
    }

    fn spill(&self, bytes: &[u8]) -> io::Result<Spilt> {
        self.disk.admit_write()?;
        let mut spilt =
            Spilt { file: tempfile::tempfile_in(&self.folder)?, bytes: 0, all_bytes: self.file_bytes.clone() };
        spilt.append(bytes).map(|()| spilt)
    }

    /// Whether there was any. One that is locked is in use.
    fn drop_stalled(&self) -> bool {
        let drop_if_stalled = |kept: &Arc<Mutex<Kept>>| {
            let mut kept = kept.try_lock().filter(|kept| kept.used_at.elapsed() >= STALLED_AFTER)?;
            kept.place.take().map(drop)
        };
        self.texts.lock().values().filter_map(drop_if_stalled).count() > 0
    }
}

impl Text {
    pub fn len(&self) -> usize {
        self.kept.lock().length
    }

    pub fn append(&mut self, more: &[u8]) -> Result<(), NoRoom> {
        let mut kept = self.kept.lock();
        kept.place = Some(match kept.place.take().ok_or(NoRoom)? {
            Place::Memory(mut bytes, grant) => {
                bytes.extend_from_slice(more);
                self.backlog.place(bytes, grant).map_err(|_| NoRoom)?
            }
            Place::File(mut spilt) if self.backlog.has_room_in_files(more.len()) => {
                spilt.append(more).map_err(|_| NoRoom)?;
                Place::File(spilt)
            }
            Place::File(_) => return Err(NoRoom),
        });
        kept.length += more.len();
        kept.used_at = Instant::now();
        Ok(())
    }

    /// `None` once all has been given.
    pub fn next_piece(&mut self) -> Result<Option<Vec<u8>>, NoRoom> {
        let mut kept = self.kept.lock();
        let length = PIECE_BYTES.min(kept.length - self.sent);
        if length == 0 {
            return Ok(None);
        }
        let piece = match kept.place.as_ref().ok_or(NoRoom)? {
            Place::Memory(bytes, _) => bytes[self.sent..self.sent + length].to_vec(),
            Place::File(spilt) => read(&spilt.file, self.sent, length)?,
        };
        self.sent += length;
        kept.used_at = Instant::now();
        kept.place.take_if(|_| length < PIECE_BYTES);
        Ok(Some(piece))
    }

    pub fn into_bytes(self) -> Result<Vec<u8>, NoRoom> {
        let mut kept = self.kept.lock();
        match kept.place.take().ok_or(NoRoom)? {
            Place::Memory(bytes, _) => Ok(bytes),
            Place::File(spilt) => read(&spilt.file, 0, kept.length),
        }
    }
}

fn read(file: &File, offset: usize, length: usize) -> Result<Vec<u8>, NoRoom> {
    let mut bytes = vec![0; length];
    file.read_exact_at(&mut bytes, offset as u64).map(|()| bytes).map_err(|_| NoRoom)
}

impl Drop for Text {
    fn drop(&mut self) {
        self.backlog.texts.lock().remove(&self.id);
    }
}

impl From<NoRoom> for podtable_model::Error {
    fn from(no_room: NoRoom) -> Self {
        podtable_model::Code::Overloaded.because(no_room.to_string())
    }
}
