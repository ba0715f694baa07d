//! Conditions, as every kind reports them.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

use crate::Reason;

pub const READY: &str = "Ready";

/// A condition before it is dated.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub holds: bool,
    /// Stable, for programs.
    pub reason: Reason,
    pub message: String,
    /// More for the message, which may quote rows and so stays out of Events and logs.
    pub particulars: Option<String>,
}

impl Verdict {
    pub fn yes(reason: Reason, message: impl Into<String>) -> Verdict {
        Verdict { holds: true, reason, message: message.into(), particulars: None }
    }

    pub fn no(reason: Reason, message: impl Into<String>) -> Verdict {
        Verdict { holds: false, reason, message: message.into(), particulars: None }
    }

    pub fn full_message(&self) -> String {
        self.particulars.as_ref().map_or_else(|| self.message.clone(), |more| format!("{}: {more}", self.message))
    }

    /// Keeps the time of the last transition from `previous` unless this is one.
    pub fn condition(&self, kind: &str, previous: &[Condition], generation: Option<i64>, now: Time) -> Condition {
        let status = if self.holds { "True" } else { "False" };
        let unchanged = previous.iter().find(|condition| condition.type_ == kind && condition.status == status);
        Condition {
            type_: kind.to_owned(),
            status: status.to_owned(),
            reason: self.reason.to_string(),
            message: self.full_message(),
            observed_generation: generation,
            last_transition_time: unchanged.map_or(now, |condition| condition.last_transition_time.clone()),
        }
    }
}
