//! Tells the leader that this sidecar is there and what it holds, and acts on the answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::{Code, Error, StoreVersion};
use podtable_rpc::wire::{Loss, MemberReport, Rebuild, ReportReply};
use podtable_store::{Fault, Store};

use super::connectivity::Connectivity;
use super::island::Peers;
use super::leases::Leases;
use super::link::Link;
use super::local::Local;
use super::opening::unless_full;
use crate::member::{REPORT_INTERVAL, encoded};

const RETRY_PAUSE: Duration = Duration::from_millis(50);
const SIGN_OFF_WAIT: Duration = Duration::from_millis(500);
/// A copy that is wrong again so soon has its fault from elsewhere, and fetching it over and over would cure nothing.
const REBUILD_INTERVAL: Duration = Duration::from_secs(60);
const REBUILD_REPORTED_FOR: Duration = Duration::from_secs(600);

/// What the leader has last said of this sidecar and the store.
#[derive(Default)]
struct Standing {
    skew_ms: i64,
    disk_full: bool,
    leader_has_room: bool,
    leader_wants_figures: bool,
    rebuilt: Option<(Instant, Rebuild)>,
    store_version: u32,
    held_back_by: Vec<String>,
    loss: Option<Loss>,
}

impl Standing {
    fn after(damage: Option<String>, time: u64) -> Standing {
        let rebuilt =
            damage.inspect(|cause| tracing::error!(cause, "this sidecar's copy is wrong, and is fetched again"));
        Standing { rebuilt: rebuilt.map(|cause| (Instant::now(), Rebuild { time, cause })), ..Standing::default() }
    }

    fn rebuilt_within(&self, time: Duration) -> Option<Rebuild> {
        self.rebuilt.clone().filter(|(at, _)| at.elapsed() < time).map(|(_, rebuild)| rebuild)
    }
}

pub struct Reporter {
    local: Arc<Local>,
    link: Arc<Link>,
    connectivity: Arc<Connectivity>,
    peers: Arc<Peers>,
    leases: Arc<Leases>,
    standing: Mutex<Standing>,
    /// It has seen writes that the store has lost. Apart from `standing`, since each read asks.
    is_halted: AtomicBool,
    has_left: AtomicBool,
}

impl Reporter {
    /// `damage` is what was found wrong with the copy as it was opened.
    pub fn new(
        local: Arc<Local>,
        link: Arc<Link>,
        connectivity: Arc<Connectivity>,
        peers: Arc<Peers>,
        leases: Arc<Leases>,
        damage: Option<String>,
    ) -> Reporter {
        let standing = Mutex::new(Standing::after(damage, local.clock.now()));
        Reporter { local, link, connectivity, peers, leases, standing, is_halted: false.into(), has_left: false.into() }
    }

    /// How far this pod's wall clock is ahead of the voters'. Nothing depends on it.
    pub fn clock_skew_ms(&self) -> i64 {
        self.standing.lock().skew_ms
    }

    /// As far as this sidecar has heard.
    pub fn store_version(&self) -> StoreVersion {
        StoreVersion::from_wire(self.standing.lock().store_version)
    }

    pub fn hear_store_version(&self, number: u32) -> Result<(), Fault> {
        let mut standing = self.standing.lock();
        if number <= standing.store_version {
            return Ok(());
        }
        standing.store_version = number;
        drop(standing);
        // Later voters send this sidecar only what it knows.
        let in_the_folder = StoreVersion::from_wire(number).min(StoreVersion::LATEST);
        if self.local.view().is_volatile() {
            Ok(())
        } else {
            unless_full(self.local.identity.raise_format(in_the_folder))
        }
    }

    /// Refuses `what` until the store has that version, since an older leader would drop what it does not know.
    pub fn require_store_version(&self, needed: StoreVersion, what: &str) -> Result<(), Error> {
        // The folder remembers it for a sidecar that starts while it is cut off.
        if self.store_version().max(self.local.identity.format()) >= needed {
            return Ok(());
        }
        Err(needed.awaited_for(what, &self.standing.lock().held_back_by))
    }

