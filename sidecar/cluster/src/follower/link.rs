//! Makes a call to whichever voter leads, through changes of leader.

use std::time::Duration;

use podtable_environment::Instant;
use podtable_rpc::Client;
use tonic::{Code, Response, Status};

use super::Follower;

const RETRY_PAUSE: Duration = Duration::from_millis(25);

pub struct Unanswered {
    /// Whether a leader may have acted on one of the tries.
    pub in_doubt: bool,
    pub cause: String,
}

impl Follower {
    /// `call` must be safe to repeat.
    pub(super) async fn call_leader<T, F>(&self, wait: Duration, call: impl Fn(Client) -> F) -> Result<T, Unanswered>
    where
        F: Future<Output = Result<Response<T>, Status>>,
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
                answer = call(self.dialer.client(&address)) => match answer {
                    Ok(response) => return Ok(response.into_inner()),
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
