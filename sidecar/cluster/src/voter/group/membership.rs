//! Who is in the group, and who leads it. The operator decides; these steps only refuse what has become stale.

use std::collections::BTreeSet;
use std::time::Duration;

use openraft::raft::TransferLeaderRequest;
use openraft::{ChangeMembers, Precondition};
use podtable_rpc::wire::member_change::Kind;
use podtable_rpc::wire::{self, Member, MemberChange};
use tonic::Status;

use super::{Group, not_leader, responsive_members};
use crate::raft::codec;
use crate::voter::service::internal;

const HAND_OVER_WAIT: Duration = Duration::from_secs(3);
const RESPONSIVE_WITHIN: Duration = Duration::from_secs(1);
/// Entries that a member may lack and still count as caught up. Under load, some are always on their way.
const CAUGHT_UP_SLACK: u64 = 64;

impl Group {
    /// The other members that could vote or lead at once, the furthest first.
    pub fn caught_up(&self) -> Vec<u64> {
        self.inspect(|metrics| {
            let applied = metrics.last_applied.map_or(0, |id| id.index);
            let mut members = responsive_members(metrics, RESPONSIVE_WITHIN);
            members.retain(|(_, matched)| matched.is_some_and(|matched| matched + CAUGHT_UP_SLACK >= applied));
            members.sort_by_key(|(_, matched)| std::cmp::Reverse(*matched));
            members.into_iter().map(|(id, _)| id).collect()
        })
    }

    pub async fn found(&self, members: Vec<Member>) -> Result<(), Status> {
        let founded = self.raft.initialize(codec::decode_members(members)).await;
        founded.map_err(|error| Status::already_exists(error.to_string()))?;
        tracing::info!("founded the store");
        Ok(())
    }

    pub async fn change_members(&self, change: MemberChange) -> Result<(), Status> {
        let members = match change.kind {
            Some(Kind::AddLearner(member)) => ChangeMembers::AddNodes(codec::decode_members(vec![member])),
            Some(Kind::RemoveLearner(id)) => ChangeMembers::RemoveNodes(BTreeSet::from([id])),
            Some(Kind::SetVoters(voters)) => ChangeMembers::ReplaceAllVoters(voters.ids.into_iter().collect()),
            None => return Err(Status::unimplemented("this release does not know that change of members")),
        };
        let unchanged = Precondition::LastMembershipLogId {
            last_membership_log_id: change.membership_id.map(codec::decode_log_id),
        };
        let changed = self.raft.change_membership_if(members, false, [unchanged]).await;
        changed.map(drop).map_err(|error| Status::aborted(error.to_string()))
    }

    /// Returns once another voter leads.
    pub async fn hand_over(&self, candidates: &[u64]) -> Result<(), Status> {
        if !self.raft.is_leader() {
            return Err(not_leader());
        }
        let eligible = |id: &u64| candidates.contains(id) && self.raft.voter_ids().any(|voter| voter == *id);
        let successor = self.caught_up().into_iter().find(eligible);
        let successor = successor.ok_or_else(|| Status::unavailable("no other voter is caught up"))?;
        self.raft.trigger().transfer_leader(successor).await.map_err(internal)?;
        let wait = self.raft.wait(Some(HAND_OVER_WAIT));
        let succeeded =
            wait.metrics(|metrics| metrics.current_leader.is_some_and(|leader| leader != self.id), "hand-over");
        succeeded.await.map(drop).map_err(|_| Status::deadline_exceeded("no other voter took the lead in time"))
    }

    pub async fn accept_transfer(&self, request: wire::TransferRequest) -> Result<(), Status> {
        let rpc = TransferLeaderRequest::new(
            codec::decode_vote(request.from),
            request.to,
            request.last.map(codec::decode_log_id),
        );
        self.raft.handle_transfer_leader(rpc).await.map_err(internal)?.map_err(internal)
    }
}