    /// Fails while this sidecar has writes that the store has lost.
    pub fn require_no_loss(&self) -> Result<(), Error> {
        if !self.is_halted.load(Ordering::Relaxed) {
            return Ok(());
        }
        let Loss { seen, kept, .. } = self.standing.lock().loss.clone().unwrap_or_default();
        Err(Code::Unavailable.because(format!(
            "this pod has seen revision {seen}, but the store has lost the writes after {}; see `podtable recover`",
            kept.unwrap_or(0)
        )))
    }

    fn hear_of_loss(&self, loss: Option<Loss>) {
        let is_halted = loss.is_some();
        self.standing.lock().loss = loss;
        self.leases.set_halted(is_halted);
        if !self.is_halted.swap(is_halted, Ordering::Relaxed)
            && let Err(error) = self.require_no_loss()
        {
            tracing::error!("this sidecar stops serving: {error}");
        }
    }

    /// The leader's.
    pub fn is_disk_full(&self) -> bool {
        self.standing.lock().disk_full
    }

    /// The leader, once each time that it has offered its feed.
    pub fn take_offer(&self) -> Option<String> {
        std::mem::take(&mut self.standing.lock().leader_has_room).then(|| self.link.leader()).flatten()
    }

    /// How many other sidecars it would look for if it were cut off.
    pub fn peer_count(&self) -> usize {
        self.peers.nearest_to("").len()
    }

    async fn report(&self) -> Option<ReportReply> {
        let rebuild = self.standing.lock().rebuilt_within(REBUILD_REPORTED_FOR);
        let wants_figures = self.standing.lock().leader_wants_figures;
        let report = |leader: &str| MemberReport {
            address: self.local.address.clone(),
            rebuild: rebuild.clone(),
            pins: self.local.pins.clone().into_iter().collect(),
            figures: encoded(wants_figures.then(|| self.local.figures())),
            has_left: self.has_left.load(Ordering::Relaxed),
            ..self.local.profile.report(&self.local.clock, &self.local.view(), leader)
        };
        let reporting = self.link.call_leader(REPORT_INTERVAL, |leader| async move {
            self.local.dialer.data_path(&leader).report(report(&leader)).await
        });
        reporting.await.ok()
    }

    /// Tells the leader, if that is quickly done, not to miss this sidecar.
    pub async fn sign_off(&self) {
        self.has_left.store(true, Ordering::Relaxed);
        tokio::time::timeout(SIGN_OFF_WAIT, self.report()).await.ok();
    }

    pub async fn run(&self) -> Result<(), Fault> {
        loop {
            let Some(reply) = self.report().await else {
                tokio::time::sleep(RETRY_PAUSE).await;
                continue;
            };
            self.connectivity.note_reported();
            self.standing.lock().skew_ms = reply.skew_ms;
            self.standing.lock().disk_full = reply.disk_full;
            self.standing.lock().leader_has_room = reply.has_room;
            self.standing.lock().leader_wants_figures = reply.wants_figures;
            self.standing.lock().held_back_by = reply.held_back_by;
            self.hear_of_loss(reply.loss);
            if let Some(cause) = reply.wrong {
                self.local.replica.damage.lock().get_or_insert(cause);
            }
            if let Some(save) = self.peers.hear(reply.peers, self.local.environment().disk.clone()) {
                unless_full(self.local.environment().blocking(save).await)?;
            }
            tokio::time::sleep(REPORT_INTERVAL).await;
        }
    }

    /// For the feed's task, while it has a voter to fetch from. Whether it has started the copy afresh.
    pub async fn rebuild_if_wrong(&self) -> Result<bool, Fault> {
        if self.local.replica.damage.lock().is_none() || self.standing.lock().rebuilt_within(REBUILD_INTERVAL).is_some()
        {
            return Ok(false);
        }
        self.local.replica.with_store(Store::rebuild).await?;
        let rebuilt = Standing::after(self.local.replica.damage.lock().take(), self.local.clock.now()).rebuilt;
        self.standing.lock().rebuilt = rebuilt;
        Ok(true)
    }
}
