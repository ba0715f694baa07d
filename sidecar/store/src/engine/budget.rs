//! Shares one memory limit among everything in a member, and sizes RocksDB's files for its volume.
//!
//! | share | for |
//! |---|---|
//! | an eighth | RocksDB's blocks and memtables together |
//! | up to two fifths | a sidecar's tables in memory; a voter's row cache and write buffers |
//! | up to a fifth | a sidecar's outbox |
//! | an eighth | the program, its connections, and the feed |
//! | the rest, and what tables and outbox leave unused | requests, and answers that wait to be read |

use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, DBCompressionType, LogLevel, Options, WriteBufferManager,
};

const WRITE_BACK_BYTES: u64 = 512 << 10;
/// The first level, and one compaction, may take as much as this many memtables.
const MEMTABLES_IN_A_LEVEL: u64 = 4;
/// RocksDB compacts a file of its own accord if half of this many keys in a row are deletions.
const DELETION_WINDOW: usize = 32 << 10;

#[derive(Clone)]
pub struct Budget {
    limit: usize,
    memtable_bytes: u64,
    cache: Cache,
    memtables: WriteBufferManager,
}

fn memtable_bytes(wanted: u64) -> u64 {
    wanted.clamp(1 << 20, 64 << 20)
}

fn cache_bytes(limit: usize) -> usize {
    limit / 8
}

impl Budget {
    pub fn new(limit: usize) -> Budget {
        let cache = Cache::new_lru_cache(cache_bytes(limit));
        let memtables = WriteBufferManager::new_write_buffer_manager_with_cache(limit / 12, false, cache.clone());
        Budget { limit, memtable_bytes: memtable_bytes(limit as u64 / 32), cache, memtables }
    }

