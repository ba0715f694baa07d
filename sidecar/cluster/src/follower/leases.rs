//! The leases of the mapped files, from the first time that a client asks for one.
//!
//! A lease promises that this sidecar was serving a moment ago, and that the store clock stays below a horizon until it ends. It is renewed
//! on the thread of the data path, so it ends when that hangs. If either promise would break sooner, all files are retired first.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_mapped::{LEASE_MS, Lease};
use tokio::sync::Notify;

use super::local::Local;

const RENEWAL_MS: u64 = 500;
/// How far store time may jump ahead between two renewals.
const TOLERATED_JUMP_MS: u64 = 200;
/// For the jumps of all renewals within one lease.
const HORIZON_MARGIN_MS: u64 = (LEASE_MS / RENEWAL_MS + 1) * TOLERATED_JUMP_MS;

pub struct Leases {
    local: Arc<Local>,
    state: Mutex<State>,
    first_asked: Notify,
}

#[derive(Default)]
struct State {
    last_renewal: Option<Renewal>,
    is_halted: bool,
}

#[derive(Clone, Copy)]
struct Renewal {
    since_boot: u64,
    store_time: u64,
}

impl Leases {
    pub fn new(local: Arc<Local>) -> Leases {
        Leases { local, state: Mutex::default(), first_asked: Notify::new() }
    }

    /// Comes before a client is offered a file.
    pub fn begin(&self) {
        self.renew_if_due();
        self.first_asked.notify_one();
    }

    /// Never returns.
    pub async fn run(&self) {
        self.first_asked.notified().await;
        loop {
            tokio::time::sleep(Duration::from_millis(RENEWAL_MS)).await;
            self.renew_if_due();
        }
    }

    fn since_boot(&self) -> u64 {
        self.local.environment().time.since_boot().as_millis() as u64
    }

    fn renew_if_due(&self) {
        let mut state = self.state.lock();
        let now = Renewal { since_boot: self.since_boot(), store_time: self.local.clock.now() };
        if state.is_halted || state.last_renewal.is_some_and(|last| now.since_boot < last.since_boot + RENEWAL_MS) {
            return;
        }
        state.last_renewal = Some(now);
        let lease = Lease { until: now.since_boot + LEASE_MS, horizon: now.store_time + LEASE_MS + HORIZON_MARGIN_MS };
        self.local.replica.store().lease_mapped_files(lease);
        self.local.replica.request_mapping_if_needed();
    }

    /// Has the store clock follow the leader's `time`.
    pub fn follow_clock(&self, time: u64) {
        let mut state = self.state.lock();
        let expected = |last: Renewal| last.store_time + self.since_boot().saturating_sub(last.since_boot);
        if state.last_renewal.is_some_and(|last| time > expected(last) + TOLERATED_JUMP_MS) {
            self.revoke(&mut state);
        }
        self.local.clock.follow(time);
    }

    /// No file is read while the sidecar refuses reads.
    pub fn set_halted(&self, is_halted: bool) {
        let mut state = self.state.lock();
        state.is_halted = is_halted;
        if is_halted {
            self.revoke(&mut state);
        }
    }

    /// It may wait for a commit, which is rare enough.
    fn revoke(&self, state: &mut State) {
        if state.last_renewal.take().is_some() {
            self.local.replica.store().retire_mapped_files();
            self.local.replica.request_mapping_if_needed();
        }
    }
}
