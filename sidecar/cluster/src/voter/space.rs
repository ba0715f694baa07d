//! The one account of a voter's volume.
//!
//! Its *room* is the free space, less all that it needs without being given any more to store: flushes and a compaction, the rest
//! of a snapshot that is arriving, and a reserve. Each voter tells the leader its room, and the leader takes only deletes while
//! any has none. Deletes need room too, which `raft/pace.rs` sees to.
//!
//! Something else may fill the volume at any moment, so a file of half the reserve is kept, only to be deleted then.

use std::fs::{self, File};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use podtable_environment::{Instant, Volume};
use podtable_rpc::wire::Room;
use podtable_store::Store;
use rustix::fs::{FallocateFlags, fallocate};
use tonic::Status;

use super::service::internal;
use super::succession::SET_ASIDE;
use super::{Voter, VoterConfig};
use crate::member::identity::Withdrawal;
use crate::member::replica::SWEEP_INTERVAL;

const BALLAST: &str = "ballast";
/// A byte that is proposed is stored in the log, first as written and then as flushed, in the tables, and in the history.
const STORED_PER_BYTE: u64 = 4;
/// A volume without room for a write of this size is called full.
const SMALL_WRITE_BYTES: usize = 256 << 10;
const SWEEP_POLL: Duration = Duration::from_millis(20);
/// The log is swept once it has not grown for this long.
const QUIET_AFTER: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Account {
    room: AtomicI64,
    snapshot_to_come: AtomicU64,
    was_full_at_start: AtomicBool,
}

/// A snapshot's place in the account, until this is dropped.
pub struct Arriving<'a>(&'a Account);

impl Arriving<'_> {
    pub fn note_stored(&self, bytes: usize) {
        let to_come = &self.0.snapshot_to_come;
        to_come.store(to_come.load(Ordering::Relaxed).saturating_sub(bytes as u64), Ordering::Relaxed);
    }
}

impl Drop for Arriving<'_> {
    fn drop(&mut self) {
        self.0.snapshot_to_come.store(0, Ordering::Relaxed);
    }
}

fn fits(room: &Room, proposed_bytes: usize) -> bool {
    room.bytes >= (STORED_PER_BYTE * proposed_bytes.max(SMALL_WRITE_BYTES) as u64).cast_signed()
}

impl VoterConfig {
    pub(super) fn volume(&self) -> Result<Volume> {
        self.member.environment.disk.volume(&self.member.data).context("cannot see how much of the disk is free")
    }

    pub(super) fn keep_ballast(&self) -> Result<()> {
        let path = self.member.data.join(BALLAST);
        let free = self.volume()?.free;
        let reserve = self.disk_reserve_bytes;
        if free < reserve / 2 && fs::remove_file(&path).is_ok() {
            tracing::warn!(free_bytes = free, "deleted the ballast, to make room");
        } else if free > reserve.saturating_mul(2) && !path.exists() {
            // Not every file system can, and the voter works without.
            File::create(path).map(|file| fallocate(file, FallocateFlags::empty(), 0, reserve / 2)).ok();
        }
        Ok(())
    }
}

impl Voter {
    pub(super) fn room(&self) -> Room {
        Room { bytes: self.account.room.load(Ordering::Relaxed) }
    }

    pub(super) fn is_disk_full(&self) -> bool {
        !fits(&self.room(), 0)
    }

    fn rooms(&self) -> impl Iterator<Item = Room> {
        self.group.others.rooms().into_iter().chain([self.room()])
    }

    /// The leader knows of the others' too. Each would only follow it into failing.
    pub fn is_any_disk_full(&self) -> bool {
        !self.has_room_for(0)
    }

    pub(super) fn has_room_for(&self, proposed_bytes: usize) -> bool {
        !self.roster.has_full_voter() && self.rooms().all(|room| fits(&room, proposed_bytes))
    }

    fn headroom(&self) -> u64 {
        self.group.replica.headroom().and(self.group.log.headroom(self.group.replica.budget())).bytes()
    }

    fn measure_room(&self) -> Result<i64> {
        let reserve = self.config.disk_reserve_bytes;
        let needed = reserve.max(reserve / 2 + self.headroom());
        let needed = needed.saturating_add(self.account.snapshot_to_come.load(Ordering::Relaxed));
        let signed = |bytes: u64| i64::try_from(bytes).unwrap_or(i64::MAX);
        Ok(signed(self.config.volume()?.free) - signed(needed))
    }

