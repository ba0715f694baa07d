//! Makes a batch apply once, however often its sender has to repeat it.

use std::collections::BTreeMap;

use podtable_model::Code;
use podtable_model::wire::{Batch, Outcome, Outcomes};
use prost::Message;

use crate::engine::failure::Fault;
use crate::engine::layout;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// Far longer than any sidecar repeats a batch.
const SESSION_MS: u64 = 600_000;

#[derive(Message)]
struct Session {
    #[prost(uint64, tag = "1")]
    floor: u64,
    #[prost(uint64, tag = "2")]
    last_time: u64,
    /// By sequence, from the floor up.
    #[prost(btree_map = "uint64, message", tag = "3")]
    answered: BTreeMap<u64, Outcomes>,
}

pub(crate) fn once(
    draft: &mut Draft,
    batch: &Batch,
    execute: impl FnOnce(&mut Draft) -> Result<Outcomes, Fault>,
) -> Result<Outcomes, Fault> {
    if batch.session == 0 {
        return execute(draft);
    }
    let key = layout::session(batch.session);
    let mut session: Session = draft.view.disk.message(&key)?.unwrap_or_default();
    if let Some(outcomes) = session.answered.remove(&batch.sequence) {
        return Ok(outcomes);
    }
    if batch.sequence < session.floor {
        let error = Some(Code::OutcomeUnknown.because("the sender had already given up on this write"));
        return Ok(Outcomes { outcomes: vec![Outcome { error, ..Outcome::default() }; batch.commands.len()] });
    }
    let outcomes = execute(draft)?;
    session.floor = session.floor.max(batch.floor);
    session.last_time = draft.view.time();
    session.answered = session.answered.split_off(&session.floor);
    session.answered.insert(batch.sequence, outcomes.clone());
    draft.view.disk.set(key, Some(session.encode_to_vec()));
    Ok(outcomes)
}

pub(crate) fn forget(draft: &mut Draft) -> Result<(), Fault> {
    for key in silent_sessions(&draft.view, draft.view.time())? {
        draft.view.disk.set(key, None);
    }
    Ok(())
}

pub(crate) fn silent_sessions(view: &View, now: u64) -> Result<Vec<Vec<u8>>, Fault> {
    let mut keys = Vec::new();
    for entry in view.disk.scan(layout::sessions(), false, 0) {
        let entry = entry?;
        if Session::decode(entry.value())?.last_time + SESSION_MS < now {
            keys.push(entry.key().to_vec());
        }
    }
    Ok(keys)
}
