//! The work that the passing of time makes, which the leader proposes of its own accord.

use podtable_model::wire::command;
use podtable_model::{IndexState, SplitTable};

use super::sessions;
use crate::engine::failure::Fault;
use crate::execution::{Execution, idempotency};
use crate::kinds;
use crate::rollouts::index_build;
use crate::splits::{conflicts, journal, records, settle};
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

fn may_have_chores(copy: &TableCopy) -> bool {
    let definition = copy.table.definition();
    let has_unready_index = definition.indexes.iter().any(|index| index.state != IndexState::Ready);
    let may_need_tending = definition.purpose.is_some() && copy.stats.rows > 0;
    definition.restoring.is_none() && (copy.stats.expiring > 0 || has_unready_index || may_need_tending)
}

/// Whether [`due`] is going to find nothing new, however much time passes, until there is another commit.
pub fn is_at_rest(view: &View) -> bool {
    !view.tables().any(may_have_chores)
}

/// The commands that the leader should propose at `now` of its own accord. Forgetting is left out, as it costs more
/// to find due: see [`has_things_to_forget`].
pub fn due(view: &View, now: u64) -> Result<Vec<command::Kind>, Fault> {
    let mut chores = Vec::new();
    for copy in view.tables().filter(|copy| may_have_chores(copy)) {
        if view.expired(copy, now).next().is_some() {
            chores.push(command::Kind::Expire(copy.table.name.clone()));
        }
        if kinds::of(&copy.table).needs_tending(view, copy, now)? {
            chores.push(command::Kind::Tend(copy.table.name.clone()));
        }
        if index_build::index_to_build(view, copy, now)?.is_some() {
            chores.push(command::Kind::BuildIndex(copy.table.name.clone()));
        }
    }
    let undone = records::all(view)?.into_iter().filter(|split| split.tables.values().any(SplitTable::has_work));
    chores.extend(undone.map(|split| command::Kind::Resolve(split.id)));
    Ok(chores)
}

pub fn has_things_to_forget(view: &View, now: u64) -> Result<bool, Fault> {
    Ok(idempotency::old_answers(view, now).next().is_some()
        || !sessions::silent_sessions(view, now)?.is_empty()
        || view.tables().any(|copy| journal::old_journal(view, copy, now).next().is_some())
        || conflicts::old_conflicts(view, now).next().is_some()
        || !records::old_splits(view, now)?.is_empty()
        || settle::old_origins(view, now).next().is_some())
}

/// One step of it.
pub(super) fn forget(execution: &mut Execution) -> Result<(), Fault> {
    sessions::forget(execution.draft)?;
    idempotency::forget(execution.draft)?;
    journal::trim(execution.draft)?;
    conflicts::trim(execution.draft)?;
    records::forget(execution.draft)?;
    settle::forget_origins(execution)
}
