//! Recovers a store whose majority is gone for good. The rules that keep this safe:
//!
//! - Nothing is changed before approval. Only a loss that is certain, with every voter answering, approves itself.
//! - The founder and then the epoch are recorded before the founder is told, so no epoch is ever founded twice.
//! - From then on no voter of an earlier epoch is listened to, even if their majority comes back.

use std::time::Duration;

use podtable_crds::{Cause, QuorumLoss, SplitRecoveryStatus};
use podtable_model::Phase;
use podtable_rpc::wire::{Member, RefoundOrder, SidecarCopy, VoterStatus};

use super::{Action, Order, Outage, Situation, hex};
use crate::membership::{self, Observation, Seat};

/// Voters that merely do not answer may be starting, so for this long nothing is proposed.
const SILENCE_WAIT: Duration = Duration::from_secs(60);

/// The copies that a new epoch could begin from.
struct Remains<'a> {
    voter: Option<(&'a Seat, &'a VoterStatus)>,
    sidecar: Option<&'a (String, SidecarCopy)>,
    newest: u64,
}

fn running(observation: &Observation) -> &[Seat] {
    &observation.seats[..observation.running.max(observation.desired)]
}

fn answers(observation: &Observation) -> impl DoubleEndedIterator<Item = (&Seat, &VoterStatus)> {
    observation.seats.iter().filter_map(|seat| Some((seat, seat.answer()?)))
}

impl<'a> Remains<'a> {
    fn of(observation: &'a Observation, outage: &'a Outage) -> Remains<'a> {
        let survivors = answers(observation).rev().filter(|(_, status)| status.damage.is_none() && !status.blank);
        let voter = survivors.max_by_key(|(_, status)| (status.epoch, status.log_end()));
        let whole = outage.sidecars.iter().filter(|(_, copy)| copy.is_whole);
        let revisions = outage
            .sidecars
            .iter()
            .map(|(_, copy)| copy.revision)
            .chain(answers(observation).map(|(_, status)| status.revision()));
        Remains {
            voter,
            sidecar: whole.max_by_key(|(_, copy)| (copy.revision, &copy.name)),
            newest: revisions.max().unwrap_or(0),
        }
    }

    fn freshest(&self) -> Option<(&str, u64)> {
        let sidecar = self.sidecar.map(|(_, copy)| (copy.name.as_str(), copy.revision));
        let voter = self.voter.map(|(seat, status)| (seat.name.as_str(), status.revision()));
        sidecar.into_iter().chain(voter).max_by_key(|(_, revision)| *revision)
    }

    /// Whether all that a plan had counted on is still there.
    fn bear_out(&self, observation: &Observation, plan: &SplitRecoveryStatus) -> bool {
        let founder_answers =
            plan.member.as_ref().is_none_or(|member| answers(observation).any(|(seat, _)| seat.name == *member));
        founder_answers && self.freshest().map(|(_, revision)| revision.cast_signed()) >= plan.source_revision
    }

    fn order(&self, seat: &Seat, founder: &VoterStatus, epoch: u64) -> Option<Action> {
        let order = RefoundOrder {
            member: Some(Member { id: founder.id, address: seat.address.clone() }),
            epoch,
            newest: self.newest,
            sidecar: self.sidecar.map(|(address, _)| address.clone()),
            sidecar_revision: self.sidecar.map_or(0, |(_, copy)| copy.revision),
        };
        (!founder.blank || order.sidecar.is_some())
            .then(|| Action::Order(Order::Refound { voter: seat.address.clone(), order }))
    }
}

/// Whether too many voters are seen to have lost their files for a majority ever to form. `None` if no voter of this epoch
/// can say who the voters are.
fn is_certain(observation: &Observation) -> Option<bool> {
    let statuses = observation.seats.iter().flat_map(|seat| &seat.status);
    let membership = statuses.max_by_key(|status| status.membership_id.map(|id| id.index))?.membership.as_ref()?;
    let is_gone = |id: &&u64| {
        let address = membership.members.iter().find(|member| member.id == **id).map(|member| &member.address);
        answers(observation)
            .any(|(seat, own)| Some(&seat.address) == address && (own.id != **id || seat.unfit.is_some()))
    };
    Some(membership.voters.iter().any(|set| 2 * set.ids.iter().filter(is_gone).count() >= set.ids.len()))
}

