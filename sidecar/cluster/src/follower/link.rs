//! What a sidecar knows of the voters, and its calls to whichever of them leads.
//!
//! The feed tells it who leads. A call is repeated through changes of leader until its time is up, and then says whether a leader
//! may have acted on it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use tokio::sync::watch::Sender;
use tonic::{Code, Status};

use crate::member::{STALE_AFTER, announce};

const RETRY_PAUSE: Duration = Duration::from_millis(25);

pub struct Unanswered {
    /// Whether a leader may have acted on one of the tries.
    pub in_doubt: bool,
    pub cause: String,
}

pub struct Link {
    /// The leader's address, while a voter that is in touch with it says so.
    leader: Sender<Option<Arc<str>>>,
    /// The address of the voter whose feed is being followed.
    source: Mutex<Option<String>>,
    /// The addresses of all voters, as last heard.
    voters: Mutex<Vec<String>>,
    /// When this copy was last known to be current; at first, when the process started.
    current_at: Mutex<Instant>,
}

impl Link {
    pub fn new() -> Link {
        Link {
            leader: Sender::new(None),
            source: Mutex::default(),
            voters: Mutex::default(),
            current_at: Mutex::new(Instant::now()),
        }
    }

    pub fn leader(&self) -> Option<String> {
        self.leader.borrow().as_deref().map(str::to_owned)
    }

    pub fn set_leader(&self, leader: Option<String>) {
        announce(&self.leader, leader.map(Arc::from));
    }

    pub fn source(&self) -> Option<String> {
        self.source.lock().clone()
    }

    pub fn set_source(&self, source: Option<String>) {
        *self.source.lock() = source;
    }

    pub fn voters(&self) -> Vec<String> {
        self.voters.lock().clone()
    }

    pub fn set_voters(&self, voters: Vec<String>) {
        *self.voters.lock() = voters;
    }

    /// For how long this copy may have missed changes, once that is long enough to matter.
    pub fn staleness(&self) -> Option<Duration> {
        Some(self.current_at.lock().elapsed()).filter(|age| *age >= STALE_AFTER)
    }

    pub fn note_current(&self, at: Instant) {
        let mut current_at = self.current_at.lock();
        *current_at = at.max(*current_at);
    }

    /// `call` is given the leader's address, and must be safe to repeat.
    pub async fn call_leader<T, F>(&self, wait: Duration, call: impl Fn(Arc<str>) -> F) -> Result<T, Unanswered>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let deadline = Instant::now() + wait;
        let mut failure = Unanswered { in_doubt: false, cause: "no leader is known".into() };
        let mut leader = self.leader.subscribe();
        while Instant::now() < deadline {
            let Some(address) = leader.borrow_and_update().clone() else {
                tokio::time::timeout_at(deadline, leader.changed()).await.ok();
                continue;
            };
            let replaced =
                async { leader.wait_for(|now| now.as_ref().is_some_and(|now| *now != address)).await.map(drop) };
            let status = tokio::select! {
                biased;
                answer = call(address.clone()) => match answer {
                    Ok(answer) => return Ok(answer),
                    Err(status) => status,
                },
                _ = replaced => Status::cancelled("it was replaced as leader"),
                () = tokio::time::sleep_until(deadline) => Status::deadline_exceeded("it did not answer in time"),
            };
            let refused =
                matches!(status.code(), Code::FailedPrecondition | Code::PermissionDenied | Code::Unimplemented);
            failure.in_doubt |= !refused && !podtable_rpc::never_arrived(&status);
            failure.cause = format!("{address}: {}", podtable_rpc::describe(&status));
            if leader.borrow().as_ref() == Some(&address) {
                tokio::time::timeout(RETRY_PAUSE, leader.changed()).await.ok();
            }
        }
        Err(failure)
    }
}
