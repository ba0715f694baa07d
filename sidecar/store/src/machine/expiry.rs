//! Deletes expired rows. Reads pass over them from the moment they expire, so this only frees space and tells watchers.

use bytes::Bytes;

use crate::engine::failure::Failure;
use crate::engine::layout;
use crate::execution::Execution;

const STEP_ROWS: usize = 1_000;
const STEP_BYTES: usize = 2 << 20;

pub fn step(execution: &mut Execution, name: &str) -> Result<(), Failure> {
    let table = execution.table(name)?;
    let due = execution
        .view()
        .expired(execution.view().table(name)?, execution.now())
        .take(STEP_ROWS)
        .collect::<Result<Vec<_>, _>>()?;
    for entry in due {
        let (time, key) = layout::split_dated(entry.key());
        let before = execution.view().record(execution.view().table(name)?, key)?;
        execution.change_row(&table, Bytes::copy_from_slice(key), before, None)?;
        execution.draft.writer(name)?.copy.stats.expired_before = time;
        if execution.weight >= STEP_BYTES {
            break;
        }
    }
    Ok(())
}
