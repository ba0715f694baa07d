//! Takes a rollout from phase to phase on the leader's word. A step that has become stale does nothing.

use podtable_model::RolloutPhase::{Backfilling, Blocked, Distributing, Validating};
use podtable_model::wire::{Obstacle, RolloutStep, rollout_step};

use super::backfill;
use crate::engine::failure::Failure;
use crate::execution::Execution;

pub(super) fn stored(obstacles: &[Obstacle]) -> Vec<(Vec<u8>, String)> {
    obstacles.iter().map(|obstacle| (obstacle.key.to_vec(), obstacle.message.clone())).collect()
}

pub(crate) fn take(execution: &mut Execution, step: &RolloutStep) -> Result<(), Failure> {
    let table = execution.table(&step.table)?;
    let rollout = table
        .definition()
        .rollout
        .as_ref()
        .filter(|rollout| rollout.attempt == step.attempt && !table.definition().spec.paused);
    if let (Some(rollout_step::Kind::Backfill(backfill)), Some(_), true) =
        (&step.kind, rollout, table.definition().may_backfill())
    {
        return backfill::step(execution, &table, step.attempt, backfill);
    }
    let mut definition = table.definition().clone();
    match (&step.kind, rollout.map(|rollout| rollout.phase)) {
        (Some(rollout_step::Kind::Serve(in_use)), _) => definition.serve(in_use.versions.iter().copied().collect()),
        (Some(rollout_step::Kind::Validated(found)), Some(Validating)) => {
            definition.enter(if found.obstacles.is_empty() { Distributing } else { Blocked }, stored(&found.obstacles));
        }
        (Some(rollout_step::Kind::Retry(_)), Some(Blocked)) => {
            definition.enter(Validating, Vec::new());
            definition.rollout.iter_mut().for_each(|rollout| rollout.attempt = execution.revision);
        }
        (Some(rollout_step::Kind::Distributed(_)), Some(Distributing))
            if definition.has_indexes_of(definition.spec.version) =>
        {
            definition.enter(Backfilling, Vec::new());
        }
        _ => return Ok(()),
    }
    execution.define(definition)
}
