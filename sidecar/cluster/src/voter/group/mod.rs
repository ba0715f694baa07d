//! One Raft group, as one of its voters has it: the log, the tables that the log builds, and what is known of the other members.
//!
//! Nothing here is shared with another group. What belongs to the process, such as its volume, clock and connections, is the
//! [`super::Voter`]'s.

mod membership;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::raft::AppendEntriesRequest;
use openraft::{Config, ConfigError, ReadPolicy};
use podtable_rpc::Dialer;
use podtable_rpc::wire::Pulse;
use podtable_store::View;
use tokio::sync::{Semaphore, watch};
use tonic::Status;

use crate::member::clock::Clock;
use crate::member::replica::Replica;
use crate::raft::{self, Contact, Eligibility, Log, Machine, Metrics, Network, Others, Pace, Raft, Types};

/// Batches that wait for the log take no more than this together.
pub const PROPOSED_BYTES: usize = 64 << 20;

/// What a group is started from.
pub struct Parts {
    pub id: u64,
    pub config: Config,
    pub log: Log,
    pub replica: Arc<Replica>,
    pub eligibility: Eligibility,
    pub pace: Pace,
}

pub struct Group {
    /// This voter's, among the group's members.
    pub id: u64,
    pub raft: Raft,
    pub log: Log,
    pub replica: Arc<Replica>,
    pub contact: Arc<Contact>,
    pub eligibility: Arc<Eligibility>,
    pub others: Arc<Others>,
    /// Who leads and who votes. Its other fields are filled in as it is sent.
    pub news: watch::Sender<Pulse>,
    pub proposed_bytes: Semaphore,
    pub receiving_snapshot: Semaphore,
}

impl Group {
    /// Applies what the log has committed, and takes part in Raft from then on.
    pub async fn start(
        parts: Parts,
        dialer: Dialer,
        clock: Arc<Clock>,
    ) -> Result<Group, RaftError<Types, ConfigError>> {
        let Parts { id, config, log, replica, eligibility, pace } = parts;
        let config = Config { enable_elect: !eligibility.abstains(), ..config };
        let network = Network {
            dialer,
            clock,
            contact: Arc::default(),
            eligibility: Arc::new(eligibility),
            others: Arc::default(),
            replica: replica.clone(),
        };
        let Network { contact, eligibility, others, .. } = network.clone();
        let starting = Raft::new(id, Arc::new(config), network, log.clone(), Machine::new(replica.clone(), pace));
        Ok(Group {
            id,
            raft: raft::seeded(replica.environment(), starting).await?,
            log,
            replica,
            contact,
            eligibility,
            others,
            news: watch::Sender::default(),
            proposed_bytes: Semaphore::new(PROPOSED_BYTES),
            receiving_snapshot: Semaphore::new(1),
        })
    }

    pub fn inspect<T>(&self, look: impl FnOnce(&Metrics) -> T) -> T {
        look(&self.raft.metrics().borrow_watched())
    }

    /// A view with every write that was acknowledged before this call. Only a leader with a majority gives one.
    pub async fn linearized_view(&self) -> Result<Arc<View>, Status> {
        self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await.map_err(|_| not_leader())?;
        Ok(self.replica.view())
    }

    /// Whether a leader would overwrite an entry that this voter has applied. Raft alone never does that.
    pub fn is_contradicted_by(&self, request: &AppendEntriesRequest<Types>) -> io::Result<bool> {
        let (vote, applied) = self.inspect(|metrics| (metrics.vote, metrics.last_applied));
        // Raft refuses a deposed leader by itself.
        let Some(applied) = applied.filter(|_| request.vote >= vote) else { return Ok(false) };
        let theirs = request.prev_log_id.iter().chain(request.entries.iter().map(|entry| &entry.log_id));
        // Two logs that agree on an entry agree on all before it.
        let Some(theirs) = theirs.take_while(|id| id.index <= applied.index).last() else { return Ok(false) };
        if theirs.leader_id >= applied.leader_id || theirs.index == applied.index {
            return Ok(theirs.leader_id != applied.leader_id);
        }
        Ok(self.log.id_at(theirs.index)?.is_some_and(|own| own != *theirs))
    }
}

pub fn not_leader() -> Status {
    Status::failed_precondition("this voter does not lead a majority")
}

/// How long ago a majority last accepted this voter as leader.
pub fn confirmed_as_leader(metrics: &Metrics) -> Option<Duration> {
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
pub fn responsive_members(metrics: &Metrics, within: Duration) -> Vec<(u64, Option<u64>)> {
    use openraft::Instant;
    let (Some(heartbeats), Some(replication)) = (&metrics.heartbeat, &metrics.replication) else { return Vec::new() };
    let answered =
        |id: &u64| heartbeats.get(id).copied().flatten().is_some_and(|at| at.into_inner().elapsed() < within);
    let others = replication.iter().filter(|(id, _)| **id != metrics.id && answered(id));
    others.map(|(id, matched)| (*id, matched.map(|matched| matched.index))).collect()
}
