//! The callers whose writes are in the outbox, unseen by readers, and wait for the quorum.
//!
//! Each is answered once: with the leader's outcome, or, when its deadline has passed, as tentative.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::Error;
use podtable_model::wire::{Intent, OpResult};
use tokio::sync::oneshot;

/// How long a write waits for the quorum. An election fits in it.
pub const QUORUM_WAIT: Duration = Duration::from_secs(3);

/// With the row, unless the write deleted one.
pub enum Written {
    Committed { revision: u64, row: Option<Bytes> },
    Tentative { row: Option<Bytes> },
}

pub enum Reply {
    Done(Result<Written, Error>),
    /// Nothing was done, and the leader may know better.
    Declined(Error),
}

pub struct Waiter {
    pub intent: Arc<Intent>,
    pub reply: oneshot::Sender<Reply>,
    deadline: Instant,
}

pub struct Waiters {
    /// What this process's intents are known by.
    pub origin: u64,
    /// By sequence. Bounded by the outbox.
    waiting: Mutex<BTreeMap<u64, Waiter>>,
}

impl Waiters {
    pub fn new(origin: u64) -> Waiters {
        Waiters { origin, waiting: Mutex::default() }
    }

    pub fn add(&self, intent: Arc<Intent>, reply: oneshot::Sender<Reply>) {
        self.waiting.lock().insert(intent.sequence, Waiter { intent, reply, deadline: Instant::now() + QUORUM_WAIT });
    }

    pub fn answer(&self, results: Vec<OpResult>) {
        let mut waiting = self.waiting.lock();
        let own = results.into_iter().filter(|result| result.origin == self.origin);
        for OpResult { sequence, revision, row, error, .. } in own {
            let outcome = error.map_or(Ok(Written::Committed { revision, row }), Err);
            waiting.remove(&sequence).map(|waiter| waiter.reply.send(Reply::Done(outcome)));
        }
    }

    /// No waiter is overdue before this, also none that is yet to be added.
    pub fn next_deadline(&self) -> Instant {
        self.waiting.lock().first_key_value().map_or_else(|| Instant::now() + QUORUM_WAIT, |(_, first)| first.deadline)
    }

    pub fn take_overdue(&self) -> Vec<Waiter> {
        let mut waiting = self.waiting.lock();
        let next = || Some(waiting.first_entry().filter(|first| first.get().deadline <= Instant::now())?.remove());
        std::iter::from_fn(next).collect()
    }
}