    /// With files so small that compacting them needs only a small part of a volume of that size.
    pub fn for_volume(self, volume_bytes: u64) -> Budget {
        Budget { memtable_bytes: memtable_bytes(self.memtable_bytes.min(volume_bytes / 64)), ..self }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Drops the blocks that are not in use, so that they are next read from their files.
    pub(crate) fn empty_cache(&self) {
        let mut cache = self.cache.clone();
        cache.set_capacity(0);
        cache.set_capacity(cache_bytes(self.limit));
    }

    pub fn memory_tables(&self) -> usize {
        self.limit / 5 * 2
    }

    pub(crate) fn row_cache(&self) -> usize {
        self.limit / 8
    }

    /// When a voter's write buffer is due to be written back. It then becomes one memtable.
    pub(crate) fn write_buffer(&self) -> usize {
        self.memtable_bytes as usize
    }

    pub fn outbox(&self) -> usize {
        self.limit / 5
    }

    /// What is left for requests while the tables and the outbox take `held` bytes.
    pub fn requests(&self, held: usize) -> usize {
        (self.limit / 4 * 3).saturating_sub(held)
    }

    /// The most that one compaction writes before it deletes anything, with so many files that have yet to be compacted at all.
    pub(crate) fn compaction_bytes(&self, fresh_files: u64) -> u64 {
        (fresh_files + MEMTABLES_IN_A_LEVEL) * self.memtable_bytes
    }

    /// For the Raft log. Its memtables are its own, since a flush that the tables force on it would hold up the heartbeats.
    pub fn log_options(&self) -> Options {
        let mut options = self.options();
        options.set_max_write_buffer_number(MEMTABLES_IN_A_LEVEL as i32);
        options
    }

    pub(crate) fn table_options(&self) -> Options {
        let mut options = self.options();
        options.set_write_buffer_manager(&self.memtables);
        // The same as without, but for a side effect: RocksDB then takes no short cut out of the first level. That one leaves a
        // file which may lie over all of the next level, and compacting it would need room for all that at once.
        options.set_compression_per_level(&[DBCompressionType::Lz4]);
        options.add_compact_on_deletion_collector_factory(DELETION_WINDOW, DELETION_WINDOW / 2, 0.0);
        options
    }

    fn options(&self) -> Options {
        let mut blocks = BlockBasedOptions::default();
        blocks.set_block_cache(&self.cache);
        blocks.set_cache_index_and_filter_blocks(true);
        blocks.set_bloom_filter(10.0, false);
        // In blocks of their own. A large file's whole filter or index may not fit the cache, and each lookup would then read it again.
        blocks.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
        blocks.set_partition_filters(true);

        let level_bytes = MEMTABLES_IN_A_LEVEL * self.memtable_bytes;
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_block_based_table_factory(&blocks);
        options.set_write_buffer_size(self.memtable_bytes as usize);
        options.set_target_file_size_base(self.memtable_bytes);
        options.set_max_bytes_for_level_base(level_bytes);
        options.set_max_compaction_bytes(level_bytes);
        options.set_max_total_wal_size(level_bytes);
        options.set_max_manifest_file_size(self.memtable_bytes as usize);
        options.set_manifest_preallocation_size(64 << 10);
        options.set_compression_type(DBCompressionType::Lz4);
        options.set_max_open_files(512);
        // All voters flush at the same revision. In one burst, that holds up the log's syncs on every one of them at once.
        // RocksDB's rate limiter is no cure: it sleeps by the wall clock, so a step back of that would stop a flush.
        options.set_bytes_per_sync(WRITE_BACK_BYTES);
        options.set_wal_bytes_per_sync(WRITE_BACK_BYTES);
        // There is one writer, and this way it finds each key's place from that of the one before.
        options.set_allow_concurrent_memtable_write(false);
        options.set_max_file_opening_threads(1);
        options.set_log_level(LogLevel::Warn);
        options.set_max_log_file_size(1 << 20);
        options.set_keep_log_file_num(2);
        options.set_stats_dump_period_sec(0);
        options
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rocksdb::perf::{PerfContext, PerfMetric, PerfStatsLevel, set_perf_stats};
    use rocksdb::{CompactOptions, DB, LiveFile, WaitForCompactOptions, WriteBatch};

    use super::*;

    fn bytes_beneath(file: &LiveFile, all: &[LiveFile]) -> u64 {
        let overlaps = |other: &&LiveFile| other.start_key <= file.end_key && file.start_key <= other.end_key;
        all.iter().filter(|other| other.level == file.level + 1).filter(overlaps).map(|other| other.size as u64).sum()
    }

    #[test]
    fn a_lookup_reads_little_of_a_file_whose_filter_and_index_exceed_the_cache() {
        const KEYS: u64 = 300_000;
        const LOOKUPS: u64 = 100;
        let folder = tempfile::tempdir().unwrap();
        let rocks = DB::open(&Budget::new(512 << 10).table_options(), folder.path()).unwrap();
        let mut batch = WriteBatch::default();
        (0..KEYS).for_each(|key| batch.put(key.to_be_bytes(), [0; 100]));
        rocks.write(batch).unwrap();
        rocks.flush().unwrap();

        set_perf_stats(PerfStatsLevel::EnableCount);
        let mut counts = PerfContext::default();
        counts.reset();
        assert!((0..LOOKUPS).all(|at| rocks.get((at * KEYS / LOOKUPS).to_be_bytes()).unwrap().is_some()));
        let bytes = counts.metric(PerfMetric::BlockReadByte) / LOOKUPS;
        assert!((1..16 << 10).contains(&bytes), "{bytes} bytes for each");
    }

    #[test]
    fn writes_that_are_scattered_over_a_table_never_make_one_compaction_rewrite_all_of_it() {
        let folder = tempfile::tempdir().unwrap();
        let budget = Budget::new(1 << 30).for_volume(56 << 20);
        let rocks = DB::open(&budget.table_options(), folder.path()).unwrap();
        let mut random = StdRng::seed_from_u64(1);
        let mut row = vec![0; 10_000];
        for id in 0..2_500 {
            random.fill_bytes(&mut row);
            rocks.put(format!("row {id:04}"), &row).unwrap();
        }
        rocks.compact_range_opt(None::<&str>, None::<&str>, &CompactOptions::default());

        // The first round puts a file above the last level, and the second one beside that.
        for keys in [vec!["a".to_owned()], (0..2_500).step_by(10).map(|id| format!("row {id:04}")).collect()] {
            for _ in 0..MEMTABLES_IN_A_LEVEL {
                keys.iter().for_each(|key| rocks.put(key, "").unwrap());
                rocks.flush().unwrap();
            }
            rocks.wait_for_compact(&WaitForCompactOptions::default()).unwrap();
        }
        let files = rocks.live_files().unwrap();
        let largest = files.iter().filter(|file| file.level > 0).map(|file| bytes_beneath(file, &files)).max().unwrap();
        assert!((1..=budget.compaction_bytes(1)).contains(&largest), "one file lies over {largest} bytes");
    }
}
