//! Decides what becomes of a split's held writes.

use podtable_model::wire::{Decision, Presence, Witness};
use podtable_model::{Code, Error, Split, SplitPolicy, Undo};

use super::records;
use crate::engine::failure::Failure;
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::view::View;

/// Now that both sides are known, KeepOldest needs nobody.
pub(crate) fn witness(execution: &mut Execution, witness: &Witness) -> Result<(), Failure> {
    let mut split = records::find(execution.view(), witness.split)?;
    let mut stayed = witness.members.clone();
    stayed.retain(|member| !split.islands.iter().any(|island| island.has(member)));
    split.majority.clear();
    Presence::unite(&mut split.majority, &stayed);
    split.is_witnessed = true;
    for (name, table) in split.tables.clone() {
        if table.held > 0
            && table.decision.is_none()
            && !table.awaits_person()
            && let Err(error) = choose(execution.view(), &mut split, &name, SplitPolicy::KeepOldest)
        {
            split.tables.entry(name).or_default().obstacle = Some(error.detail);
        }
    }
    Ok(records::save(execution.draft, split)?)
}

pub(crate) fn decide(execution: &mut Execution, decision: &Decision) -> Result<(), Failure> {
    let mut split = records::find(execution.view(), decision.split)?;
    choose(execution.view(), &mut split, &decision.table, decision.policy.parse()?)?;
    Ok(records::save(execution.draft, split)?)
}

fn choose(view: &View, split: &mut Split, name: &str, policy: SplitPolicy) -> Result<(), Error> {
    let winner = split.oldest_island().filter(|_| policy == SplitPolicy::KeepOldest);
    let unknown = || Code::NotFound.because(format!("split {} has no writes for {name:?}", split.id));
    let table = split.tables.get_mut(name).ok_or_else(unknown)?;
    match table.outcome() {
        Some(outcome) if outcome == policy => return Ok(()),
        Some(outcome) => {
            return Err(Code::Conflict.because(format!("{name:?} has already been settled by {outcome}")));
        }
        None if policy == SplitPolicy::KeepOldest && !split.is_witnessed => {
            return Err(Code::Unavailable.because("islands are still arriving, so the oldest is not known yet"));
        }
        None => {}
    }
    if let (Some(island), Ok(copy)) = (winner.map(|winner| &split.islands[winner]), view.table(name)) {
        let undoable_from = copy.stats.forgotten_through.max(copy.stats.undoable_from);
        if !copy.table.schema.flush.on_split().may_undo() || island.last_seen < undoable_from {
            return Err(Code::Conflict.because(
                "an island is oldest, but the store does not remember enough to take the majority's writes back",
            ));
        }
        let from = layout::journal_entry(copy.table.id, island.last_seen.max(copy.stats.cleared) + 1, &[]);
        table.undo = Some(Undo { from, through: island.returned });
    }
    table.decision = Some(policy);
    table.winner = winner;
    Ok(())
}
