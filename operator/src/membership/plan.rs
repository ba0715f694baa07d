//! Decides the next step from what the voters say. The rules that keep data safe:
//!
//! - A store is founded only if it never was, and only on voters that are all seen to be empty.
//! - A member with an unknown id, whether its disk is new or left over, first catches up without a vote.
//! - Voters change only to a set whose majority is caught up, and never to an even number.
//! - A voter whose log is a copy may vote only once every seat and every voter has said where its log ends.
//! - A seat keeps its process until its member has left the group.

use std::collections::BTreeSet;

use podtable_rpc::wire::member_change::Kind;
use podtable_rpc::wire::{Member, MemberChange, MemberIds, Membership, VoterStatus, Vouching};

use super::{Observation, Seat, Step};

#[derive(Debug, PartialEq)]
pub struct Plan {
    /// How many seats should have a process.
    pub running: usize,
    pub step: Option<Step>,
}

pub fn plan(observation: &Observation) -> Plan {
    let seats_needed_by = |status: &VoterStatus| {
        let members = status.membership.iter().flat_map(|membership| &membership.members);
        members
            .filter_map(|member| observation.ordinal(member))
            .map(|ordinal| ordinal + 1)
            .fold(observation.desired, usize::max)
    };
    match observation.leader() {
        Some((seat, status)) if status.membership_committed => {
            let step = if observation.founded {
                change(observation, &seat.address, status)
            } else {
                Some(Step::RecordFounded)
            };
            Plan { running: seats_needed_by(status), step }
        }
        // Without a leader's word, any seat may hold a vote that is needed.
        _ => {
            let statuses = observation.seats.iter().filter_map(|seat| seat.status.as_ref());
            let running = statuses.map(seats_needed_by).fold(observation.running.max(observation.desired), usize::max);
            Plan { running, step: vouching(observation, running).or_else(|| founding(observation)) }
        }
    }
}

/// The copy may be from when the store had other voters, or only one. So it is the latest membership that must answer.
fn vouching(observation: &Observation, running: usize) -> Option<Step> {
    let seats = &observation.seats[..running];
    let statuses = || seats.iter().flat_map(|seat| &seat.status);
    let (at, own) =
        seats.iter().find_map(|seat| Some((&seat.address, seat.status.as_ref().filter(|own| own.abstains)?)))?;
    let furthest = statuses().max_by_key(|status| status.log_end())?;
    let mut voters = furthest.membership.iter().flat_map(|membership| &membership.voters).flat_map(|set| &set.ids);
    let have_all_answered =
        seats.iter().all(|seat| seat.answer().is_some()) && voters.all(|id| statuses().any(|status| status.id == *id));
    // A seat without a log may have been a voter since the copy was made. What is lost with it is for a recovery to state.
    let lacks_log = |seat: &Seat| seat.status.as_ref().is_none_or(|status| status.blank);
    let may_be_outdated = furthest.abstains && !furthest.blank && seats.iter().any(lacks_log);
    (have_all_answered && !may_be_outdated)
        .then(|| Step::Vouch { at: at.clone(), vouching: Vouching { member: own.id, furthest: furthest.last_log } })
}

fn founding(observation: &Observation) -> Option<Step> {
    let joined =
        observation.seats.iter().any(|seat| seat.status.as_ref().is_some_and(|status| status.membership.is_some()));
    if observation.founded || joined {
        return None;
    }
    let founders = observation.seats.iter().take(observation.desired);
    let members = founders.map(|seat| Some(Member { id: seat.status.as_ref()?.id, address: seat.address.clone() }));
    let members: Vec<Member> = members.collect::<Option<_>>()?;
    Some(Step::Found { at: members.first()?.address.clone(), members })
}

fn change(observation: &Observation, leader: &str, status: &VoterStatus) -> Option<Step> {
    let step = |kind| {
        let change = MemberChange { membership_id: status.membership_id, kind: Some(kind) };
        Some(Step::Change { leader: leader.to_owned(), change })
    };
    let membership = status.membership.as_ref()?;
    if let [_, half_made] = membership.voters.as_slice() {
        return step(Kind::SetVoters(half_made.clone()));
    }
    let voters: BTreeSet<u64> = membership.voters.first()?.ids.iter().copied().collect();
    let seats = &observation.seats[..observation.desired];

    let may_still_join = |member: &Member| {
        let seat = seats.iter().find(|seat| seat.address == member.address);
        seat.is_some_and(|seat| seat.status.as_ref().is_none_or(|status| status.id == member.id))
    };
    if let Some(gone) = membership.members.iter().find(|member| !voters.contains(&member.id) && !may_still_join(member))
    {
        return step(Kind::RemoveLearner(gone.id));
    }
    let mut present =
        seats.iter().filter_map(|seat| Some(Member { id: seat.status.as_ref()?.id, address: seat.address.clone() }));
    if let Some(stranger) = present.find(|present| membership.members.iter().all(|member| member.id != present.id)) {
        return step(Kind::AddLearner(stranger));
    }

    let target = target_voters(observation, membership, &voters, &status.caught_up);
    let caught_up: Vec<u64> = target.iter().copied().filter(|id| status.caught_up.contains(id)).collect();
    if target == voters || target.len().is_multiple_of(2) || caught_up.len() <= target.len() / 2 {
        return None;
    }
    let successors: Vec<u64> = caught_up.into_iter().filter(|id| voters.contains(id)).collect();
    if !target.contains(&status.id) && !successors.is_empty() {
        return Some(Step::HandOver { leader: leader.to_owned(), candidates: successors });
    }
    step(Kind::SetVoters(MemberIds { ids: target.into_iter().collect() }))
}

/// For each seat asked for, its learner once that has caught up, and until then its voter. New seats count only when all
/// of them are filled, so a seat that cannot be scheduled does not hold up the repair of another.
fn target_voters(
    observation: &Observation,
    membership: &Membership,
    voters: &BTreeSet<u64>,
    caught_up: &[u64],
) -> BTreeSet<u64> {
    let holders = observation.seats[..observation.desired].iter().map(|seat| {
        let here = || membership.members.iter().filter(|member| member.address == seat.address).map(|member| member.id);
        let voter = here().find(|id| voters.contains(id));
        (voter, here().find(|id| !voters.contains(id) && caught_up.contains(id)).or(voter))
    });
    let holders: Vec<(Option<u64>, Option<u64>)> = holders.collect();
    let all_filled = holders.iter().all(|(_, next)| next.is_some());
    holders.into_iter().filter(|(voter, _)| all_filled || voter.is_some()).filter_map(|(_, next)| next).collect()
}
