//! Tells the leader that this sidecar is there and what it holds, and acts on the answer.

use std::time::{Duration, Instant};

use podtable_rpc::wire::{MemberReport, Rebuild};
use podtable_store::{Fault, Store};

use super::Follower;
use crate::member::REPORT_INTERVAL;
use crate::replica::blocking;

const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// A copy that is wrong again so soon has its fault from elsewhere, and fetching it over and over would cure nothing.
const REBUILD_INTERVAL: Duration = Duration::from_secs(60);
const REBUILD_REPORTED_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Standing {
    skew_ms: i64,
    disk_full: bool,
    leader_has_room: bool,
    rebuilt: Option<(Instant, Rebuild)>,
}

impl Standing {
    pub fn after(damage: Option<String>, time: u64) -> Standing {
        let rebuilt =
            damage.inspect(|cause| tracing::error!(cause, "this sidecar's copy is wrong, and is fetched again"));
        Standing { rebuilt: rebuilt.map(|cause| (Instant::now(), Rebuild { time, cause })), ..Standing::default() }
    }

    fn rebuilt_within(&self, time: Duration) -> Option<Rebuild> {
        self.rebuilt.clone().filter(|(at, _)| at.elapsed() < time).map(|(_, rebuild)| rebuild)
    }
}

impl Follower {
    /// How far this pod's wall clock is ahead of the voters'. Nothing depends on it.
    pub fn clock_skew_ms(&self) -> i64 {
        self.standing.lock().skew_ms
    }

    /// The leader's.
    pub(super) fn is_disk_full(&self) -> bool {
        self.standing.lock().disk_full
    }

    /// The leader, once each time that it has offered its feed.
    pub(super) fn take_offer(&self) -> Option<String> {
        std::mem::take(&mut self.standing.lock().leader_has_room).then(|| self.leader()).flatten()
    }

    /// How many other sidecars it would look for if it were cut off.
    pub fn peer_count(&self) -> usize {
        self.peers.nearest_to("").len()
    }

    pub(super) async fn keep_reporting(&self) -> Result<(), Fault> {
        loop {
            let rebuild = self.standing.lock().rebuilt_within(REBUILD_REPORTED_FOR);
            let report = || MemberReport {
                address: self.address.clone(),
                rebuild: rebuild.clone(),
                pins: self.pins.clone().into_iter().collect(),
                ..self.profile.report(&self.clock, &self.view())
            };
            let reporting =
                self.call_leader(REPORT_INTERVAL, |mut leader| async move { leader.report(report()).await });
            let Ok(reply) = reporting.await else {
                tokio::time::sleep(RETRY_PAUSE).await;
                continue;
            };
            self.note_reported();
            self.standing.lock().skew_ms = reply.skew_ms;
            self.standing.lock().disk_full = reply.disk_full;
            self.standing.lock().leader_has_room = reply.has_room;
            if let Some(cause) = reply.wrong {
                self.replica.damage.lock().get_or_insert(cause);
            }
            if let Some(save) = self.peers.hear(reply.peers) {
                blocking(save).await?;
            }
            tokio::time::sleep(REPORT_INTERVAL).await;
        }
    }

    /// For the feed's task, while it has a voter to fetch from. Whether it has started the copy afresh.
    pub(super) async fn rebuild_if_wrong(&self) -> Result<bool, Fault> {
        if self.replica.damage.lock().is_none() || self.standing.lock().rebuilt_within(REBUILD_INTERVAL).is_some() {
            return Ok(false);
        }
        self.replica.with_store(Store::rebuild).await?;
        *self.standing.lock() = Standing::after(self.replica.damage.lock().take(), self.clock.now());
        Ok(true)
    }
}
