//! Makes a sidecar's tables a voter's, when a store is founded anew from them.

use podtable_model::wire::Stats;

use crate::engine::failure::Fault;
use crate::kinds;
use crate::splits::records;
use crate::tables::draft::Draft;

/// For tables that were taken from a sidecar, which keeps no journal, and may already have the writes that are held here.
pub fn adopt_tables(draft: &mut Draft, time: u64) -> Result<(), Fault> {
    let revision = draft.view.revision();
    draft.view.head.time = draft.view.head.time.max(time);
    for name in draft.table_names() {
        draft.writer(&name)?.forget_journal();
        let copy = &draft.view.tables[&name];
        let stats = kinds::of(&copy.table).recount(&draft.view, copy)?;
        draft.writer(&name)?.copy.stats =
            Stats { modified: revision, expired_before: 0, forgotten_through: revision, ..stats };
    }
    records::discard_held_writes(draft)
}
