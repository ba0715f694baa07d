//! States a loss of acknowledged writes, and lets the members that have seen them go on once that is approved.
//!
//! The store has already gone on without those writes, so there is nothing to choose. The approval is there so that no loss goes
//! unseen, and so that the copies which still have the writes are kept until someone has looked.

use std::time::Duration;

use kube::ResourceExt;
use podtable_crds::{Cause, QuorumLoss, SplitRecovery, SplitRecoveryStatus};
use podtable_model::Phase;
use podtable_model::wire::command;
use podtable_rpc::wire::{Loss, Member};

use super::{Action, Order, Situation};
use crate::membership::Seat;

const MEMBERS_NAMED: usize = 5;

/// Whether `loss` is within what that recovery has stated, and approved.
fn accepts(status: &SplitRecoveryStatus, loss: &Loss) -> bool {
    status.cause == Cause::LostWrites
        && matches!(status.report.phase, Phase::Recovering | Phase::Complete)
        && status.newest_revision >= Some(loss.seen.cast_signed())
}

fn statement(status: &SplitRecoveryStatus) -> String {
    let member = status.member.as_deref().unwrap_or_default();
    let seen = status.newest_revision.unwrap_or(0);
    let lost = match status.source_revision {
        Some(kept) => format!("The writes that were acknowledged after revision {kept}, up to {seen} at least,"),
        None => format!("Writes that were acknowledged up to revision {seen}"),
    };
    format!("{lost} are lost: {member} has seen them, and the voters went on without, as from an old copy of a volume.")
}

pub fn plan(situation: &Situation, automatic_after: Duration) -> Vec<Action> {
    let seats = situation.observation.seats.iter();
    let losses = seats.flat_map(|seat| {
        seat.answer().into_iter().flat_map(move |own| own.losses.iter().map(move |loss| (seat, loss)))
    });
    let statuses = || situation.recoveries.iter().filter_map(|recovery| recovery.status.as_ref());
    let (accepted, unaccepted): (Vec<_>, Vec<_>) =
        losses.partition(|(_, loss)| statuses().any(|status| accepts(status, loss)));

    let mut actions = restarts(situation, &accepted);
    let is_led = situation.observation.leader().is_some();
    for (name, open) in situation.open(Cause::LostWrites).filter(|(_, open)| open.report.phase == Phase::Recovering) {
        if is_led && !accepted.iter().any(|(_, loss)| accepts(open, loss)) {
            actions.extend(situation.advance(&name, open, Phase::Complete, statement(open)));
        }
    }
    let unaccepted: Vec<&Loss> = unaccepted.into_iter().map(|(_, loss)| loss).collect();
    actions.extend(state(situation, &unaccepted, automatic_after));
    actions
}

/// The store is told, so that it skips the lost ids and the sidecars fetch their tables again. A voter's files are set aside.
fn restarts(situation: &Situation, accepted: &[(&Seat, &Loss)]) -> Vec<Action> {
    let Some((leader, _)) = situation.observation.leader() else { return Vec::new() };
    let voters = accepted.iter().filter_map(|(seat, _)| {
        Some(Order::Rebuild(Member { id: seat.unfit.as_ref()?.id, address: seat.address.clone() }))
    });
    // The ids are to be skipped also if those members have gone by now.
    let approved = situation.open(Cause::LostWrites).filter(|(_, open)| open.report.phase == Phase::Recovering);
    let stated = approved.filter_map(|(_, open)| open.newest_revision).map(i64::cast_unsigned);
    let furthest = accepted.iter().map(|(_, loss)| loss.seen).chain(stated).max();
    let acceptance =
        furthest.map(|seen| Order::Submit { leader: leader.address.clone(), command: command::Kind::AcceptLoss(seen) });
    acceptance.into_iter().chain(voters).map(Action::Order).collect()
}

fn is_approved(situation: &Situation, recovery: &SplitRecovery, automatic_after: Duration) -> bool {
    let began = recovery.status.as_ref().and_then(|status| status.report.began.parse().ok());
    let waited = began.and_then(|began| Duration::try_from(situation.now.duration_since(began)).ok());
    recovery.spec.approved || (situation.spec.quorum_loss == QuorumLoss::Automatic && waited >= Some(automatic_after))
}

fn state(situation: &Situation, losses: &[&Loss], automatic_after: Duration) -> Option<Action> {
    let is_waiting = |recovery: &&SplitRecovery| {
        recovery.open_for(Cause::LostWrites).is_some_and(|open| open.report.phase == Phase::AwaitingApproval)
    };
    let waiting = situation.recoveries.iter().find(is_waiting);
    let mut status = waiting.and_then(|recovery| recovery.status.clone()).unwrap_or_default();
    // What is approved is what was stated then, not what has come to light since.
    if let Some(recovery) = waiting.filter(|recovery| is_approved(situation, recovery, automatic_after)) {
        return situation.advance(&recovery.name_any(), &status, Phase::Recovering, statement(&status));
    }
    let furthest = losses.iter().max_by_key(|loss| loss.seen)?;
    if status.newest_revision < Some(furthest.seen.cast_signed()) {
        status.newest_revision = Some(furthest.seen.cast_signed());
        status.member = Some(furthest.member.clone());
    }
    let kept = losses.iter().filter_map(|loss| loss.kept).map(u64::cast_signed);
    status.source_revision = kept.chain(status.source_revision).min();
    status.cause = Cause::LostWrites;
    status.report.phase = Phase::AwaitingApproval;

    let stopped: Vec<&str> = losses.iter().take(MEMBERS_NAMED).map(|loss| loss.member.as_str()).collect();
    let more = if losses.len() > MEMBERS_NAMED { ", and more" } else { "" };
    let message = format!(
        "{} These members serve nothing: {}{more}. To have them start again without those writes, set spec.approved.",
        statement(&status),
        stopped.join(", ")
    );
    let name = waiting.map_or_else(|| format!("{}-loss-{}", situation.store, furthest.seen), ResourceExt::name_any);
    situation.record(&name, status, message)
}
