//! Takes an outbox's intents into the log, each exactly once, whoever sends them and however often.

use itertools::Itertools;
use podtable_model::wire::{Cut, Intent, OpResult, Outcome, Presence, Settle, Settled};
use podtable_model::{Code, SplitPolicy, SplitTable, StoreVersion};
use prost::Message;

use super::attempt;
use super::conflicts::{Conflict, Reason};
use super::merge::{self, Merged};
use super::records::{Seat, Splits};
use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::{Execution, Sender, idempotency};
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// The rest of a command that has done this much is left for the sender to send again.
pub(super) const STEP_WEIGHT: usize = 8 << 20;
/// A command that took longer, and longer than a split takes, may not know of the split that it sat through.
const LEAST_DELAY_MS: u64 = 2_000;
/// However old they are. Each process that has written to an Available table is one.
const ORIGINS_KEPT: usize = 10_000;
const FORGOTTEN_AT_ONCE: usize = 10_000;

#[derive(Message)]
pub(super) struct Held {
    #[prost(message, required, tag = "1")]
    pub intent: Intent,
    #[prost(uint64, tag = "2")]
    pub island: u64,
    #[prost(uint64, tag = "3")]
    pub revision: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Fate {
    Merge,
    Discard(Reason),
    Hold(Seat),
}

/// What is done with an intent. It adds to the list what loses by that.
type Act<'a> = &'a dyn Fn(&mut Execution, &mut Vec<Conflict>) -> Result<Merged, Failure>;

/// Where an intent has got to: its split, and that split's figures for its table.
pub(super) type Tally<'a> = Option<(u64, &'a mut SplitTable)>;

pub(crate) fn run(draft: &mut Draft, settle: &Settle, sender: Sender) -> Result<Outcome, Fault> {
    if draft.view.time().saturating_sub(settle.sent_at) > draft.view.settings().split_after.max(LEAST_DELAY_MS) {
        return Ok(Outcome {
            error: Some(Code::Unavailable.because("the writes were too long on their way")),
            ..Outcome::default()
        });
    }
    // A pod that is in touch takes no more once it hears of a full disk. One that was away may bring more than the reserve.
    let is_away = |cut: &Cut| cut.until.saturating_sub(cut.since) >= draft.view.settings().split_after;
    if sender.disk_full && settle.cuts.iter().any(is_away) {
        return Ok(Outcome { error: Some(Code::DiskFull.because("a voter's disk is full")), ..Outcome::default() });
    }
    let mut splits = Splits::default();
    let mut results = Vec::new();
    let full_at = draft.weight + STEP_WEIGHT;
    for intent in &settle.intents {
        if draft.weight >= full_at {
            break;
        }
        if draft.view.origins.get(&intent.origin).is_some_and(|settled| settled.sequence >= intent.sequence) {
            continue;
        }
        let cut = settle.cuts.iter().find(|cut| cut.origin == intent.origin && intent.sequence <= cut.through);
        let outcome = match find_fate(draft, intent, cut, &mut splits)? {
            Some((seat, fate)) => {
                take(draft, intent, fate, Some((seat.split, splits.table(seat, &intent.table))), true)?
            }
            None => take(draft, intent, Fate::Merge, None, true)?,
        };
        if draft.view.time() < intent.quorum_deadline {
            let row = outcome.results.first().and_then(|result| result.row.clone());
            let Outcome { revision, error, .. } = outcome;
            results.push(OpResult {
                row,
                json: None,
                origin: intent.origin,
                sequence: intent.sequence,
                revision,
                error,
            });
        }
    }
    splits.save(draft)?;
    Ok(Outcome { revision: draft.view.revision(), error: None, results })
}

