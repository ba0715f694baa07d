//! Finds voters whose copies are wrong, and has them start again as new members.
//!
//! Nothing is set aside without a leader, whose log has every acknowledged write.

use podtable_crds::{Cause, SplitRecoveryStatus};
use podtable_model::{Phase, SplitReport, rfc3339};
use podtable_rpc::wire::{Member, VoterStatus};

use super::{Action, Order, Situation, hex};
use crate::membership::{Observation, Seat};

fn difference<'a>(one: &'a VoterStatus, other: &'a VoterStatus) -> Option<(&'a str, u64)> {
    let mut pairs = one.samples.iter().flat_map(|one| other.samples.iter().map(move |other| (one, other)));
    pairs.find_map(|(one, other)| Some((one.differs_from(other)?, one.revision)))
}

/// What is wrong, and the voters that say so, if a majority agrees against this one.
fn outvoted(observation: &Observation, suspect: &VoterStatus) -> Option<(String, Vec<u64>)> {
    let voters = &observation.leader()?.1.membership.as_ref()?.voters.first()?.ids;
    let answering = observation.seats.iter().flat_map(|seat| &seat.status).filter(|status| voters.contains(&status.id));
    let opponents: Vec<&VoterStatus> = answering.filter(|other| difference(suspect, other).is_some()).collect();
    let (table, revision) = difference(suspect, opponents.first()?)?;
    let agree = opponents.iter().all(|one| opponents.iter().all(|other| difference(one, other).is_none()));
    let cause = format!("its digest of {table:?} differs from the other voters' at revision {revision}");
    (agree && opponents.len() > voters.len() / 2).then(|| (cause, opponents.iter().map(|other| other.id).collect()))
}

fn status_of(member: &str, member_id: Option<String>, report: SplitReport) -> SplitRecoveryStatus {
    SplitRecoveryStatus {
        cause: Cause::WrongCopy,
        member: Some(member.to_owned()),
        member_id,
        report,
        ..SplitRecoveryStatus::default()
    }
}

fn mend(situation: &Situation, seat: &Seat, own: &VoterStatus) -> Vec<Action> {
    let leader = situation.observation.leader();
    let member = Member { id: own.id, address: seat.address.clone() };
    let (cause, candidates) = match (&own.damage, &seat.status) {
        // Its files have writes that the store has lost, and stay until that is approved.
        (Some(_), _) if !own.losses.is_empty() => return Vec::new(),
        (Some(damage), _) => (damage.clone(), Vec::new()),
        (None, None) => return leader.map(|_| Action::Order(Order::Fence(member))).into_iter().collect(),
        (None, Some(_)) => match outvoted(situation.observation, own) {
            Some(found) => found,
            None => return Vec::new(),
        },
    };
    let (phase, next, order) = match leader {
        None => (Phase::Detected, "it is rebuilt once the store has a leader", None),
        Some(_) if own.leads => {
            (Phase::Recovering, "it is being rebuilt", Some(Order::Depose { leader: member.address, candidates }))
        }
        Some(_) => (Phase::Recovering, "it is being rebuilt", Some(Order::Rebuild(member))),
    };
    let status = status_of(&seat.name, Some(hex(own.id)), SplitReport { phase, ..SplitReport::default() });
    let name = format!("{}-copy-{}", seat.name, hex(own.id));
    let message = format!("{} has a wrong copy, and {next}: {cause}", seat.name);
    situation.record(&name, status, message).into_iter().chain(order.map(Action::Order)).collect()
}

pub fn plan(situation: &Situation) -> Vec<Action> {
    let seats = &situation.observation.seats;
    let mut actions: Vec<Action> =
        seats.iter().filter_map(|seat| Some(mend(situation, seat, seat.answer()?))).flatten().collect();
    let Some((_, leader)) = situation.observation.leader() else { return actions };
    let votes =
        |id: &u64| leader.membership.iter().flat_map(|membership| &membership.voters).all(|set| set.ids.contains(id));
    for (name, open) in situation.open(Cause::WrongCopy) {
        let seat = seats[..situation.observation.desired].iter().find(|seat| Some(&seat.name) == open.member.as_ref());
        let is_rebuilt = |own: &VoterStatus| {
            Some(hex(own.id)) != open.member_id && votes(&own.id) && leader.caught_up.contains(&own.id)
        };
        if seat.is_none_or(|seat| seat.status.as_ref().is_some_and(is_rebuilt)) {
            let found =
                open.conditions.first().and_then(|ready| ready.message.split_once(": ")).map_or("", |(_, cause)| cause);
            actions.extend(situation.advance(
                &name,
                open,
                Phase::Complete,
                format!("the wrong copy has been replaced: {found}"),
            ));
        }
    }
    // A sidecar needs no order: it fetches its copy again by itself.
    for (member, rebuild) in leader.remarks.iter().filter_map(|remark| Some((&remark.member, remark.rebuild.as_ref()?)))
    {
        let report = SplitReport { phase: Phase::Complete, began: rfc3339(rebuild.time), ..SplitReport::default() };
        let name = format!("{}-copy-{}", situation.store, rebuild.time);
        let message = format!("{member} has fetched its copy again: {}", rebuild.cause);
        actions.extend(situation.record(&name, status_of(member, None, report), message));
    }
    actions
}
