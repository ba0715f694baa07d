//! Watches the room on a voter's volume.
//!
//! The reserve stops the store's own growth in time. Something else may fill the volume at any moment, so a file of half that
//! size is kept, only to be deleted then: even deleting rows needs room.

use std::fs::{self, File};

use anyhow::{Context, Result};
use rustix::fs::{FallocateFlags, fallocate, statvfs};

use super::VoterConfig;

const BALLAST: &str = "ballast";

pub struct Space {
    pub free: u64,
    pub total: u64,
}

impl VoterConfig {
    pub(super) fn space(&self) -> Result<Space> {
        let space = statvfs(&self.member.data).context("cannot see how much of the disk is free")?;
        Ok(Space {
            free: space.f_bavail.saturating_mul(space.f_frsize),
            total: space.f_blocks.saturating_mul(space.f_frsize),
        })
    }

    pub(super) fn is_disk_full(&self) -> Result<bool> {
        Ok(self.space()?.free < self.disk_reserve_bytes)
    }

    pub(super) fn keep_ballast(&self) -> Result<()> {
        let (path, free, reserve) = (self.member.data.join(BALLAST), self.space()?.free, self.disk_reserve_bytes);
        if free < reserve / 2 && fs::remove_file(&path).is_ok() {
            tracing::warn!(free_bytes = free, "deleted the ballast, to make room");
        } else if free > reserve.saturating_mul(2) && !path.exists() {
            // Not every file system can, and the voter works without.
            File::create(path).map(|file| fallocate(file, FallocateFlags::empty(), 0, reserve / 2)).ok();
        }
        Ok(())
    }
}
