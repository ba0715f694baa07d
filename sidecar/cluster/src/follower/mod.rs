//! A sidecar's side of replication. It is no Raft member: it follows any voter's feed, and sends writes to the leader.
//!
//! Reads never go back in time and see every write acknowledged here, because nothing is answered, whoever computed it,
//! until the local copy has reached the answer's revision.

pub(crate) mod batcher;
pub(crate) mod connectivity;
mod drain;
mod feed;
pub(crate) mod intake;
mod island;
mod leaving;
pub(crate) mod link;
mod opening;
mod overlay_cursor;
mod peers;
mod read_index;
mod reads;
mod recent;
mod report;
mod search;
mod service;
mod start;
mod volume;
mod wakeups;
mod watch;

pub use intake::Written;
pub use overlay_cursor::Covers;
pub use reads::Freshness;
pub use watch::{Horizon, Needs, Watch, WatchEvent};

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use podtable_environment::{Environment, Instant, Listener};
use podtable_model::{Labels, Pins};
use podtable_rpc::{CredentialSource, Dialer, Role};
use podtable_store::{Budget, View};
use tokio::sync::Semaphore;
use tokio::sync::watch::Sender;

use crate::member::clock::Clock;
use crate::member::identity::IdentityFile;
use crate::member::replica::Replica;
use crate::member::{MemberConfig, Profile, STALE_AFTER};

pub struct FollowerConfig {
    pub member: MemberConfig,
    /// Where to look for voters. A name may stand for several addresses.
    pub seeds: Vec<String>,
    /// The pod's labels, which decide what it holds.
    pub labels: Labels,
    /// Where other sidecars reach this one.
    pub address: Option<SocketAddr>,
    pub pins: Pins,
}

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
enum Phase {
    Starting,
    /// Requests can be answered, through a voter for the tables that are still being fetched.
    Serving,
    /// Every table that is placed here has arrived, and serves the version that the pod pins. A sidecar stays ready when it is cut off.
    Ready,
}

pub struct Follower {
    store_id: String,
    identity: IdentityFile,
    data: PathBuf,
    credentials: CredentialSource,
    read_only: bool,
    seeds: Vec<String>,
    dialer: Dialer,
    replica: Arc<Replica>,
    clock: Arc<Clock>,
    phase: Sender<Phase>,
    /// The leader's address, while a voter that is in touch with it says so.
    leader: Sender<Option<String>>,
    /// The address of the voter whose feed is being followed.
    source: Sender<Option<String>>,
    /// The addresses of all voters, as last heard.
    voters: Mutex<Vec<String>>,
    new_labels: Mutex<Option<Labels>>,
    recent: Mutex<recent::Recent>,
    wakeups: wakeups::Wakeups,
    watch_checks: Semaphore,
    /// When this copy was last known to be current; at first, when the process started.
    current_at: Mutex<Instant>,
    writes: batcher::Queue,
    read_indexes: read_index::Queue,
    profile: Profile,
    pins: Pins,
    /// Absent on a pod that may not write, as it could never send an island's writes on.
    address: Option<String>,
    scrub_interval: Duration,
    touch: connectivity::Touch,
    peers: peers::Peers,
    standing: Mutex<report::Standing>,
    outbox: intake::Intake,
    drain: drain::Schedule,
    volume_retry: Mutex<volume::Retry>,
    is_leaving: AtomicBool,
    /// It has seen writes that the store has lost. Apart from `standing`, since each read asks.
    is_halted: AtomicBool,
}

