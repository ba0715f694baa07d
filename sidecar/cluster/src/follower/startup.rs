//! Decides when a sidecar that has just started may answer, and when it is ready.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use podtable_model::{Code, Error};
use podtable_store::TableCopy;
use tokio::sync::watch::Sender;

use super::connectivity::Connectivity;
use super::local::Local;
use super::opening::BOOT_FILE;
use super::read_index::ReadIndex;
use crate::member::STALE_AFTER;
use crate::member::replica::READ_WAIT;

const RETRY_PAUSE: Duration = Duration::from_millis(25);

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
enum Phase {
    Starting,
    /// Requests can be answered, through a voter for the tables that are still being fetched.
    Serving,
    /// Every table that is placed here has arrived, and serves the version that the pod pins. A sidecar stays ready when it is cut off.
    Ready,
}

pub struct Startup {
    local: Arc<Local>,
    connectivity: Arc<Connectivity>,
    read_index: Arc<ReadIndex>,
    phase: Sender<Phase>,
}

impl Startup {
    pub fn new(local: Arc<Local>, connectivity: Arc<Connectivity>, read_index: Arc<ReadIndex>) -> Startup {
        Startup { local, connectivity, read_index, phase: Sender::new(Phase::Starting) }
    }

    pub fn is_serving(&self) -> bool {
        *self.phase.borrow() > Phase::Starting
    }

    pub fn is_ready(&self) -> bool {
        *self.phase.borrow() == Phase::Ready
    }

    pub async fn await_serving(&self) -> Result<(), Error> {
        if self.is_serving() {
            return Ok(());
        }
        let mut phase = self.phase.subscribe();
        let serving = tokio::time::timeout(READ_WAIT, phase.wait_for(|phase| *phase > Phase::Starting)).await;
        serving.map(drop).map_err(|_| Code::Unavailable.because("this sidecar has not reached its store yet"))
    }

    /// Returns once the sidecar is ready.
    pub async fn run(&self) -> Result<()> {
        // The copy is not synced. It outlives a crash of this process, but after one of the machine it may have gone
        // back in time, and must not be served before it has caught up.
        let boot_file = self.local.data.join(BOOT_FILE);
        let boot_id = self.local.environment().time.boot_id();
        let trusted = boot_id.is_some() && std::fs::read(&boot_file).ok() == boot_id && self.local.view().has_catalog();
        tokio::select! {
            () = self.catch_up_at_last() => {}
            () = tokio::time::sleep(STALE_AFTER), if trusted => tracing::warn!("no leader answers; serving the old copy"),
        }
        if !trusted {
            self.local.vouch_for_copy()?;
        }
        self.phase.send_replace(Phase::Serving);

        let is_fetching = |copy: &TableCopy| copy.loaded_through.is_some();
        self.local.replica.subscribe().wait_for(|_| !self.local.view().tables().any(is_fetching)).await?;
        for (name, version) in &self.local.pins {
            let is_served = |_: &u64| {
                self.local.view().table(name).is_ok_and(|copy| {
                    let definition = copy.table.definition();
                    // The leader takes an older version up again when it hears of the pin, which a cut-off pod cannot wait for.
                    (definition.served.contains(version) && !definition.is_building_for(*version))
                        || (self.connectivity.is_cut_off() && definition.speaks(*version))
                })
            };
            if !is_served(&0) {
                tracing::info!(table = name, version, "waiting for the version that this pod pins");
            }
            self.local.replica.subscribe().wait_for(is_served).await?;
        }
        tracing::info!(revision = self.local.view().revision(), "ready");
        self.phase.send_replace(Phase::Ready);
        Ok(())
    }

    async fn catch_up_at_last(&self) {
        while !self.read_index.catch_up().await.is_ok_and(|view| view.has_catalog()) || self.connectivity.is_cut_off() {
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}
