//! Who may make a call: its role, its epoch, and for Raft's calls, whom it is meant for.

use podtable_rpc::{Caller, Role};
use tonic::Status;

use super::Voter;
use super::service::{internal, other_member};

pub const SIDECARS: &[Role] = &[Role::Sidecar, Role::Reader];

impl Voter {
    /// A sidecar of an earlier epoch is let in, and the feed then starts it afresh.
    pub(super) fn admit(&self, allowed: &[Role], caller: Caller) -> Result<Role, Status> {
        let role = caller.require(allowed)?;
        let theirs = caller.epoch;
        let own = self.dialer.epoch.get();
        // Any pod can be a sidecar, so its word does not fence a voter.
        if matches!(role, Role::Voter | Role::Operator) && theirs > own && !self.group.log.is_blank() {
            self.dialer.epoch.hear(theirs);
        }
        let superseded_by = self.dialer.epoch.superseded_by().or((theirs > own).then_some(theirs));
        let refusal = match superseded_by {
            _ if role == Role::Operator => None,
            Some(later) => Some(format!("this voter is of epoch {own}, and epoch {later} has begun")),
            None => (role == Role::Voter && theirs < own)
                .then(|| format!("this voter is of epoch {own}, and the caller of {theirs}")),
        };
        if let Some(refusal) = refusal {
            return Err(self.dialer.epoch.tell_in(Status::failed_precondition(refusal)));
        }
        Ok(role)
    }

    /// For Raft's calls.
    pub(super) fn admit_voter(&self, caller: Caller) -> Result<(), Status> {
        caller.require(&[Role::Voter])?;
        let Some(addressee) = caller.addressee.filter(|addressee| addressee.member == self.group.id) else {
            return Err(self.dialer.epoch.tell_in(other_member()));
        };
        if caller.epoch > self.dialer.epoch.get() && self.group.log.is_blank() {
            self.identity.update(|identity| identity.epoch = caller.epoch).map_err(internal)?;
            self.dialer.epoch.set(caller.epoch);
            self.group.eligibility.forget_leaders();
        }
        self.admit(&[Role::Voter], caller)?;
        self.prepare_for(addressee.store_version).map_err(|fault| Status::failed_precondition(fault.to_string()))
    }

    pub(super) fn is_of_this_epoch(&self, caller: Caller) -> bool {
        caller.epoch == self.dialer.epoch.get()
    }
}
