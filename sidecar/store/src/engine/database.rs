//! One RocksDB database. It knows its garbage, and can be marked to delete itself when its last reader is done.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use podtable_environment::Environment;
use rocksdb::{ColumnFamily, DB, DEFAULT_COLUMN_FAMILY_NAME, Env, FlushOptions, Options, WriteBatch, WriteOptions};

use super::budget::Budget;
use super::cache::RowCache;
use super::failure::Fault;
use super::garbage::{Family, Garbage};
use super::headroom::{Headroom, compact, delete_obsolete_files};
use super::layout::Span;
use super::stalls::Stalls;

const HISTORY: &str = "history";
const FAMILIES: [&str; 2] = [DEFAULT_COLUMN_FAMILY_NAME, HISTORY];

pub struct Database {
    pub rocks: DB,
    pub(crate) garbage: Mutex<Garbage>,
    stalls: Stalls,
    /// Stays empty on a sidecar.
    pub(crate) rows: RowCache,
    /// Its files are in memory, for a sidecar whose volume is full.
    pub is_volatile: bool,
    pub(crate) environment: Environment,
    // Declared after `rocks`, so that the files are closed before they are deleted.
    folder: Folder,
}

struct Folder {
    path: PathBuf,
    discard: AtomicBool,
}

/// A member's own options, with those of its disk laid over them.
pub fn options_on(environment: &Environment, mut own: Options) -> Result<Options, rocksdb::Error> {
    match environment.disk.rocksdb_options() {
        Some(overrides) => own.get_options_from_string(overrides),
        None => Ok(own),
    }
}

/// Makes all that has been written to the write-ahead log last through a power loss.
pub fn sync_wal(rocks: &DB, environment: &Environment) -> Result<(), Fault> {
    environment.disk.admit_write()?;
    rocks.flush_wal(true)?;
    environment.disk.note_synced(rocks.path());
    Ok(())
}

impl Database {
    pub fn open(path: PathBuf, budget: &Budget, environment: &Environment) -> Result<Database, Fault> {
        environment.disk.admit_write()?;
        Database::open_with(path, options_on(environment, budget.table_options())?, false, budget, environment)
    }

    pub fn volatile(budget: &Budget, environment: &Environment) -> Result<Database, Fault> {
        let mut options = options_on(environment, budget.table_options())?;
        options.set_env(&Env::mem_env()?);
        Database::open_with("/volatile".into(), options, true, budget, environment)
    }

    fn open_with(
        path: PathBuf,
        mut options: Options,
        is_volatile: bool,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Database, Fault> {
        // Without a write-ahead log, only this keeps the rows and the history at one revision after a crash.
        options.set_atomic_flush(true);
        let rocks = DB::open_cf_with_opts(&options, &path, FAMILIES.map(|name| (name, options.clone())))?;
        Ok(Database::around(rocks, path, is_volatile, budget, environment))
    }

    /// It needs no room on the volume. `None` if there is no database there.
    pub fn open_for_reading(
        path: &Path,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Option<Database>, Fault> {
        if !path.join("CURRENT").exists() {
            return Ok(None);
        }
        let options = budget.table_options();
        let present = DB::list_cf(&options, path)?;
        if present.len() < FAMILIES.len() {
            return Ok(None);
        }
        let rocks =
            DB::open_cf_with_opts_for_read_only(&options, path, FAMILIES.map(|name| (name, options.clone())), false)?;
        Ok(Some(Database::around(rocks, path.to_owned(), false, budget, environment)))
    }

    fn around(rocks: DB, path: PathBuf, is_volatile: bool, budget: &Budget, environment: &Environment) -> Database {
        let rows = RowCache::new(budget.row_cache(), environment.new_id());
        let folder = Folder { path, discard: AtomicBool::new(false) };
        Database {
            rocks,
            garbage: Mutex::default(),
            stalls: Stalls::default(),
            rows,
            is_volatile,
            environment: environment.clone(),
            folder,
        }
    }

    pub fn history(&self) -> &ColumnFamily {
        self.family(HISTORY)
    }

    fn family(&self, name: &str) -> &ColumnFamily {
        self.rocks.cf_handle(name).expect("both column families are opened with the database")
    }

    /// Never syncs. A write that is not `logged` lasts through a crash only after [`Database::checkpoint`].
    pub fn write(&self, batch: WriteBatch, logged: bool) -> Result<(), Fault> {
        if logged {
            self.admit_write()?;
        }
        let mut options = WriteOptions::default();
        options.disable_wal(!logged || self.is_volatile);
        // A batch is sorted, so each key's place is sought from that of the one before.
        options.set_memtable_insert_hint_per_batch(true);
        Ok(self.rocks.write_opt(batch, &options)?)
    }

    pub fn may_stall(&self) -> bool {
        self.stalls.may_come(&self.rocks)
    }

    pub fn bytes(&self) -> u64 {
        let of = |name| {
            self.rocks.property_int_value_cf(self.family(name), rocksdb::properties::TOTAL_SST_FILES_SIZE).ok()?
        };
        FAMILIES.into_iter().filter_map(of).sum()
    }

    fn handle(&self, family: Family) -> &ColumnFamily {
        self.family(if family == Family::Tables { DEFAULT_COLUMN_FAMILY_NAME } else { HISTORY })
    }

    /// Roughly how much of the files those keys take.
    pub(crate) fn bytes_in(&self, family: Family, span: &Span) -> u64 {
        let range = rocksdb::Range::new(&span.start, &span.end);
        self.rocks.get_approximate_sizes_cf(self.handle(family), &[range]).into_iter().sum()
    }

    pub fn headroom(&self, budget: &Budget) -> Headroom {
        let [tables, history] = FAMILIES.map(|name| Headroom::of(&self.rocks, self.family(name), budget));
        tables.and(history)
    }

    /// Compacts one stretch of garbage, if any is worth it. Whether it did.
    pub fn sweep(&self, is_full: bool) -> bool {
        delete_obsolete_files(&self.rocks);
        let due = self.garbage.lock().take_due(is_full, |family, span| self.bytes_in(family, span));
        due.inspect(|(family, span)| self.compact(*family, span)).is_some()
    }

    pub(crate) fn compact(&self, family: Family, span: &Span) {
        compact(&self.rocks, self.handle(family), &span.start, &span.end);
    }

    fn admit_write(&self) -> Result<(), Fault> {
        if self.is_volatile { Ok(()) } else { Ok(self.environment.disk.admit_write()?) }
    }

    pub fn sync(&self) -> Result<(), Fault> {
        sync_wal(&self.rocks, &self.environment)
    }

    /// Makes all that has been written last through a crash, by flushing the memtables.
    pub fn checkpoint(&self) -> Result<(), Fault> {
        self.admit_write()?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_that_were_being_read_as_a_compaction_ended_go_with_the_next_sweep() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(folder.path().into(), &Budget::new(1 << 30), &Environment::system()).unwrap();
        let is_table_file = |path: &PathBuf| path.extension().is_some_and(|ending| ending == "sst");
        for round in 0..20 {
            database.rocks.put("row", vec![round; 1 << 20]).unwrap();
            database.checkpoint().unwrap();
            std::thread::scope(|scope| {
                let compaction = scope.spawn(|| database.compact(Family::Tables, &Span::everything()));
                while !compaction.is_finished() {
                    database.rocks.get_pinned("row").unwrap();
                }
            });
            database.sweep(false);
            let stored = folder.path().read_dir().unwrap().map(|file| file.unwrap().path()).filter(is_table_file);
            assert_eq!(stored.count(), database.rocks.live_files().unwrap().len(), "in round {round}");
        }
    }
}
