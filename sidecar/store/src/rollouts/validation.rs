//! Tries rows against a rollout's target without changing them. This is not in the log: writes are checked from the moment
//! that the target is declared, so the leader can look at the rest in its own time.

use bytes::Bytes;
use podtable_model::wire::{Obstacle, Record};
use podtable_model::{RolloutPhase, Table};

use crate::engine::failure::Fault;
use crate::engine::layout;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

const OBSTACLES_NAMED: usize = 10;
const STRETCH_ROWS: usize = 256;
const STRETCH_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Validation {
    /// The stored key of the last row that has been tried.
    pub through: Bytes,
    pub rows: u64,
    pub obstacles: Vec<Obstacle>,
    pub is_over: bool,
}

/// Tries the next few rows of `copy` against the definition of `table`, and shows `look` those that pass.
pub fn validate(
    view: &View,
    copy: &TableCopy,
    table: &Table,
    validation: &mut Validation,
    now: u64,
    mut look: impl FnMut(&Record),
) -> Result<(), Fault> {
    let span = layout::rows().above(&layout::row(&validation.through));
    let mut bytes = 0;
    for (rows, found) in view.records(copy, &span, false).enumerate() {
        if rows == STRETCH_ROWS || bytes >= STRETCH_BYTES {
            return Ok(());
        }
        let found = found?;
        bytes += found.record.json.len();
        validation.through = Bytes::copy_from_slice(found.key());
        if !found.record.is_live_at(now) {
            continue;
        }
        validation.rows += 1;
        match table.lineage.check_convertible(&found.record) {
            Ok(()) => look(&found.record),
            Err(error) => {
                validation.obstacles.push(Obstacle { key: validation.through.clone(), message: error.detail })
            }
        }
        if validation.obstacles.len() == OBSTACLES_NAMED {
            break;
        }
    }
    validation.is_over = true;
    Ok(())
}

/// As JSON. An obstacle that is no row, or no longer one, has none.
pub fn obstacle_keys(view: &View, copy: &TableCopy) -> Result<Vec<Option<String>>, Fault> {
    let obstacles = copy.table.definition().rollout.iter().flat_map(|rollout| &rollout.obstacles);
    obstacles.map(|(key, _)| Ok(view.record(copy, key)?.map(|row| copy.table.lineage.key_json(&row)))).collect()
}

/// Whether one of the rows that block the table's rollout has been put right.
pub fn is_unblocked(view: &View, copy: &TableCopy, now: u64) -> Result<bool, Fault> {
    for (key, _) in
        copy.table.definition().rollout_in(RolloutPhase::Blocked).iter().flat_map(|rollout| &rollout.obstacles)
    {
        let live = view.record(copy, key)?.filter(|row| row.is_live_at(now));
        if live.is_none_or(|row| copy.table.lineage.check_convertible(&row).is_ok()) {
            return Ok(true);
        }
    }
    Ok(false)
}