    /// Blocks on the disk.
    pub(super) fn take_stock(&self) -> Result<()> {
        self.config.keep_ballast()?;
        let was_full = self.is_disk_full();
        if was_full && self.is_ready() {
            self.delete_what_was_set_aside();
        }
        self.account.room.store(self.measure_room()?, Ordering::Relaxed);
        if self.is_disk_full() != was_full {
            tracing::warn!(
                full = !was_full,
                free_bytes = self.config.volume()?.free,
                "free space has crossed the reserve"
            );
        }
        Ok(())
    }

    pub(super) fn open_account(&self) -> Result<()> {
        self.account.room.store(self.measure_room()?, Ordering::Relaxed);
        self.account.was_full_at_start.store(self.is_disk_full(), Ordering::Relaxed);
        Ok(())
    }

    fn delete_what_was_set_aside(&self) {
        let aside = self.config.member.data.join(SET_ASIDE);
        if fs::remove_dir_all(&aside).is_ok() {
            tracing::warn!("deleted {}, because the disk is full", aside.display());
        }
    }

    /// A snapshot is stored beside the old copy. A voter that has room for only one of them withdraws, to be rebuilt as a new
    /// member. Blocks on the disk.
    pub(super) fn expect_snapshot(&self, bytes: u64) -> Result<Arriving<'_>, Status> {
        let spare = || {
            let free = self.config.volume().map_err(internal)?.free;
            Ok::<_, Status>(free.saturating_sub(self.config.disk_reserve_bytes / 2 + self.headroom()))
        };
        if spare()? < bytes {
            self.delete_what_was_set_aside();
        }
        let spare = spare()?;
        if spare >= bytes {
            self.account.snapshot_to_come.store(bytes, Ordering::Relaxed);
            return Ok(Arriving(&self.account));
        }
        let cause = format!("its volume has no room for a snapshot of {bytes} bytes beside its own files");
        let own = self.view().disk_bytes() + self.group.log.size().bytes();
        if self.config.volume().map_err(internal)?.free + own
            >= bytes.saturating_add(self.config.disk_reserve_bytes / 2)
            && self.view().revision() > 0
        {
            self.withdraw(Withdrawal { cause: cause.clone(), lost_revision: None });
        } else {
            tracing::error!("{cause}; raise the size of the volume");
        }
        Err(Status::resource_exhausted(cause))
    }

    pub(super) async fn keep_sweeping(self: &Arc<Self>) -> Result<()> {
        let mut has_swept_everything = false;
        let mut revision = self.view().revision();
        let mut written_at = Instant::now();
        loop {
            let is_full = self.is_disk_full();
            if revision != self.view().revision() {
                revision = self.view().revision();
                written_at = Instant::now();
            }
            if is_full || written_at.elapsed() >= QUIET_AFTER {
                let log = self.group.log.clone();
                self.environment().blocking(move || log.sweep()).await?;
            }
            // Only RocksDB knows what has become garbage.
            if is_full && self.view().buffered_bytes() > 0 {
                self.group.replica.with_store(Store::write_back).await?;
            }
            if self.group.replica.sweep(is_full).await {
                continue;
            }
            if is_full && !has_swept_everything && self.may_sweep_everything()? {
                has_swept_everything = true;
                self.group.replica.sweep_everything().await;
            }
            tokio::time::sleep(if is_full { SWEEP_POLL } else { SWEEP_INTERVAL }).await;
        }
    }

    /// Garbage from before this process started is found only by compacting everything. That is worth its cost if the volume
    /// was full from the start, and safe if there is room to rewrite files, or little to rewrite.
    fn may_sweep_everything(&self) -> Result<bool> {
        let view = self.view();
        let rows: u64 = view.tables().map(|copy| copy.stats.bytes).sum();
        let is_mostly_garbage = view.table_file_bytes() > self.config.disk_reserve_bytes.saturating_add(2 * rows);
        let was_full_at_start = self.account.was_full_at_start.load(Ordering::Relaxed);
        Ok(is_mostly_garbage || (was_full_at_start && self.config.volume()?.free >= self.headroom()))
    }
}
