//! Makes a voter's copy the beginning of a new epoch.

use bytes::Bytes;
use podtable_model::backup::REVISION_GAP;

use super::Store;
use crate::engine::failure::Fault;

impl Store {
    /// `newest` is the highest revision that has been seen anywhere. Without the history, every follower starts afresh.
    pub fn begin_epoch(&self, epoch: u64, newest: u64, position: Bytes) -> Result<(), Fault> {
        self.edit(|draft| {
            draft.view.head.epoch = epoch;
            draft.view.head.revision = draft.view.revision().max(newest) + REVISION_GAP;
            // Terms begin again, and every member of the old epoch starts afresh.
            draft.view.head.gap_term = 0;
            draft.view.head.gaps.clear();
            draft.set_position(position);
            draft.table_names().iter().try_for_each(|name| draft.skip_lost_ids(name))
        })?;
        self.forget_history()?;
        self.durable_view().map(drop)
    }
}
