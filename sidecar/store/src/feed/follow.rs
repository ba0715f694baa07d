//! How a sidecar's copy follows the feed.
//!
//! A table is fetched while it changes. Each part is cut at the revision that the feed has reached, and changes are
//! applied to the parts that have arrived and to those that have not, alike. So every entry is right from its part on,
//! a fetch needs no history to be kept for it, and it can be resumed from any voter.

use podtable_model::Table;
use podtable_model::wire::{Catalog, Changes, Settled, TablePart};

use crate::engine::failure::{Fault, damaged};
use crate::tables::draft::Draft;

/// Throws the whole copy away, and starts again from `catalog` with every table yet to be fetched.
pub fn reset(draft: &mut Draft, catalog: &Catalog) -> Result<(), Fault> {
    // A watch that has shown a tentative row would go on with the older, committed ones.
    if draft.view.tables().any(|copy| !copy.overlay.is_empty()) {
        draft.view.transitions.break_off();
    }
    for name in draft.table_names() {
        draft.forget(&name)?;
    }
    for state in &catalog.tables {
        let writer = draft.learn(Table::from_json(state.definition.as_bytes()).map_err(damaged)?, &state.definition)?;
        writer.copy.stats = state.stats.unwrap_or_default();
    }
    for origin in draft.view.origins.keys().copied().collect::<Vec<_>>() {
        draft.settled(&Settled { origin, ..Settled::default() });
    }
    catalog.origins.iter().for_each(|settled| draft.settled(settled));
    draft.view.sample = None;
    draft.view.head.epoch = catalog.epoch;
    draft.view.head.revision = catalog.revision;
    draft.view.head.has_catalog = true;
    Ok(())
}

pub fn apply(draft: &mut Draft, run: &Changes) -> Result<(), Fault> {
    let reached = draft.view.revision();
    if run.after > reached {
        return Err(Fault::Damaged(format!("the feed jumps from revision {reached} to {}", run.after)));
    }
    for change in run.changes.iter().filter(|change| change.revision > reached) {
        draft.sample_before(change.revision);
        change.effects.iter().try_for_each(|effect| draft.apply_effect(effect))?;
        draft.view.head.revision = change.revision;
    }
    draft.sample_before(run.through);
    draft.view.head.revision = reached.max(run.through);
    Ok(())
}

pub fn load(draft: &mut Draft, part: &TablePart) -> Result<(), Fault> {
    let mut writer = draft.writer(&part.table)?;
    writer.set_all(&part.pairs);
    // The key shares its buffer with the whole part, which must not be kept alive.
    writer.copy.loaded_through = part.pairs.last().map(|pair| pair.key.to_vec().into());
    if let Some(stats) = part.stats {
        writer.copy.stats = stats;
        writer.copy.loaded_through = None;
        writer.copy.outgrew_at = writer.copy.outgrew_at.and(Some(stats.bytes));
        draft.unfolded.whole_table(&part.table);
    }
    Ok(())
}