/// The split that an intent belongs to, if any, and what is done with it there.
fn find_fate(
    draft: &Draft,
    intent: &Intent,
    cut: Option<&Cut>,
    splits: &mut Splits,
) -> Result<Option<(Seat, Fate)>, Fault> {
    let view = &draft.view;
    let Ok(copy) = view.table(&intent.table) else { return Ok(None) };
    // It can only go to the conflict log, and must not win a split against a table that it was not written for.
    if intent.shape < copy.table.id && view.store_version() >= StoreVersion::SECOND {
        return Ok(None);
    }
    let is_too_old = intent.base < copy.stats.forgotten_through.max(view.head.forgotten_through);
    let cut = cut.filter(|cut| is_too_old || cut.until.saturating_sub(cut.since) >= view.settings().split_after);
    if view.time() < intent.quorum_deadline || (cut.is_none() && !is_too_old) {
        return Ok(None);
    }
    let since = intent.time().min(view.time());
    let mut cut = cut.cloned().unwrap_or(Cut {
        origin: intent.origin,
        since,
        until: view.time(),
        revision: intent.base,
        ..Cut::default()
    });
    cut.since = cut.since.min(view.time());
    cut.until = cut.until.min(view.time());
    Presence::unite(&mut cut.members, &[Presence { name: intent.member.clone(), started: since }]);
    let seat = splits.admit(view, &cut)?;
    let table = splits.table(seat, &intent.table);
    if (table.merged, table.discarded, table.held) == (0, 0, 0) {
        table.policy = copy.table.schema.flush.on_split();
    }
    if is_too_old && table.policy != SplitPolicy::KeepMajority && table.decision.is_none() {
        let doubt = if intent.base < view.head.forgotten_through { ", and some may be in it already" } else { "" };
        table.obstacle =
            Some(format!("these writes are older than what the store remembers of the table's past{doubt}"));
    }
    let fate = match table.policy {
        _ if table.obstacle.is_some() => Fate::Hold(seat),
        SplitPolicy::Merge => Fate::Merge,
        SplitPolicy::KeepMajority => Fate::Discard(Reason::KeepMajority),
        SplitPolicy::KeepOldest | SplitPolicy::Manual => Fate::Hold(seat),
    };
    Ok(Some((seat, fate)))
}

/// Gives the intent a revision, whatever becomes of it. One that `is_new` to the log is announced as settled.
pub(super) fn take(
    draft: &mut Draft,
    intent: &Intent,
    fate: Fate,
    mut tally: Tally,
    is_new: bool,
) -> Result<Outcome, Fault> {
    let mut has_run = false;
    let mut run = |draft: &mut Draft, act: Act| {
        attempt(draft, Sender::default(), |execution, losses| {
            let (is_merged, row) = act(execution, losses)?;
            if let Some((split, table)) = &mut tally {
                losses.iter_mut().for_each(|loss| loss.split = Some(*split));
                table.merged += u64::from(is_merged);
                table.discarded += losses.len() as u64;
            }
            if is_new {
                let origin = intent.origin;
                let sequence = intent.sequence;
                execution.announce(Settled {
                    origin,
                    sequence,
                    time: execution.now(),
                    revision: execution.revision,
                })?;
            }
            Ok(vec![OpResult { row, ..OpResult::default() }])
        })
    };
    let outcome = idempotency::once(draft, intent.idempotency.as_ref().filter(|_| is_new), |draft| {
        has_run = true;
        run(draft, &|execution, losses| deal_with(execution, intent, fate, losses))
    })?;
    match &outcome.error {
        // A repeat has nothing to add to the first try, be that a success or a refusal.
        Some(error) if has_run || error.code() == Code::IdempotencyMismatch => {
            let detail = Some(error.detail.clone());
            run(draft, &|execution, losses| {
                losses.push(merge::discarded(execution, intent, Reason::Refused, detail.clone())?);
                Ok((false, None))
            })?;
        }
        _ if !has_run => drop(run(draft, &|_, _| Ok((false, None)))?),
        _ => {}
    }
    if let (Fate::Hold(_), Some((_, table)), true) = (fate, tally, has_run) {
        table.held += 1;
    }
    Ok(outcome)
}

fn deal_with(
    execution: &mut Execution,
    intent: &Intent,
    fate: Fate,
    losses: &mut Vec<Conflict>,
) -> Result<Merged, Failure> {
    match fate {
        Fate::Merge => return merge::apply(execution, intent, losses),
        Fate::Discard(reason) => losses.push(merge::discarded(execution, intent, reason, None)?),
        Fate::Hold(seat) => {
            let held = Held { intent: intent.clone(), island: seat.island as u64, revision: execution.revision };
            let key = layout::held_write(seat.split, &intent.table, execution.revision);
            let encoded = held.encode_to_vec();
            execution.weight += encoded.len();
            execution.draft.view.disk.set(key, Some(encoded));
        }
    }
    Ok((false, intent.row.clone()))
}

pub(crate) fn forget_origins(execution: &mut Execution) -> Result<(), Fault> {
    for old in old_origins(execution.view(), execution.now()).take(FORGOTTEN_AT_ONCE).collect::<Vec<_>>() {
        let head = &mut execution.draft.view.head;
        head.forgotten_through = head.forgotten_through.max(old.revision);
        execution.announce(Settled { origin: old.origin, ..Settled::default() })?;
    }
    Ok(())
}

pub(crate) fn old_origins(view: &View, now: u64) -> impl Iterator<Item = Settled> {
    let surplus = view.origins.len().saturating_sub(ORIGINS_KEPT);
    let oldest = view.origins.values().copied().k_smallest_by_key(surplus, |settled| settled.revision);
    oldest.filter(move |settled| settled.time.saturating_add(view.settings().history) < now)
}
