//! A voter: a Raft member that holds every table on disk, and serves the feed.

mod admin;
mod backups;
mod chores;
mod consensus;
mod eligibility;
mod feed;
mod first_release;
mod followers;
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
mod upgrade;
mod upkeep;

pub use eligibility::Eligibility;
pub use opening::Opened;

pub use quarantine::Quarantine;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use openraft::ReadPolicy;
use openraft::async_runtime::WatchReceiver;
use podtable_environment::{Environment, Listener, Volume};
use podtable_rpc::Dialer;
use podtable_rpc::wire::Pulse;
use podtable_store::{Store, View};
use tokio::sync::{Semaphore, watch};
use tonic::Status;

use self::succession::Succession;
use crate::member::clock::Clock;
use crate::member::identity::IdentityFile;
use crate::member::replica::Replica;
use crate::member::{MemberConfig, Profile, STALE_AFTER};
use crate::raft::{Contact, Log, Metrics, Others, Raft};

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
    id: u64,
    store_id: String,
    identity: IdentityFile,
    config: VoterConfig,
    profile: Profile,
    dialer: Dialer,
    succession: Succession,
    roster: roster::Roster,
    raft: Raft,
    log: Log,
    replica: Arc<Replica>,
    clock: Arc<Clock>,
    contact: Arc<Contact>,
    /// Who leads and who votes. Its other fields are filled in as it is sent.
    news: watch::Sender<Pulse>,
    eligibility: Arc<Eligibility>,
    others: Arc<Others>,
    account: space::Account,
    followers: followers::Followers,
    proposed_bytes: Semaphore,
    receiving_snapshot: Semaphore,
    backups: Semaphore,
}

impl Voter {
    /// Serves until the process should start again, or something fails that only a restart can cure.
    pub async fn run(self: &Arc<Self>, listener: Listener) -> Result<()> {
        let service = service::Service(self.clone());
        let member = &self.config.member;
        let serving = podtable_rpc::serve(listener, self.store_id.clone(), member.credential_source(), service);
        let ended = tokio::select! {
            served = serving => served.map_err(Into::into),
            watched = self.watch_raft() => watched,
            done = self.do_chores() => done,
            rolled = self.drive_rollouts() => rolled,
            tidied = self.keep_tidy() => tidied,
            swept = self.keep_sweeping() => swept,
            Err(error) = self.verify() => Err(error),
            () = self.keep_reporting() => Ok(()),
            () = self.replica.keep_scrubbing(member.scrub_interval) => Ok(()),
            () = self.succession.prepared() => Ok(()),
        };
        // Starting again reads all files back, and puts the voter in quarantine if they are wrong.
        let damage = self.replica.damage.lock().clone();
        damage.map_or(ended, |cause| {
            tracing::error!(cause, "this voter's files may be damaged");
            Ok(())
        })
    }

    /// Passes the lead on, so that stopping causes no election. [`Voter::run`] must go on meanwhile.
    pub async fn step_aside(&self) {
        self.raft.runtime_config().elect(false);
        if self.raft.is_leader() && self.raft.voter_ids().count() > 1 {
            match self.hand_over(&self.raft.voter_ids().collect::<Vec<_>>()).await {
                Ok(()) => tracing::info!("handed the lead over"),
                Err(status) => tracing::warn!(cause = status.message(), "could not hand the lead over"),
            }
        }
    }

    pub async fn close(&self) -> Result<()> {
        self.raft.shutdown().await?;
        self.replica.with_store(Store::durable_view).await?;
        self.replica.stop_compacting().await;
        Ok(())
    }

    /// Whether this voter counts towards the majority and is current, so that another may be taken down.
    pub fn is_ready(&self) -> bool {
        self.raft.voter_ids().any(|id| id == self.id) && self.contact.age().is_some_and(|age| age < 2 * STALE_AFTER)
    }

    pub fn is_leader(&self) -> bool {
        self.raft.is_leader()
    }

    pub fn view(&self) -> Arc<View> {
        self.replica.view()
    }

    pub fn follower_count(&self) -> usize {
        self.followers.count()
    }

    pub fn figures(&self) -> VoterFigures {
        let (term, unapplied) = self.inspect(|metrics| {
            (
                metrics.current_term,
                metrics.last_log_index.unwrap_or(0).saturating_sub(metrics.last_applied.map_or(0, |id| id.index)),
            )
        });
        let Volume { free, total } = self.config.volume().unwrap_or_default();
        VoterFigures {
            term,
            unapplied,
            age: self.contact.age(),
            log_bytes: self.log.size().bytes(),
            free_bytes: free,
            volume_bytes: total,
        }
    }

    fn environment(&self) -> &Environment {
        &self.config.member.environment
    }

    fn inspect<T>(&self, look: impl FnOnce(&Metrics) -> T) -> T {
        look(&self.raft.metrics().borrow_watched())
    }

    fn require_lead(&self) -> Result<(), Status> {
        let lease = Duration::from_millis(self.raft.config().election_timeout_max);
        self.inspect(confirmed_as_leader)
            .filter(|age| *age <= lease && self.dialer.epoch.superseded_by().is_none())
            .map(drop)
            .ok_or_else(not_leader)
    }

    /// A view with every write that was acknowledged before this call. Only a leader with a majority gives one.
    async fn linearized_view(&self) -> Result<Arc<View>, Status> {
        self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await.map_err(|_| not_leader())?;
        Ok(self.replica.view())
    }
}

/// A voter's name is the first label of its address.
fn name_at(address: &str) -> &str {
    address.split(['.', ':']).next().unwrap_or(address)
}

fn not_leader() -> Status {
    Status::failed_precondition("this voter does not lead a majority")
}

/// How long ago a majority last accepted this voter as leader.
fn confirmed_as_leader(metrics: &Metrics) -> Option<Duration> {
    use openraft::Instant;
    if !metrics.state.is_leader() {
        return None;
    }
    // A sole voter is its own majority, and exchanges no heartbeats that would renew the time.
    if metrics.membership_config.membership().voter_ids().eq([metrics.id]) {
        return Some(Duration::ZERO);
    }
    metrics.last_quorum_acked.map(|at| at.into_inner().elapsed())
}

/// The other members that have answered this leader lately, each with the last index that it is known to have.
fn responsive_members(metrics: &Metrics, within: Duration) -> Vec<(u64, Option<u64>)> {
    use openraft::Instant;
    let (Some(heartbeats), Some(replication)) = (&metrics.heartbeat, &metrics.replication) else { return Vec::new() };
    let answered =
        |id: &u64| heartbeats.get(id).copied().flatten().is_some_and(|at| at.into_inner().elapsed() < within);
    let others = replication.iter().filter(|(id, _)| **id != metrics.id && answered(id));
    others.map(|(id, matched)| (*id, matched.map(|matched| matched.index))).collect()
}
