//! A voter: a Raft member that holds every table on disk, and serves the feed.

mod admin;
mod admission;
mod backups;
mod chores;
mod consensus;
mod data_path;
mod feed;
mod first_release;
mod followers;
mod group;
mod losses;
mod opening;
mod proposing;
mod quarantine;
mod refounding;
mod rollouts;
mod roster;
mod service;
mod space;
mod succession;
mod topology;
mod upgrade;
mod upkeep;
mod verification;

pub use opening::Opened;

pub use quarantine::Quarantine;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, TryFutureExt};
use podtable_environment::{Environment, Listener, Volume};
use podtable_model::StoreVersion;
use podtable_rpc::Dialer;
use podtable_rpc::framed::Handler;
use podtable_store::{Store, View};
use tokio::sync::Semaphore;
use tonic::Status;

use self::group::{Group, confirmed_as_leader, not_leader};
use self::succession::Succession;
use crate::member::clock::Clock;
use crate::member::identity::IdentityFile;
use crate::member::{MemberConfig, Profile, STALE_AFTER};

pub struct VoterConfig {
    pub member: MemberConfig,
    /// How much of the Raft log to keep, and as much again of the feed's history.
    pub history_bytes: u64,
    /// The least free space with which anything but deletes is accepted.
    pub disk_reserve_bytes: u64,
}

pub struct VoterFigures {
    pub term: u64,
    /// Entries that are in its log and not yet in its tables.
    pub unapplied: u64,
    /// Since it was last known to have every committed change.
    pub age: Option<Duration>,
    pub log_bytes: u64,
    pub free_bytes: u64,
    pub volume_bytes: u64,
}

pub struct Voter {
    store_id: String,
    /// Random for each run of the process.
    run_id: u64,
    identity: IdentityFile,
    config: VoterConfig,
    profile: Profile,
    dialer: Dialer,
    clock: Arc<Clock>,
    group: Group,
    succession: Succession,
    roster: roster::Roster,
    account: space::Account,
    followers: followers::Followers,
    excerpts: feed::Excerpts,
    backups: Semaphore,
    is_leaving: AtomicBool,
}

impl Voter {
    /// Serves until the process should start again, or something fails that only a restart can cure.
    pub async fn run(self: &Arc<Self>, listener: Listener) -> Result<()> {
        let service = service::Service(self.clone());
        let member = &self.config.member;
        let data_path = (member.speaks > StoreVersion::FIRST).then(|| self.clone() as Arc<dyn Handler>);
        let serving =
            podtable_rpc::serve(listener, self.store_id.clone(), member.credential_source(), service, data_path);
        let replica = &self.group.replica;
        // Each is polled only when it has been woken. The first to end, ends all.
        let parts = [
            serving.err_into().boxed(),
            self.watch_raft().boxed(),
            self.do_chores().boxed(),
            self.drive_rollouts().boxed(),
            self.keep_tidy().boxed(),
            self.keep_sweeping().boxed(),
            replica.keep_writing_back().err_into().boxed(),
            self.verify().and_then(|()| std::future::pending()).boxed(),
            self.keep_reporting().map(Ok).boxed(),
            replica.keep_scrubbing(member.scrub_interval).map(Ok).boxed(),
            self.succession.prepared().map(Ok).boxed(),
        ];
        let ended = FuturesUnordered::from_iter(parts).next().await.unwrap_or(Ok(()));
        // Starting again reads all files back, and puts the voter in quarantine if they are wrong.
        let damage = self.group.replica.damage.lock().clone();
        damage.map_or(ended, |cause| {
            tracing::error!(cause, "this voter's files may be damaged");
            Ok(())
        })
    }

    /// Passes the lead on, so that stopping causes no election. [`Voter::run`] must go on meanwhile.
    pub async fn step_aside(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
        self.group.raft.runtime_config().elect(false);
        if self.group.raft.is_leader() && self.group.raft.voter_ids().count() > 1 {
            match self.group.hand_over(&self.group.raft.voter_ids().collect::<Vec<_>>()).await {
                Ok(()) => tracing::info!("handed the lead over"),
                Err(status) => tracing::warn!(cause = status.message(), "could not hand the lead over"),
            }
        }
    }

    pub async fn close(&self) -> Result<()> {
        self.group.raft.shutdown().await?;
        self.group.replica.with_store(Store::durable_view).await?;
        self.group.replica.stop_compacting().await;
        Ok(())
    }

    /// Whether this voter counts towards the majority and is current, so that another may be taken down.
    pub fn is_ready(&self) -> bool {
        self.group.raft.voter_ids().any(|id| id == self.group.id)
            && self.group.contact.age().is_some_and(|age| age < 2 * STALE_AFTER)
    }

    pub fn is_leader(&self) -> bool {
        self.group.raft.is_leader()
    }

    pub fn view(&self) -> Arc<View> {
        self.group.replica.view()
    }

    pub fn follower_count(&self) -> usize {
        self.followers.count()
    }

    pub fn figures(&self) -> VoterFigures {
        let (term, unapplied) = self.group.inspect(|metrics| {
            (
                metrics.current_term,
                metrics.last_log_index.unwrap_or(0).saturating_sub(metrics.last_applied.map_or(0, |id| id.index)),
            )
        });
        let Volume { free, total } = self.config.volume().unwrap_or_default();
        VoterFigures {
            term,
            unapplied,
            age: self.group.contact.age(),
            log_bytes: self.group.log.size().bytes(),
            free_bytes: free,
            volume_bytes: total,
        }
    }

    fn environment(&self) -> &Environment {
        &self.config.member.environment
    }

    fn require_lead(&self) -> Result<(), Status> {
        let lease = Duration::from_millis(self.group.raft.config().election_timeout_max);
        self.group
            .inspect(confirmed_as_leader)
            .filter(|age| *age <= lease && self.dialer.epoch.superseded_by().is_none())
            .map(drop)
            .ok_or_else(not_leader)
    }
}
