//! Remembers what a command with an idempotency key was answered, so that repeating it, from any pod, changes nothing.
//!
//! A key is remembered for an hour, or for as long as its sender asks, and a short answer with it. Long answers are kept apart,
//! within one bound for all, and the oldest make way. A repeat whose answer has gone is told so, and is still not applied.

use bytes::Bytes;
use podtable_model::wire::{Idempotency, Outcome};
use podtable_model::{Code, Error, StoreVersion};
use prost::Message;

use crate::engine::disk::Scan;
use crate::engine::failure::Fault;
use crate::engine::layout::{self, Span};
use crate::tables::draft::Draft;
use crate::tables::view::View;

pub(crate) const KEPT_MS: u64 = 3_600_000;
const FORGOTTEN_AT_ONCE: usize = 10_000;
const SHORT_BYTES: usize = 512;
/// Long answers may take this much, and a quarter of it is dropped at a time.
const LONG_ANSWERS_BYTES: u64 = 32 << 20;

#[derive(Message)]
struct Kept {
    #[prost(bytes = "bytes", tag = "1")]
    fingerprint: Bytes,
    /// Without its results, if those are long.
    #[prost(message, required, tag = "2")]
    outcome: Outcome,
    /// Where the whole outcome then is.
    #[prost(uint64, optional, tag = "3")]
    offset: Option<u64>,
}

pub(crate) fn mismatch() -> Error {
    Code::IdempotencyMismatch.because("this Idempotency-Key has been used for a different request")
}

pub(crate) fn once(
    draft: &mut Draft,
    idempotency: Option<&Idempotency>,
    execute: impl FnOnce(&mut Draft) -> Result<Outcome, Fault>,
) -> Result<Outcome, Fault> {
    let Some(idempotency) = idempotency else { return execute(draft) };
    if let Some(earlier) = earlier_outcome(&draft.view, idempotency)? {
        return Ok(earlier);
    }
    let outcome = execute(draft)?;
    // A refusal is kept too, or a delayed first try could succeed after the second was told that it had failed.
    let may_succeed_later =
        |error: &Error| matches!(error.code(), Code::Unavailable | Code::DiskFull | Code::QueueEmpty);
    if !outcome.error.as_ref().is_some_and(may_succeed_later) {
        keep_outcome(draft, idempotency, &outcome);
    }
    Ok(outcome)
}

fn keep_outcome(draft: &mut Draft, Idempotency { key, fingerprint, kept_for }: &Idempotency, outcome: &Outcome) {
    let is_bounded = draft.view.store_version() >= StoreVersion::SECOND;
    let is_long = is_bounded && !outcome.results.is_empty() && outcome.encoded_len() > SHORT_BYTES;
    let offset = is_long.then(|| keep_long_answer(draft, outcome));
    let results = if is_long { Vec::new() } else { outcome.results.clone() };
    let outcome = Outcome { revision: outcome.revision, error: outcome.error.clone(), results };
    let kept = Kept { fingerprint: fingerprint.clone(), outcome, offset };
    draft.view.disk.set(layout::answer(key), Some(kept.encode_to_vec()));

    // A key that is to go sooner is listed as older than it is.
    let sooner_by = kept_for.filter(|_| is_bounded).map_or(0, |kept_for| KEPT_MS.saturating_sub(kept_for));
    let age = layout::answer_age(draft.view.time().saturating_sub(sooner_by), key);
    draft.view.disk.set(age, Some(offset.map(|offset| offset.to_be_bytes().to_vec()).unwrap_or_default()));
}

/// Returns its offset.
fn keep_long_answer(draft: &mut Draft, outcome: &Outcome) -> u64 {
    let View { head, disk, .. } = &mut draft.view;
    let offset = head.answers_end;
    let encoded = outcome.encode_to_vec();
    head.answers_end += encoded.len() as u64;
    if head.answers_end - head.answers_start > LONG_ANSWERS_BYTES {
        let start = offset.min(head.answers_end - LONG_ANSWERS_BYTES / 4 * 3);
        let dropped = Span { start: layout::long_answer(head.answers_start), end: layout::long_answer(start) };
        if !dropped.is_empty() {
            disk.wipe(dropped);
        }
        head.answers_start = start;
    }
    disk.set(layout::long_answer(offset), Some(encoded));
    offset
}

pub(crate) fn forget(draft: &mut Draft) -> Result<(), Fault> {
    for entry in old_answers(&draft.view, draft.view.time()).take(FORGOTTEN_AT_ONCE).collect::<Result<Vec<_>, _>>()? {
        let offset = entry.value().first_chunk().copied().map(u64::from_be_bytes);
        if let Some(offset) = offset.filter(|offset| *offset >= draft.view.head.answers_start) {
            draft.view.disk.set(layout::long_answer(offset), None);
        }
        draft.view.disk.set(layout::answer(layout::split_dated(entry.key()).1), None);
        draft.view.disk.set(entry.key(), None);
    }
    Ok(())
}

fn earlier_outcome(view: &View, idempotency: &Idempotency) -> Result<Option<Outcome>, Fault> {
    let Some(kept) = view.disk.message::<Kept>(&layout::answer(&idempotency.key))? else { return Ok(None) };
    if kept.fingerprint != idempotency.fingerprint {
        return Ok(Some(Outcome { error: Some(mismatch()), ..Outcome::default() }));
    }
    let Some(offset) = kept.offset else { return Ok(Some(kept.outcome)) };
    let revision = kept.outcome.revision;
    let gone = || {
        let detail = format!("the write was made, as revision {revision}, but its answer is no longer kept");
        Outcome { revision, error: Some(Code::AnswerGone.because(detail)), results: Vec::new() }
    };
    Ok(Some(view.disk.message(&layout::long_answer(offset))?.unwrap_or_else(gone)))
}

pub(crate) fn old_answers(view: &View, now: u64) -> Scan<'_> {
    view.disk.scan(
        Span { start: layout::answer_age(0, &[]), end: layout::answer_age(now.saturating_sub(KEPT_MS), &[]) },
        false,
        0,
    )
}
