//! Looks after a sidecar's own volume: gives back the space of deleted rows, and returns to the volume once it is no longer full.

use std::time::Duration;

use podtable_environment::Instant;
use podtable_store::{Fault, Store};

use super::Follower;
use super::opening::unless_full;
use crate::member::replica::SWEEP_INTERVAL;

/// With less free space, garbage is swept at once.
const NEARLY_FULL_BYTES: u64 = 64 << 20;
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// When to try the volume again. The pause doubles with each return, in case it is the tables themselves that do not fit.
pub struct Retry {
    pause: Duration,
    due: Instant,
}

impl Retry {
    pub fn new() -> Retry {
        Retry { pause: FIRST_PAUSE, due: Instant::now() }
    }
}

impl Follower {
    /// Never returns.
    pub(super) async fn keep_sweeping(&self) {
        loop {
            let is_full =
                self.environment().disk.volume(&self.data).is_ok_and(|volume| volume.free < NEARLY_FULL_BYTES);
            if !self.replica.sweep(is_full).await {
                tokio::time::sleep(SWEEP_INTERVAL).await;
            }
        }
    }

    /// For the feed's task, while it has a voter to fetch the tables from.
    pub(super) async fn return_to_volume_if_due(&self) -> Result<(), Fault> {
        if !self.view().is_volatile() || Instant::now() < self.volume_retry.lock().due {
            return Ok(());
        }
        let has_returned = self.replica.with_store(Store::return_to_disk).await?;
        let mut retry = self.volume_retry.lock();
        if !has_returned {
            retry.due = Instant::now() + FIRST_PAUSE;
            return Ok(());
        }
        retry.pause = (2 * retry.pause).min(LONGEST_PAUSE);
        retry.due = Instant::now() + retry.pause;
        tracing::info!("this sidecar's volume has room again, and takes the copy back");
        unless_full(self.identity.get().save_in(&self.data, self.environment())).and_then(|()| self.vouch_for_copy())
    }
}
