//! Makes a voter's copy the beginning of a new epoch.

use bytes::Bytes;
use podtable_model::backup::REVISION_GAP;

use super::Store;
use crate::engine::failure::Fault;
use crate::tables::draft::Draft;

impl Store {
    /// `newest` is the highest revision that has been seen anywhere. Without the history, every follower starts afresh.
    pub fn begin_epoch(&self, epoch: u64, newest: u64, position: Bytes) -> Result<(), Fault> {
        self.edit(|draft| {
            draft.view.head.epoch = epoch;
            draft.view.head.revision = draft.view.revision().max(newest) + REVISION_GAP;
            // Terms begin again, and every member of the old epoch starts afresh.
            draft.view.head.doubted_term = 0;
            draft.view.head.gaps.clear();
            draft.set_position(position);
            draft.table_names().iter().try_for_each(|name| draft.skip_lost_ids(name))
        })?;
        self.forget_history()?;
        self.durable_view().map(drop)
    }
}

impl Draft<'_> {
    /// Has the table give out no key or id that a write which is now lost may have been given.
    pub(crate) fn skip_lost_ids(&mut self, table: &str) -> Result<(), Fault> {
        let copy = self.writer(table)?.copy;
        let definition = copy.table.definition();
        if definition.spec.auto_increment || definition.queue().is_some() || definition.topic().is_some() {
            copy.stats.highest_key = copy.stats.highest_key.saturating_add_unsigned(REVISION_GAP);
        }
        Ok(())
    }

    /// For tables that were taken from a sidecar, which keeps no journal, and may already have the writes that are held here.
    pub fn adopt_tables(&mut self, time: u64) -> Result<(), Fault> {
        let revision = self.view.revision();
        self.view.head.time = self.view.head.time.max(time);
        for name in self.table_names() {
            self.forget_journal(&name)?;
            let queue = self.view.queue_found_anew(&name)?;
            let stats = &mut self.writer(&name)?.copy.stats;
            stats.queue = queue;
            stats.modified = revision;
            stats.expired_before = 0;
            stats.forgotten_through = revision;
        }
        self.flush_held_writes()
    }
}
