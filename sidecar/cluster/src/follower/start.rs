//! Decides when a sidecar that has just started may answer, and when it is ready.

use std::time::Duration;

use anyhow::Result;
use podtable_store::{Fault, TableCopy};

use super::opening::unless_full;
use super::{Follower, Phase};
use crate::member::STALE_AFTER;

pub const BOOT_FILE: &str = "boot-id";
const RETRY_PAUSE: Duration = Duration::from_millis(25);

impl Follower {
    pub(super) async fn start(&self) -> Result<()> {
        // The copy is not synced. It outlives a crash of this process, but after one of the machine it may have gone
        // back in time, and must not be served before it has caught up.
        let boot_file = self.data.join(BOOT_FILE);
        let boot_id = self.environment().time.boot_id();
        let trusted = boot_id.is_some() && std::fs::read(&boot_file).ok() == boot_id && self.view().has_catalog();
        tokio::select! {
            () = self.catch_up_at_last() => {}
            () = tokio::time::sleep(STALE_AFTER), if trusted => tracing::warn!("no leader answers; serving the old copy"),
        }
        if !trusted {
            self.vouch_for_copy()?;
        }
        self.phase.send_replace(Phase::Serving);

        let is_fetching = |copy: &TableCopy| copy.loaded_through.is_some();
        self.replica.subscribe().wait_for(|_| !self.view().tables().any(is_fetching)).await?;
        for (name, version) in &self.pins {
            let is_served = |_: &u64| {
                self.view().table(name).is_ok_and(|copy| {
                    let definition = copy.table.definition();
                    // The leader takes an older version up again when it hears of the pin, which a cut-off pod cannot wait for.
                    (definition.served.contains(version) && !definition.is_building_for(*version))
                        || (self.is_cut_off() && definition.speaks(*version))
                })
            };
            if !is_served(&0) {
                tracing::info!(table = name, version, "waiting for the version that this pod pins");
            }
            self.replica.subscribe().wait_for(is_served).await?;
        }
        tracing::info!(revision = self.view().revision(), "ready");
        self.phase.send_replace(Phase::Ready);
        Ok(())
    }

    /// Records that the copy on the volume has caught up during this boot.
    pub(super) fn vouch_for_copy(&self) -> Result<(), Fault> {
        if self.view().is_volatile() {
            return Ok(());
        }
        let boot_id = self.environment().time.boot_id().unwrap_or_default();
        unless_full(self.environment().disk.write_durably(&self.data.join(BOOT_FILE), &boot_id))
    }

    async fn catch_up_at_last(&self) {
        while !self.catch_up().await.is_ok_and(|view| view.has_catalog()) || self.is_cut_off() {
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}
