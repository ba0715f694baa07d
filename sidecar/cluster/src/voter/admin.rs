//! What the operator may ask of a voter. The operator decides; these steps only refuse what has become stale.

use std::collections::BTreeSet;
use std::time::Duration;

use openraft::{ChangeMembers, Precondition};
use podtable_model::wire::Catalog;
use podtable_rpc::wire::member_change::Kind;
use podtable_rpc::wire::{Member, MemberChange, VoterStatus};
use podtable_store::feed::parts;
use podtable_store::kinds::plugins;
use podtable_store::splits::records;
use tonic::Status;

use super::service::internal;
use super::{Voter, not_leader, responsive_members};
use crate::member::samples;
use crate::raft::codec;

const CONFIRM_WAIT: Duration = Duration::from_secs(1);
const HAND_OVER_WAIT: Duration = Duration::from_secs(3);
const RESPONSIVE_WITHIN: Duration = Duration::from_secs(1);
/// Entries that a member may lack and still count as caught up. Under load, some are always on their way.
const CAUGHT_UP_SLACK: u64 = 64;

impl Voter {
    pub(super) async fn status(&self) -> Result<VoterStatus, Status> {
        let leads = tokio::time::timeout(CONFIRM_WAIT, self.linearized_view()).await.is_ok_and(|view| view.is_ok());
        let (stored, committed) =
            self.inspect(|metrics| (metrics.membership_config.clone(), *metrics.committed_membership_config.log_id()));
        let caught_up = self.caught_up().into_iter().chain([self.id]).filter(|_| leads).collect();
        let view = self.view();
        let plugins =
            if leads { plugins::registry(&view).map_err(internal)?.unwrap_or_default().0 } else { Vec::new() };
        Ok(VoterStatus {
            id: self.id,
            membership: stored.log_id().map(|_| codec::encode_membership(stored.membership())),
            membership_id: stored.log_id().as_ref().map(codec::encode_log_id),
            membership_committed: *stored.log_id() == committed,
            leads,
            caught_up,
            catalog: Some(Catalog { origins: Vec::new(), ..parts::catalog(&view).map_err(internal)? }),
            epoch: self.dialer.epoch.get(),
            blank: self.log.is_blank(),
            damage: None,
            last_log: self.log.last_id().map_err(internal)?,
            samples: samples(&view),
            splits: serde_json::to_vec(&records::reports(&view).map_err(internal)?).map_err(internal)?.into(),
            settings: Some(view.settings()),
            remarks: self.roster.remarks(),
            pins: self.roster.pins(),
            plugins: serde_json::to_vec(&plugins).map_err(internal)?.into(),
            disk_full: self.is_any_disk_full(),
            store_version: view.store_version().number(),
            held_back_by: if leads { self.held_back_by() } else { Vec::new() },
            losses: self.roster.losses(),
            copies: self.followers.copies(),
            followers: self.follower_count() as u32,
        })
    }

    /// The other members that could vote or lead at once, the furthest first.
    fn caught_up(&self) -> Vec<u64> {
        self.inspect(|metrics| {
            let applied = metrics.last_applied.map_or(0, |id| id.index);
            let mut members = responsive_members(metrics, RESPONSIVE_WITHIN);
            members.retain(|(_, matched)| matched.is_some_and(|matched| matched + CAUGHT_UP_SLACK >= applied));
            members.sort_by_key(|(_, matched)| std::cmp::Reverse(*matched));
            members.into_iter().map(|(id, _)| id).collect()
        })
    }

    pub(super) async fn found(&self, members: Vec<Member>) -> Result<(), Status> {
        let founded = self.raft.initialize(codec::decode_members(members)).await;
        founded.map_err(|error| Status::already_exists(error.to_string()))?;
        tracing::info!("founded the store");
        Ok(())
    }

    pub(super) async fn change_members(&self, change: MemberChange) -> Result<(), Status> {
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
    pub(super) async fn hand_over(&self, candidates: &[u64]) -> Result<(), Status> {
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
}
