//! How much of a member's volume RocksDB will need without being given any more to store.

use rocksdb::{BottommostLevelCompaction, ColumnFamily, CompactOptions, DB, properties};

use super::budget::Budget;

/// The room that work in the background is going to take.
#[derive(Clone, Copy, Default)]
pub struct Headroom {
    unflushed: u64,
    compaction: u64,
}

impl Headroom {
    pub fn of(rocks: &DB, family: &ColumnFamily, budget: &Budget) -> Headroom {
        let property =
            |name: &properties::PropName| rocks.property_int_value_cf(family, name).ok().flatten().unwrap_or(0);
        let fresh_files = property(&properties::num_files_at_level(0));
        Headroom {
            unflushed: property(properties::CUR_SIZE_ALL_MEM_TABLES),
            compaction: budget.compaction_bytes(fresh_files).min(property(properties::LIVE_SST_FILES_SIZE)),
        }
    }

    pub(crate) fn with_buffered(self, bytes: usize) -> Headroom {
        Headroom { unflushed: self.unflushed + bytes as u64, ..self }
    }

    /// A process compacts on one thread, so only the larger compaction counts.
    pub fn and(self, other: Headroom) -> Headroom {
        Headroom { unflushed: self.unflushed + other.unflushed, compaction: self.compaction.max(other.compaction) }
    }

    pub fn bytes(self) -> u64 {
        self.unflushed + self.compaction
    }
}

/// Rewrites the files that hold keys from `start` to `end`, without what has been deleted or replaced. Blocks until that is done.
pub fn compact(rocks: &DB, family: &ColumnFamily, start: &[u8], end: &[u8]) {
    let mut options = CompactOptions::default();
    options.set_bottommost_level_compaction(BottommostLevelCompaction::ForceOptimized);
    rocks.compact_range_cf_opt(family, Some(start), Some(end), &options);
}

/// Deletes the files that a compaction has replaced while a point read was using them. RocksDB leaves those until its next flush
/// or compaction, which a store without writes does not have.
pub fn delete_obsolete_files(rocks: &DB) {
    if !rocks.property_int_value("rocksdb.obsolete-sst-files-size").is_ok_and(|bytes| bytes > Some(0)) {
        return;
    }
    // It has no call for this, but looks for such files whenever deleting is allowed again.
    if let Err(error) = rocks.disable_file_deletions().and_then(|()| rocks.enable_file_deletions()) {
        tracing::warn!(%error, "obsolete files stay on disk");
    }
}
