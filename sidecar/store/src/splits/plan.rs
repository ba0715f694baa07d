//! Shows what a decision would do, by carrying it out on a draft that is never committed.

use podtable_environment::Instant;
use podtable_model::limits;
use podtable_model::wire::{ConflictQuery, Decision};
use serde_json::json;

use crate::engine::failure::Failure;
use crate::execution::{Execution, Sender};
use crate::tables::draft::Draft;
use crate::tables::placement::Placement;
use crate::tables::view::View;

const MOST_WEIGHT: usize = 32 << 20;
const LISTED_LOSSES: u32 = 20;

impl View {
    pub(crate) fn plan(&self, decision: &Decision) -> Result<Vec<u8>, Failure> {
        let mut draft = Draft::new(self.clone(), &Placement::Voter);
        let began = Instant::now();
        let decided = Execution::attempt(&mut draft, Sender::default(), |execution| {
            execution.decide(decision).map(|()| Vec::new())
        })?;
        decided.error.map_or(Ok(()), Err)?;
        let mut split = draft.view.split(decision.split)?;
        let mut table = split.tables.remove(&decision.table).unwrap_or_default();
        let merged = table.merged;
        let flushed = table.flushed;
        while table.has_work() && draft.weight < MOST_WEIGHT && began.elapsed() < limits::FOLD_TIME {
            draft.resolve_step(split.id, &split.islands, &decision.table, &mut table)?;
            draft.changes.clear();
        }
        table.merged -= merged;
        table.flushed -= flushed;
        let summary = json!({"table": table.report(&decision.table), "partial": table.has_work()});
        let mut out = summary.to_string().into_bytes();
        out.pop();
        out.push(b',');
        let losses = ConflictQuery { above: self.head.last_conflict, limit: LISTED_LOSSES };
        draft.view.write_conflicts(&decision.table, &losses, &mut out)?;
        out.push(b'}');
        Ok(out)
    }
}
