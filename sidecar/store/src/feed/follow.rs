//! How a sidecar's copy follows the feed.
//!
//! A table is fetched while it changes. Each part is cut at the revision that the feed has reached, and changes are
//! applied to the parts that have arrived and to those that have not, alike. So every entry is right from its part on,
//! a fetch needs no history to be kept for it, and it can be resumed from any voter.

use std::collections::BTreeSet;

use bytes::Bytes;
use podtable_model::Table;
use podtable_model::wire::{Catalog, Change, Settled, TablePart};
use prost::Message;

use crate::engine::failure::{Fault, damaged};
use crate::tables::draft::Draft;

/// A `Changes`, with each change left as it is encoded. Decoding them all at once would take many times the memory.
#[derive(Message)]
struct EncodedChanges {
    #[prost(uint64, tag = "1")]
    after: u64,
    #[prost(uint64, tag = "2")]
    through: u64,
    #[prost(bytes = "bytes", repeated, tag = "3")]
    changes: Vec<Bytes>,
}

/// What a run has turned out to hold.
pub struct Applied {
    pub after: u64,
    pub through: u64,
    pub tables: BTreeSet<String>,
}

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

/// `run` is an encoded `Changes`.
pub fn apply(draft: &mut Draft, run: Bytes) -> Result<Applied, Fault> {
    let run = EncodedChanges::decode(run)?;
    let reached = draft.view.revision();
    if run.after > reached {
        return Err(Fault::Damaged(format!("the feed jumps from revision {reached} to {}", run.after)));
    }
    let mut tables = BTreeSet::new();
    let mut change = Change::default();
    for encoded in run.changes {
        change.clear();
        change.merge(encoded)?;
        if change.revision > reached {
            draft.sample_before(change.revision);
            change.effects.iter().try_for_each(|effect| draft.apply_effect(effect))?;
            draft.view.head.revision = change.revision;
        }
        for effect in &change.effects {
            if !tables.contains(&effect.table) {
                tables.insert(effect.table.clone());
            }
        }
    }
    draft.sample_before(run.through);
    draft.view.head.revision = reached.max(run.through);
    Ok(Applied { after: run.after, through: run.through, tables })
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
