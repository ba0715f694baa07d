//! Converts openraft's types to and from our own messages, so that no format depends on openraft's version.

use std::collections::BTreeMap;
use std::io;

use openraft::impls::leader_id_adv::LeaderId;
use openraft::raft::{AppendError, AppendResult};
use openraft::type_config::alias::{EntryOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use openraft::{BasicNode, Entry, EntryPayload, LogId, Membership, SnapshotMeta, Vote};
use podtable_model::StoreVersion;
use podtable_model::wire::Nothing;
use podtable_rpc::wire;
use podtable_rpc::wire::entry::Payload;

use super::{Proposed, Types};

fn invalid(what: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.to_string())
}

pub fn encode_log_id(id: &LogIdOf<Types>) -> wire::LogId {
    wire::LogId { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
}

pub fn decode_log_id(id: wire::LogId) -> LogIdOf<Types> {
    LogId::new(LeaderId { term: id.term, node_id: id.leader }, id.index)
}

pub fn encode_vote(vote: &VoteOf<Types>) -> wire::Vote {
    wire::Vote { term: vote.leader_id.term, leader: vote.leader_id.node_id, committed: vote.committed }
}

/// A missing vote is the lowest one, which every voter refuses.
pub fn decode_vote(vote: Option<wire::Vote>) -> VoteOf<Types> {
    let vote = vote.unwrap_or_default();
    Vote { leader_id: LeaderId { term: vote.term, node_id: vote.leader }, committed: vote.committed }
}

pub fn encode_membership(membership: &Membership<u64, BasicNode>) -> wire::Membership {
    let sets = membership.get_joint_config().iter();
    wire::Membership {
        voters: sets.map(|ids| wire::MemberIds { ids: ids.iter().copied().collect() }).collect(),
        members: membership.nodes().map(|(id, node)| wire::Member { id: *id, address: node.addr.clone() }).collect(),
    }
}

pub fn decode_members(members: Vec<wire::Member>) -> BTreeMap<u64, BasicNode> {
    members.into_iter().map(|member| (member.id, BasicNode::new(member.address))).collect()
}

fn decode_membership(membership: wire::Membership) -> io::Result<Membership<u64, BasicNode>> {
    if membership.members.is_empty() {
        return Ok(Membership::default());
    }
    let voters = membership.voters.into_iter().map(|set| set.ids.into_iter().collect()).collect();
    Membership::new(voters, decode_members(membership.members)).map_err(invalid)
}

pub fn encode_entry(entry: EntryOf<Types>) -> wire::Entry {
    let payload = match entry.payload {
        EntryPayload::Blank => Payload::Blank(Nothing {}),
        EntryPayload::Normal(Proposed(proposal))
            if StoreVersion::from_wire(proposal.store_version) == StoreVersion::FIRST =>
        {
            Payload::Proposal(proposal)
        }
        EntryPayload::Normal(Proposed(proposal)) => Payload::VersionedProposal(proposal),
        EntryPayload::Membership(membership) => Payload::Membership(encode_membership(&membership)),
    };
    wire::Entry { id: Some(encode_log_id(&entry.log_id)), payload: Some(payload) }
}

pub fn decode_entry(entry: wire::Entry) -> io::Result<EntryOf<Types>> {
    let payload = match entry
        .payload
        .ok_or_else(|| invalid("a log entry is of a kind that this release does not know"))?
    {
        Payload::Blank(_) => EntryPayload::Blank,
        Payload::Proposal(proposal) | Payload::VersionedProposal(proposal) => EntryPayload::Normal(Proposed(proposal)),
        Payload::Membership(membership) => EntryPayload::Membership(decode_membership(membership)?),
    };
    Ok(Entry { log_id: decode_log_id(entry.id.ok_or_else(|| invalid("a log entry has no id"))?), payload })
}

pub fn decode_position(position: wire::Position) -> io::Result<SnapshotMetaOf<Types>> {
    let membership = decode_membership(position.membership.unwrap_or_default())?;
    Ok(SnapshotMeta {
        last_log_id: position.applied.map(decode_log_id),
        last_membership: StoredMembershipOf::<Types>::new(position.membership_id.map(decode_log_id), membership),
    })
}

pub fn encode_append_result(result: AppendResult<Types>) -> wire::AppendReply {
    let mut reply = wire::AppendReply::default();
    match result {
        Ok(matched) => reply.matched = matched.as_ref().map(encode_log_id),
        Err(AppendError::Conflict { log_id: at, hint: _ }) => reply.conflict = Some(encode_log_id(&at)),
        Err(AppendError::HigherVote(vote)) => reply.higher_vote = Some(encode_vote(&vote)),
    }
    reply
}

pub fn decode_append_result(reply: wire::AppendReply) -> AppendResult<Types> {
    match reply {
        wire::AppendReply { higher_vote: vote @ Some(_), .. } => Err(AppendError::HigherVote(decode_vote(vote))),
        wire::AppendReply { conflict: Some(at), .. } => {
            Err(AppendError::Conflict { log_id: decode_log_id(at), hint: None })
        }
        wire::AppendReply { matched, .. } => Ok(matched.map(decode_log_id)),
    }
}
