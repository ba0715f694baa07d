//! What openraft needs from its host: a log, a state machine and a network.

pub mod codec;
mod contact;
mod debounce;
mod eligibility;
mod log;
mod log_size;
mod log_sync;
mod log_tail;
mod machine;
mod network;
mod others;
mod pace;
pub mod wal_tail;

pub use contact::Contact;
pub use eligibility::Eligibility;
pub use log::Log;
pub use machine::{Machine, SNAPSHOT_PART_BYTES, SnapshotData, apply_entries};
pub use network::Network;
pub use others::Others;
pub use pace::Pace;

use std::fmt;

use openraft::SnapshotPolicy;
use openraft::impls::TokioRuntime;
use openraft_rt::deterministic_rng::DeterministicRng;
use podtable_environment::Environment;
use podtable_model::wire::{Outcomes, Proposal};

openraft::declare_raft_types!(pub Types: D = Proposed, R = Outcomes, AsyncRuntime = Runtime);

/// Tokio, with election timeouts that are drawn from a seed.
type Runtime = DeterministicRng<TokioRuntime>;

pub type Raft = openraft::Raft<Types, Machine>;
pub type Metrics = openraft::RaftMetrics<Types>;

/// Shown by its size alone, so that no row reaches a log line.
#[derive(Clone, PartialEq)]
pub struct Proposed(pub Proposal);

impl fmt::Display for Proposed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0.batch.len())
    }
}

impl fmt::Debug for Proposed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// For the calls that make openraft start tasks, which then draw their timeouts from the environment.
pub async fn seeded<T>(environment: &Environment, call: impl Future<Output = T>) -> T {
    Runtime::scope(environment.new_id(), call).await
}

pub fn config() -> openraft::Config {
    openraft::Config {
        cluster_name: "podtable".into(),
        // A follower waits out the leader's lease (the maximum) and then its own timeout: 1.2 to 1.5 seconds in all.
        heartbeat_interval: 200,
        election_timeout_min: 450,
        election_timeout_max: 750,
        enable_pre_vote: Some(true),
        // Otherwise a leader that can be heard but cannot hear would hold off every election.
        quorum_loss_probe_interval: Some(2_000),
        // A leader sends entries before its own sync, so after a power loss it must not go on in the same term.
        enable_leader_restore: Some(false),
        // A voter that comes back on an older copy of its volume is caught up again. `eligibility.rs` keeps it out of
        // elections until then.
        allow_log_reversion: Some(true),
        // The log is compacted by size, in `voter/upkeep.rs`.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        backoff: Some("50ms 100ms 200ms ...500ms".into()),
        api_channel_size: Some(4_096),
        ..openraft::Config::default()
    }
}

#[cfg(test)]
mod tests {
    use openraft::StorageError;
    use openraft::testing::log::{StoreBuilder, Suite};
    use podtable_store::{Budget, Placement, Store};
    use tempfile::TempDir;

    use super::*;
    use crate::member::replica::Replica;

    struct OnRocksDb;

    impl StoreBuilder<Types, Log, Machine, TempDir> for OnRocksDb {
        async fn build(&self) -> Result<(TempDir, Log, Machine), StorageError<Types>> {
            let folder = tempfile::tempdir().unwrap();
            let budget = Budget::new(64 << 20);
            let log = Log::open(&folder.path().join("log"), &budget, &Environment::system()).unwrap();
            let store =
                Store::open(&folder.path().join("state"), Placement::Voter, budget, Environment::system()).unwrap();
            let pace = Pace::new(folder.path().to_owned(), 1 << 20, 1 << 20);
            Ok((folder, log, Machine::new(Replica::new(store), pace)))
        }
    }

    #[tokio::test]
    async fn storage_passes_openrafts_suite() {
        seeded(&Environment::system(), Suite::test_all(OnRocksDb)).await.unwrap();
    }
}
