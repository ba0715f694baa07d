//! One RocksDB database, which can be marked to delete itself when its last reader is done.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use rocksdb::properties::{ACTUAL_DELAYED_WRITE_RATE, IS_WRITE_STOPPED, NUM_IMMUTABLE_MEM_TABLE};
use rocksdb::{ColumnFamily, DB, DEFAULT_COLUMN_FAMILY_NAME, FlushOptions, WriteBatch, WriteOptions};

use crate::{Budget, Fault};

const HISTORY: &str = "history";

pub struct Database {
    pub rocks: DB,
    // Declared after `rocks`, so that the files are closed before they are deleted.
    folder: Folder,
}

struct Folder {
    path: PathBuf,
    discard: AtomicBool,
}

impl Database {
    pub fn open(path: PathBuf, budget: &Budget) -> Result<Database, Fault> {
        let mut options = budget.rocksdb_options();
        // Without a write-ahead log, only this keeps the rows and the history at one revision after a crash.
        options.set_atomic_flush(true);
        let families = [DEFAULT_COLUMN_FAMILY_NAME, HISTORY].map(|name| (name, options.clone()));
        let rocks = DB::open_cf_with_opts(&options, &path, families)?;
        Ok(Database { rocks, folder: Folder { path, discard: AtomicBool::new(false) } })
    }

    pub fn history(&self) -> &ColumnFamily {
        self.family(HISTORY)
    }

    fn family(&self, name: &str) -> &ColumnFamily {
        self.rocks.cf_handle(name).expect("both column families are opened with the database")
    }

    /// Never syncs. A write that is not `logged` lasts through a crash only after [`Database::flush`].
    pub fn write(&self, batch: WriteBatch, logged: bool) -> Result<(), Fault> {
        let mut options = WriteOptions::default();
        options.disable_wal(!logged);
        // A batch is sorted, so each key's place is sought from that of the one before.
        options.set_memtable_insert_hint_per_batch(true);
        Ok(self.rocks.write_opt(batch, &options)?)
    }

    /// RocksDB holds writes up only while a memtable waits to be flushed, or compactions have fallen behind.
    pub fn may_stall(&self) -> bool {
        let signs = [NUM_IMMUTABLE_MEM_TABLE, ACTUAL_DELAYED_WRITE_RATE, IS_WRITE_STOPPED];
        signs.into_iter().any(|sign| self.rocks.property_int_value(sign) != Ok(Some(0)))
    }

    pub fn bytes(&self) -> u64 {
        let of = |name| {
            self.rocks.property_int_value_cf(self.family(name), rocksdb::properties::TOTAL_SST_FILES_SIZE).ok()?
        };
        [DEFAULT_COLUMN_FAMILY_NAME, HISTORY].into_iter().filter_map(of).sum()
    }

    pub fn flush(&self) -> Result<(), Fault> {
        let families = [self.family(DEFAULT_COLUMN_FAMILY_NAME), self.history()];
        Ok(self.rocks.flush_cfs_opt(&families, &FlushOptions::default())?)
    }

    pub fn discard_when_closed(&self, discard: bool) {
        self.folder.discard.store(discard, Ordering::SeqCst);
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if *self.discard.get_mut()
            && let Err(error) = std::fs::remove_dir_all(&self.path)
        {
            tracing::warn!(%error, path = %self.path.display(), "a replaced copy stays on disk until the next start");
        }
    }
}
