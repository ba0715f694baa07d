//! A member's volume.
//!
//! RocksDB makes its own system calls, so a member's files are real ones in the simulation too. What goes through the [`Disk`] is
//! all that decides their fate: how much room there is, whether a write succeeds, and what has been synced.

use std::io;
use std::path::Path;

#[derive(Clone, Copy, Default)]
pub struct Volume {
    pub free: u64,
    pub total: u64,
}

pub trait Disk: Send + Sync {
    /// The one that holds `folder`.
    fn volume(&self, folder: &Path) -> io::Result<Volume>;

    /// Replaces a small file. After a power loss it has its old contents or its new ones, and after return its new ones.
    fn write_durably(&self, path: &Path, contents: &[u8]) -> io::Result<()>;

    /// Comes before any other write to a file. A real disk refuses the write itself, and a simulated one refuses here.
    fn admit_write(&self) -> io::Result<()> {
        Ok(())
    }

    /// Comes after the write-ahead log of the RocksDB in `folder` has been synced.
    fn note_synced(&self, _folder: &Path) {}

    /// Options that are laid over the member's own, in RocksDB's notation. The simulation stops background work with them.
    fn rocksdb_options(&self) -> Option<&str> {
        None
    }
}