impl Follower {
    pub fn open(config: FollowerConfig) -> Result<Arc<Follower>> {
        let FollowerConfig { member, seeds, labels, address, pins } = config;
        let profile = Profile::new(&member.name);
        let credentials = member.credential_source();
        let data = member.data.clone();
        let own = credentials.load()?;
        let (store, identity) = opening::open_folder(&member, &own.store_id, &labels)?;
        let view = store.view();
        let clock = Arc::new(Clock::open(&data, member.environment.clone()));
        let read_only = own.is_for(Role::Reader);
        tracing::info!(
            store_id = own.store_id,
            revision = view.revision(),
            outbox = view.outbox().len(),
            "sidecar opened"
        );
        Ok(Arc::new(Follower {
            store_id: own.store_id.clone(),
            dialer: member.dialer(&own.store_id, view.epoch()),
            identity,
            credentials,
            read_only,
            profile,
            pins,
            address: address.filter(|_| !read_only).map(|address| address.to_string()),
            scrub_interval: member.scrub_interval,
            touch: connectivity::Touch::new(view.revision()),
            peers: peers::Peers::open(&data),
            standing: Mutex::new(report::Standing::after(store.damage_found.clone(), clock.now())),
            outbox: intake::Intake::new(member.environment.new_id()),
            drain: drain::Schedule::default(),
            volume_retry: Mutex::new(volume::Retry::new()),
            is_leaving: AtomicBool::new(false),
            is_halted: AtomicBool::new(false),
            seeds,
            replica: Replica::new(store),
            clock,
            data,
            phase: Sender::new(Phase::Starting),
            leader: Sender::new(None),
            source: Sender::new(None),
            voters: Mutex::default(),
            new_labels: Mutex::default(),
            recent: Mutex::new(recent::Recent::starting_at(view.revision())),
            wakeups: wakeups::Wakeups::default(),
            watch_checks: Semaphore::new(watch::CHECKS_AT_ONCE),
            current_at: Mutex::new(Instant::now()),
            writes: batcher::Queue::new(),
            read_indexes: read_index::Queue::new(),
        }))
    }

    /// Follows the store until something fails that only a restart can cure.
    pub async fn run(self: &Arc<Self>, listener: Option<Listener>) -> Result<()> {
        let upkeep = async { tokio::join!(self.replica.keep_scrubbing(self.scrub_interval), self.keep_sweeping()) };
        let background = async {
            Ok(tokio::join!(
                self.send_writes(),
                self.fetch_read_indexes(),
                self.keep_draining(),
                self.keep_waking_watches(),
                upkeep
            ))
        };
        let splits = async {
            Ok(tokio::try_join!(self.keep_outbox(), self.keep_touch(), self.keep_island(), self.keep_reporting())?)
        };
        tokio::try_join!(self.follow(), self.start(), self.serve(listener), background, splits).map(drop)
    }

    /// Takes effect with the feed's next message. Only the feed's task moves tables, so that what it has asked for
    /// and what the copy needs cannot part ways in between.
    pub fn relabel(&self, labels: Labels) {
        *self.new_labels.lock() = Some(labels);
    }

    pub fn is_ready(&self) -> bool {
        *self.phase.borrow() == Phase::Ready && !self.is_halted.load(Ordering::Relaxed)
    }

    /// For how long this copy may have missed changes, once that is long enough to matter.
    pub fn staleness(&self) -> Option<Duration> {
        Some(self.current_at.lock().elapsed()).filter(|age| *age >= STALE_AFTER)
    }

    /// Store time, in milliseconds.
    pub fn now(&self) -> u64 {
        self.clock.now()
    }

    /// How far this pod's wall clock is ahead of store time.
    pub fn wall_clock_lead(&self) -> i64 {
        self.clock.wall_clock_lead()
    }

    pub fn store_id(&self) -> &str {
        &self.store_id
    }

    pub fn data_folder(&self) -> &Path {
        &self.data
    }

    pub fn environment(&self) -> &Environment {
        self.replica.environment()
    }

    pub fn budget(&self) -> &Budget {
        self.replica.budget()
    }

    pub fn name(&self) -> &str {
        &self.profile.name
    }

    pub fn pins(&self) -> &Pins {
        &self.pins
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    pub fn leader(&self) -> Option<String> {
        self.leader.borrow().clone()
    }

    pub fn source(&self) -> Option<String> {
        self.source.borrow().clone()
    }

    pub fn view(&self) -> Arc<View> {
        self.replica.view()
    }
}

/// Wakes those who watch `channel` only if `value` is new.
fn announce<T: PartialEq>(channel: &Sender<T>, value: T) {
    channel.send_if_modified(|current| std::mem::replace(current, value) != *current);
}
