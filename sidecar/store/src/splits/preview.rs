//! Shows what a decision would do, by carrying it out on a draft that is never committed.

use podtable_environment::Instant;
use podtable_model::answers::Preview;
use podtable_model::limits;
use podtable_model::wire::{ConflictQuery, Decision};

use super::{attempt, conflicts, decision, records, resolution};
use crate::engine::failure::Failure;
use crate::execution::Sender;
use crate::tables::draft::Draft;
use crate::tables::placement::Placement;
use crate::tables::view::View;

const MOST_WEIGHT: usize = 32 << 20;
const LISTED_LOSSES: u32 = 20;

pub(crate) fn of(view: &View, decision: &Decision) -> Result<Preview, Failure> {
    let mut draft = Draft::new(view.clone(), &Placement::Voter);
    let began = Instant::now();
    let decided = attempt(&mut draft, Sender::default(), |execution, _| {
        decision::decide(execution, decision).map(|()| Vec::new())
    })?;
    decided.error.map_or(Ok(()), Err)?;
    let mut split = records::find(&draft.view, decision.split)?;
    let mut table = split.tables.remove(&decision.table).unwrap_or_default();
    let merged = table.merged;
    let discarded = table.discarded;
    while table.has_work() && draft.weight < MOST_WEIGHT && began.elapsed() < limits::FOLD_TIME {
        resolution::resolve_step(&mut draft, split.id, &split.islands, &decision.table, &mut table)?;
        draft.changes.take_runs();
    }
    table.merged -= merged;
    table.discarded -= discarded;
    let losses = ConflictQuery { above: view.head.last_conflict, limit: LISTED_LOSSES };
    let conflicts = conflicts::page_with_final_rows(&draft.view, &decision.table, &losses)?.conflicts;
    Ok(Preview { conflicts, table: table.report(&decision.table), is_partial: table.has_work() })
}