pub fn plan(situation: &Situation, automatic_after: Duration) -> Vec<Action> {
    let observation = situation.observation;
    let open = situation.open(Cause::QuorumLoss).next();
    let begun = open.clone().filter(|(_, open)| open.epoch <= Some(observation.epoch.cast_signed()));
    if observation.leader().is_some() {
        let health = membership::health(observation);
        let (phase, message) = match &begun {
            None => (Phase::Complete, "the majority has come back, and nothing was lost".to_owned()),
            Some(_) if !health.ready.holds || health.degraded.holds => {
                (Phase::Recovering, "writes are taken while the other voters catch up".to_owned())
            }
            Some((_, open)) => (
                Phase::Complete,
                format!("epoch {} has begun from {}", observation.epoch, open.source.as_deref().unwrap_or_default()),
            ),
        };
        return open.and_then(|(name, open)| situation.advance(&name, open, phase, message)).into_iter().collect();
    }
    let Some(outage) = situation.outage else { return Vec::new() };
    let remains = Remains::of(observation, outage);
    let Some((name, open)) = begun else { return propose(situation, outage, &remains, automatic_after) };
    let founder = answers(observation).find(|(seat, _)| Some(&seat.name) == open.member.as_ref());
    let is_replaced = |own: &VoterStatus| Some(hex(own.id)) != open.member_id || own.damage.is_some();
    if is_certain(observation).unwrap_or_else(|| founder.is_some_and(|(_, own)| is_replaced(own))) {
        return situation
            .advance(&name, open, Phase::Complete, "the new epoch's voters have been lost too".into())
            .into_iter()
            .collect();
    }
    let waiting = founder
        .filter(|(_, own)| !is_replaced(own) && own.epoch < observation.epoch && remains.bear_out(observation, open));
    waiting.and_then(|(seat, own)| remains.order(seat, own, observation.epoch)).into_iter().collect()
}

fn propose(situation: &Situation, outage: &Outage, remains: &Remains, automatic_after: Duration) -> Vec<Action> {
    let observation = situation.observation;
    let epoch = situation.observation.epoch + 1;
    let name = format!("{}-epoch-{epoch}", situation.store);
    let is_certain =
        is_certain(observation).unwrap_or_else(|| 2 * answers(observation).count() > running(observation).len());
    let existing = situation.find(&name);
    if existing.is_none_or(|recovery| recovery.open_for(Cause::QuorumLoss).is_none())
        && !is_certain
        && outage.lasted < SILENCE_WAIT
    {
        return Vec::new();
    }
    // An approval that is left from an outage which ended by itself is not one for this outage.
    if existing
        .and_then(|recovery| recovery.status.as_ref())
        .is_some_and(|status| status.report.phase == Phase::Complete)
    {
        return vec![Action::Delete(name)];
    }
    let approved = existing.filter(|recovery| recovery.spec.approved).and_then(|recovery| recovery.status.as_ref());
    if let Some(plan) = approved.filter(|plan| !remains.bear_out(observation, plan)) {
        let message = "a member that the approved plan counts on does not answer, or has less than it had; to see a plan without it, unset spec.approved";
        return situation.advance(&name, plan, plan.report.phase, message.into()).into_iter().collect();
    }
    let founder = remains.voter.or_else(|| answers(observation).min_by_key(|(_, own)| own.damage.is_some()));
    let mut status = SplitRecoveryStatus {
        cause: Cause::QuorumLoss,
        epoch: Some(epoch.cast_signed()),
        member: founder.map(|(seat, _)| seat.name.clone()),
        member_id: founder.map(|(_, own)| hex(own.id)),
        source: remains.freshest().map(|(source, _)| source.to_owned()),
        source_revision: remains.freshest().map(|(_, revision)| revision.cast_signed()),
        newest_revision: Some(remains.newest.cast_signed()),
        ..SplitRecoveryStatus::default()
    };
    let voters = running(observation).iter().map(membership::survivor).collect::<Vec<_>>().join(", ");
    let (Some((source, revision)), Some((seat, founder))) = (remains.freshest(), founder) else {
        let lack = if founder.is_none() { "No voter answers" } else { "No voter and no sidecar has a whole copy" };
        return situation
            .record(&name, status, format!("{voters}. {lack}, so nothing can be recovered yet."))
            .into_iter()
            .collect();
    };
    let missed = match remains.newest - revision {
        0 => "no member that answers has seen one".to_owned(),
        _ => format!("some member has seen revision {}", remains.newest),
    };
    let risk = format!(
        "{voters}. The freshest copy is on {source}, at revision {revision}. Writes that were acknowledged after it may be lost; {missed}."
    );
    let is_automatic = situation.spec.quorum_loss == QuorumLoss::Automatic
        && is_certain
        && running(observation).iter().all(|seat| seat.answer().is_some());
    let is_approved =
        existing.is_some_and(|recovery| recovery.spec.approved) || (is_automatic && outage.lasted >= automatic_after);
    if !is_approved {
        let wait = if is_automatic {
            format!(", or wait until the outage has lasted {automatic_after:?}")
        } else {
            String::new()
        };
        status.report.phase = Phase::AwaitingApproval;
        return situation
            .record(&name, status, format!("{risk} To go on from that copy, set spec.approved{wait}."))
            .into_iter()
            .collect();
    }
    status.report.phase = Phase::Recovering;
    let record = situation.record(&name, status, risk).into_iter();
    if founder.damage.is_some() {
        return record
            .chain([Action::Order(Order::Rebuild(Member { id: founder.id, address: seat.address.clone() }))])
            .collect();
    }
    record.chain([Action::RecordEpoch(epoch)]).chain(remains.order(seat, founder, epoch)).collect()
}
