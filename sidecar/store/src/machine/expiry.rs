//! Deletes expired rows. Reads pass over them from the moment they expire, so this only frees space and tells watchers.

use bytes::Bytes;

use crate::engine::disk::Scan;
use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

const STEP_ROWS: usize = 1_000;
const STEP_BYTES: usize = 2 << 20;

impl View {
    /// Starts where the last step ended, because RocksDB would otherwise walk over all that has been deleted.
    pub(crate) fn expired<'a>(&'a self, copy: &'a TableCopy, now: u64) -> Scan<'a> {
        let until = if copy.stats.expiring == 0 { 0 } else { now.saturating_add(1) };
        self.scan(
            copy,
            &Span { start: layout::expiry(copy.stats.expired_before, &[]), end: layout::expiry(until, &[]) },
            false,
        )
    }
}

impl Execution<'_, '_> {
    pub fn expire(&mut self, name: &str) -> Result<(), Failure> {
        let table = self.table(name)?;
        let due =
            self.view().expired(self.view().table(name)?, self.now()).take(STEP_ROWS).collect::<Result<Vec<_>, _>>()?;
        for entry in due {
            let (time, key) = layout::split_dated(entry.key());
            let before = self.view().record(self.view().table(name)?, key)?;
            self.change_row(&table, Bytes::copy_from_slice(key), before, None)?;
            self.draft.writer(name)?.copy.stats.expired_before = time;
            if self.weight >= STEP_BYTES {
                break;
            }
        }
        Ok(())
    }
}
