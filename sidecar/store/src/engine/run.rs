//! A stretch of the change feed, as the history keeps it.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Change, effect};

use super::layout::RunKey;

#[derive(Clone)]
pub struct Run {
    pub(crate) key: RunKey,
    /// A `Changes`, which is encoded once and sent on to every sidecar as it is.
    pub encoded: Bytes,
    /// Absent if it has been read back from the disk, or if it does more than change rows.
    pub summary: Option<Arc<Summary>>,
}

/// Enough of a run to tell, without decoding it, which sidecars it concerns.
#[derive(Default)]
pub struct Summary {
    /// Those whose rows it changes, in order.
    pub tables: Vec<String>,
    /// It also says that intents are settled.
    pub settles: bool,
}

impl Summary {
    pub(crate) fn of(changes: &[Change]) -> Option<Summary> {
        let mut summary = Summary::default();
        for effect in changes.iter().flat_map(|change| &change.effects) {
            match summary.tables.binary_search(&effect.table) {
                _ if matches!(effect.kind, Some(effect::Kind::Settled(_))) => summary.settles = true,
                _ if !effect.is_of_rows() => return None,
                Ok(_) => {}
                Err(at) => summary.tables.insert(at, effect.table.clone()),
            }
        }
        Some(summary)
    }
}

impl Run {
    pub fn after(&self) -> u64 {
        self.key.after
    }

    pub fn through(&self) -> u64 {
        self.key.through
    }
}
