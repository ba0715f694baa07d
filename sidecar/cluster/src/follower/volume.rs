//! Looks after a sidecar's own volume: gives back the space of deleted rows, and returns to the volume once it is no longer full.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_store::{Fault, Store};

use super::local::Local;
use super::opening::unless_full;
use crate::member::replica::SWEEP_INTERVAL;

/// With less free space, garbage is swept at once.
const NEARLY_FULL_BYTES: u64 = 64 << 20;
/// Without a change for this long, all garbage has settled.
const AT_REST_AFTER: Duration = Duration::from_secs(3);
const AT_REST_INTERVAL: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// When to try the volume again. The pause doubles with each return, in case it is the tables themselves that do not fit.
struct Retry {
    pause: Duration,
    due: Instant,
}

pub struct Volume {
    local: Arc<Local>,
    retry: Mutex<Retry>,
}

impl Volume {
    pub fn new(local: Arc<Local>) -> Volume {
        Volume { local, retry: Mutex::new(Retry { pause: FIRST_PAUSE, due: Instant::now() }) }
    }

    /// Never returns.
    pub async fn keep_sweeping(&self) {
        let mut published = self.local.replica.subscribe();
        let mut changed_at = Instant::now();
        loop {
            let is_full = self
                .local
                .environment()
                .disk
                .volume(&self.local.data)
                .is_ok_and(|volume| volume.free < NEARLY_FULL_BYTES);
            if self.local.replica.sweep(is_full).await {
                continue;
            }
            let pause = if changed_at.elapsed() < AT_REST_AFTER { Duration::ZERO } else { AT_REST_INTERVAL };
            if tokio::time::timeout(pause, published.changed()).await.is_ok() {
                changed_at = Instant::now();
            }
            tokio::time::sleep(SWEEP_INTERVAL).await;
        }
    }

    /// For the feed's task, while it has a voter to fetch the tables from.
    pub async fn return_if_due(&self) -> Result<(), Fault> {
        if !self.local.view().is_volatile() || Instant::now() < self.retry.lock().due {
            return Ok(());
        }
        let has_returned = self.local.replica.with_store(Store::return_to_disk).await?;
        let mut retry = self.retry.lock();
        if !has_returned {
            retry.due = Instant::now() + FIRST_PAUSE;
            return Ok(());
        }
        retry.pause = (2 * retry.pause).min(LONGEST_PAUSE);
        retry.due = Instant::now() + retry.pause;
        tracing::info!("this sidecar's volume has room again, and takes the copy back");
        unless_full(self.local.identity.get().save_in(&self.local.data, self.local.environment()))
            .and_then(|()| self.local.vouch_for_copy())
    }
}
