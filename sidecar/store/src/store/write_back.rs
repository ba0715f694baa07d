//! Moves a voter's commits from its write buffer to RocksDB, and trims its history, without holding up the writer.
//!
//! A buffer goes to RocksDB as one batch, so the files are always at some whole revision. The writer waits for a write-back only when
//! it has filled the next buffer twice over, which bounds the memory.

use std::sync::Arc;

use super::Store;
use crate::engine::failure::Fault;
use crate::engine::history::History;
use crate::tables::view::View;

impl Store {
    /// Whether enough has gathered to be worth a write-back at once.
    pub fn is_buffer_full(&self) -> bool {
        self.view().disk.open_buffer_bytes() >= self.budget.write_buffer()
    }

    pub(super) fn is_buffer_overfull(&self) -> bool {
        self.view().disk.open_buffer_bytes() >= 2 * self.budget.write_buffer()
    }

    /// Publishes the same rows, held in another way.
    fn rearrange(&self, change: impl FnOnce(&mut View)) {
        let writer = self.placement.lock();
        let mut view = View::clone(&self.view());
        change(&mut view);
        let replaced = self.publish(view);
        // Freeing a buffer takes a while.
        drop(writer);
        drop(replaced);
    }

    /// The first half of a write-back: later commits go to a new buffer.
    pub fn seal_buffer(&self) {
        self.rearrange(|view| view.disk.seal());
    }

    /// The second half. Blocks on the disk.
    pub fn write_sealed_buffer(&self) -> Result<(), Fault> {
        let _only_one = self.writing_back.lock();
        let view = self.view();
        let Some(sealed) = view.disk.sealed() else { return Ok(()) };
        let database = view.disk.database();
        // A voter replays the Raft log after a crash, so it needs no second write-ahead log.
        sealed.net_writes().write_to(database, false)?;
        self.rearrange(|latest| {
            // Otherwise a snapshot has replaced the whole copy meanwhile.
            if Arc::ptr_eq(latest.disk.database(), database) {
                latest.disk.drop_sealed();
            }
        });
        Ok(())
    }

    /// Gives RocksDB all that has been committed so far. Blocks on the disk.
    pub fn write_back(&self) -> Result<(), Fault> {
        self.write_sealed_buffer()?;
        self.seal_buffer();
        self.write_sealed_buffer()
    }

    /// A view that a crash can no longer take back.
    pub fn durable_view(&self) -> Result<Arc<View>, Fault> {
        let view = self.view();
        self.write_back()?;
        view.disk.database().checkpoint()?;
        // The same rows, if nothing has been committed meanwhile, and without the buffers.
        Ok(Some(self.view()).filter(|latest| latest.position() == view.position()).unwrap_or(view))
    }

    /// Whether [`Store::trim_history`] has anything to do.
    pub fn has_history_beyond(&self, keep_bytes: u64) -> bool {
        self.view().history.start_to_keep(keep_bytes).is_some()
    }

    pub fn trim_history(&self, keep_bytes: u64) -> Result<(), Fault> {
        if !self.trim_stored_history(keep_bytes)? {
            self.write_back()?;
            self.trim_stored_history(keep_bytes)?;
        }
        Ok(())
    }

    /// Whether that was enough.
    fn trim_stored_history(&self, keep_bytes: u64) -> Result<bool, Fault> {
        let _only_one = self.writing_back.lock();
        let view = self.view();
        let Some(wanted) = view.history.start_to_keep(keep_bytes) else { return Ok(true) };
        let Some(start) = view.history.delete_before(&view.disk, wanted)? else { return Ok(false) };
        self.rearrange(|latest| {
            if Arc::ptr_eq(latest.disk.database(), view.disk.database()) {
                latest.history.start = start;
                latest.disk.renew_snapshot();
            }
        });
        Ok(true)
    }

    /// Only while nothing else is done with this store.
    pub(super) fn forget_history(&self) -> Result<(), Fault> {
        self.write_back()?;
        let view = self.view();
        view.history.clear(&view.disk)?;
        self.rearrange(|view| {
            view.history = History::default();
            view.disk.renew_snapshot();
        });
        Ok(())
    }
}
