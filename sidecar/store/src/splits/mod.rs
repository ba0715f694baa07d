//! Available tables: a sidecar takes a write as an intent, and the state machine takes intents into the log and settles splits.
//!
//! Every intent ends in the table, among a split's held writes, or in the conflict log; and a row that an intent replaces
//! without having seen it goes to the conflict log too. All work is in proportion to the writes that diverged.

pub mod accept;
pub(crate) mod conflicts;
pub(crate) mod decision;
pub(crate) mod journal;
pub(crate) mod merge;
pub(crate) mod preview;
pub mod records;
pub(crate) mod resolution;
pub(crate) mod settle;

use podtable_model::wire::{OpResult, Outcome};

use self::conflicts::Conflict;
use crate::engine::failure::{Failure, Fault};
use crate::execution::{Execution, Sender};
use crate::tables::draft::Draft;

/// How every command is run. If it succeeds, the journal has what it replaced, and the conflict log the losses that it has listed.
pub(crate) fn attempt(
    draft: &mut Draft,
    sender: Sender,
    run: impl FnOnce(&mut Execution, &mut Vec<Conflict>) -> Result<Vec<OpResult>, Failure>,
) -> Result<Outcome, Fault> {
    Execution::attempt(draft, sender, |execution| {
        let mut losses = Vec::new();
        let results = run(execution, &mut losses)?;
        journal::record(execution)?;
        conflicts::log(execution, losses);
        Ok(results)
    })
}
