//! Shares one memory limit among everything in a member that caches.

use rocksdb::{BlockBasedOptions, Cache, DBCompressionType, Env, LogLevel, Options, WriteBufferManager};

const WRITE_BACK_BYTES: u64 = 512 << 10;

/// A quarter of the limit is RocksDB's, for blocks and memtables together; two fifths are for memory tables. A sidecar's
/// outbox may take a fifth, and the rest is left for the program and for requests in flight.
#[derive(Clone)]
pub struct Budget {
    limit: usize,
    cache: Cache,
    memtables: WriteBufferManager,
}

impl Budget {
    pub fn new(limit: usize) -> Budget {
        if let Ok(mut threads) = Env::new() {
            // Compactions only: writes stall if a flush is late.
            threads.lower_thread_pool_cpu_priority();
        }
        let cache = Cache::new_lru_cache(limit / 4);
        let memtables = WriteBufferManager::new_write_buffer_manager_with_cache(limit / 8, false, cache.clone());
        Budget { limit, cache, memtables }
    }

    pub fn memory_tables(&self) -> usize {
        self.limit / 5 * 2
    }

    pub fn outbox(&self) -> usize {
        self.limit / 5
    }

    /// Options for a database, or a column family, that stays within the budget.
    pub fn rocksdb_options(&self) -> Options {
        let mut blocks = BlockBasedOptions::default();
        blocks.set_block_cache(&self.cache);
        blocks.set_cache_index_and_filter_blocks(true);
        blocks.set_bloom_filter(10.0, false);

        let memtable_bytes = (self.limit / 32).clamp(1 << 20, 64 << 20);
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_block_based_table_factory(&blocks);
        options.set_write_buffer_manager(&self.memtables);
        options.set_write_buffer_size(memtable_bytes);
        options.set_target_file_size_base(memtable_bytes as u64);
        options.set_max_bytes_for_level_base(4 * memtable_bytes as u64);
        options.set_max_total_wal_size(4 * memtable_bytes as u64);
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
