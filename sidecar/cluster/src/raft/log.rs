//! The Raft log, in a RocksDB of its own.
//!
//! Entries are readable as soon as they are written, and reported durable only after a sync.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use futures::TryStreamExt;
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::type_config::alias::{EntryOf, LogIdOf, VoteOf};
use openraft::{LogState, RaftLogReader};
use parking_lot::{Mutex, MutexGuard};
use podtable_environment::Environment;
use podtable_rpc::wire;
use podtable_store::{Budget, Headroom, Stalls};
use prost::Message;
use rocksdb::{
    ColumnFamily, DB, DBCompressionType, DBRecoveryMode, DEFAULT_COLUMN_FAMILY_NAME, Env, IteratorMode, ReadOptions,
    WriteBatch,
};

use super::log_size::LogSize;
use super::log_sync::LogSync;
use super::log_tail::LogTail;
use super::{Types, codec};

const VOTE: &[u8] = b"\x01vote";
const COMMITTED: &[u8] = b"\x01committed";
const PURGED: &[u8] = b"\x01purged";
const ENTRY: u8 = 0x02;

/// One message to a follower ends with the entry that takes it past this size.
const REPLICATION_BYTES: usize = 1 << 20;
/// An append of more is written off the thread of the data path.
const BRIEF_BYTES: usize = 512 << 10;

fn entry_key(index: u64) -> Vec<u8> {
    [&[ENTRY][..], &index.to_be_bytes()].concat()
}

fn indexes(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(index) => *index,
        Bound::Excluded(index) => index.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(index) => index.saturating_add(1),
        Bound::Excluded(index) => *index,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

#[derive(Clone)]
pub struct Log {
    rocks: Arc<DB>,
    size: Arc<Mutex<LogSize>>,
    tail: Arc<Mutex<LogTail>>,
    sync: Arc<LogSync>,
    /// How far the log is committed, until the next write stores that.
    unsaved_commit: Arc<Mutex<Option<LogIdOf<Types>>>>,
    stalls: Arc<Stalls>,
    has_garbage: Arc<AtomicBool>,
    environment: Environment,
}

impl Log {
    /// Refuses a log with any damage. By default RocksDB would drop all that follows, and with it acknowledged entries.
    pub fn open(path: &Path, budget: &Budget, environment: &Environment) -> io::Result<Log> {
        Log::open_with(path, budget, environment, DBRecoveryMode::AbsoluteConsistency)
    }

    /// Drops a last record that runs past the end of its file. A crash leaves such a record, but so does damage to an
    /// earlier one's length, and then acknowledged entries go with it.
    pub fn open_cut_short(path: &Path, budget: &Budget, environment: &Environment) -> io::Result<Log> {
        Log::open_with(path, budget, environment, DBRecoveryMode::TolerateCorruptedTailRecords)
    }

    fn open_with(path: &Path, budget: &Budget, environment: &Environment, recovery: DBRecoveryMode) -> io::Result<Log> {
        environment.disk.admit_write()?;
        let mut options = podtable_store::options_on(environment, budget.log_options()).map_err(io::Error::other)?;
        // Entries are deleted again too soon for compression to pay.
        options.set_compression_type(DBCompressionType::None);
        options.set_wal_recovery_mode(recovery);
        // The thread that syncs also writes, so that Raft's own task makes no call to the disk.
        options.set_manual_wal_flush(true);
        // A second thread, so that a flush of the log never waits for one of the tables.
        Env::new().map_err(io::Error::other)?.set_high_priority_background_threads(2);
        let families = [(DEFAULT_COLUMN_FAMILY_NAME, options.clone())];
        let rocks = Arc::new(DB::open_cf_with_opts(&options, path, families).map_err(io::Error::other)?);
        let sync = Arc::new(LogSync::start(rocks.clone(), environment)?);
        let log = Log {
            sync,
            rocks,
            environment: environment.clone(),
            size: Arc::default(),
            tail: Arc::default(),
            unsaved_commit: Arc::default(),
            stalls: Arc::default(),
            has_garbage: Arc::new(true.into()),
        };
        for entry in log.scan(0, u64::MAX, IteratorMode::Start) {
            let entry = entry?;
            log.size().append(entry.id.unwrap_or_default().index, entry.encoded_len());
        }
        Ok(log)
    }

    pub fn size(&self) -> MutexGuard<'_, LogSize> {
        self.size.lock()
    }

    fn family(&self) -> &ColumnFamily {
        self.rocks.cf_handle(DEFAULT_COLUMN_FAMILY_NAME).expect("it is opened with the database")
    }

    pub fn headroom(&self, budget: &Budget) -> Headroom {
        Headroom::of(&self.rocks, self.family(), budget)
    }

    /// Gives back the space of the entries that have been purged. Blocks on the disk.
    pub fn sweep(&self) -> io::Result<()> {
        podtable_store::delete_obsolete_files(&self.rocks);
        if self.has_garbage.swap(false, Ordering::Relaxed)
            && let Some(purged) = self.get::<wire::LogId>(PURGED)?
        {
            podtable_store::compact(&self.rocks, self.family(), &entry_key(0), &entry_key(purged.index));
        }
        Ok(())
    }

    /// The id of the entry at `index`, if it is still here.
    pub fn id_at(&self, index: u64) -> io::Result<Option<LogIdOf<Types>>> {
        Ok(self.entry(index).transpose()?.map(|entry| entry.log_id))
    }

    /// Whether this log has never been part of a store.
    pub fn is_blank(&self) -> bool {
        self.rocks.iterator(IteratorMode::Start).next().is_none()
    }

    fn scan(&self, start: u64, end: u64, mode: IteratorMode) -> impl Iterator<Item = io::Result<wire::Entry>> {
        let mut options = ReadOptions::default();
        options.set_iterate_range(entry_key(start)..entry_key(end.max(start)));
        self.rocks.iterator_opt(mode, options).map(|pair| {
            let (_, value) = pair.map_err(io::Error::other)?;
            Ok(wire::Entry::decode(Bytes::from(value))?)
        })
    }

    pub fn entries(&self, start: u64, end: u64, max_bytes: usize) -> io::Result<Vec<EntryOf<Types>>> {
        let mut entries = Vec::new();
        let mut bytes = 0;
        for entry in self.scan(start, end, IteratorMode::Start) {
            let entry = entry?;
            bytes += entry.encoded_len();
            entries.push(codec::decode_entry(entry)?);
            if bytes >= max_bytes {
                break;
            }
        }
        Ok(entries)
    }

    fn entry(&self, index: u64) -> Option<io::Result<EntryOf<Types>>> {
        let at_hand = self.tail.lock().range(index, index + 1).and_then(|mut entries| entries.pop());
        at_hand.map(Ok).or_else(|| self.get(&entry_key(index)).transpose().map(|entry| codec::decode_entry(entry?)))
    }

    pub fn last_id(&self) -> io::Result<Option<wire::LogId>> {
        let last = self.scan(0, u64::MAX, IteratorMode::End).next().transpose()?;
        Ok(last.and_then(|entry| entry.id).or(self.get(PURGED)?))
    }

    fn get<M: Message + Default>(&self, key: &[u8]) -> io::Result<Option<M>> {
        let value = self.rocks.get(key).map_err(io::Error::other)?;
        Ok(value.map(|value| M::decode(value.as_slice())).transpose()?)
    }

    /// Some of those entries, from the first on.
    async fn read(&self, start: u64, end: u64) -> io::Result<Vec<EntryOf<Types>>> {
        if let Some(at_hand) = self.tail.lock().range(start, end) {
            return Ok(at_hand);
        }
        let log = self.clone();
        self.environment.blocking(move || log.entries(start, end, REPLICATION_BYTES)).await
    }

    async fn write(&self, batch: WriteBatch) -> io::Result<()> {
        let is_long = batch.size_in_bytes() > BRIEF_BYTES || self.stalls.may_come(&self.rocks);
        let rocks = self.rocks.clone();
        self.environment.blocking_if(is_long, move || rocks.write(batch)).await.map_err(io::Error::other)
    }

    fn new_batch(&self) -> WriteBatch {
        let mut batch = WriteBatch::default();
        if let Some(committed) = self.unsaved_commit.lock().take() {
            batch.put(COMMITTED, codec::encode_log_id(&committed).encode_to_vec());
        }
        batch
    }

    async fn write_synced(&self, batch: WriteBatch) -> io::Result<()> {
        let rocks = self.rocks.clone();
        let environment = self.environment.clone();
        let writing = move || {
            rocks.write(batch)?;
            podtable_store::sync_wal(&rocks, &environment)
        };
        self.environment.blocking(writing).await.map_err(io::Error::other)
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<EntryOf<Types>>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let Range { start, end } = indexes(&range);
        self.entries(start, end, usize::MAX)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<EntryOf<Types>>> {
        self.read(start, end).await
    }

    /// Reads as it goes, so that applying a long backlog takes bounded memory.
    async fn entries_stream<R>(&mut self, range: R) -> impl futures::Stream<Item = io::Result<EntryOf<Types>>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let Range { start, end } = indexes(&range);
        let log = &*self;
        let stretches = futures::stream::try_unfold(start, move |next| async move {
            let entries = if next < end { log.read(next, end).await? } else { Vec::new() };
            let after = entries.last().map(|last| last.log_id.index + 1);
            io::Result::Ok(after.map(|after| (futures::stream::iter(entries.into_iter().map(Ok)), after)))
        });
        stretches.try_flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<Types>>> {
        Ok(self.get(VOTE)?.map(|vote| codec::decode_vote(Some(vote))))
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Log;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let last_purged_log_id = self.get(PURGED)?.map(codec::decode_log_id);
        Ok(LogState { last_purged_log_id, last_log_id: self.last_id()?.map(codec::decode_log_id) })
    }

    async fn get_log_reader(&mut self) -> Log {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &VoteOf<Types>) -> io::Result<()> {
        let mut batch = self.new_batch();
        batch.put(VOTE, codec::encode_vote(vote).encode_to_vec());
        self.write_synced(batch).await
    }

    /// It is stored along with the next write. If it is lost, the leader says it again.
    async fn save_committed(&mut self, committed: Option<LogIdOf<Types>>) -> io::Result<()> {
        *self.unsaved_commit.lock() = committed;
        Ok(())
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogIdOf<Types>>> {
        let unsaved = *self.unsaved_commit.lock();
        Ok(unsaved.or(self.get(COMMITTED)?.map(codec::decode_log_id)))
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = EntryOf<Types>> + Send,
    {
        let mut batch = self.new_batch();
        for entry in entries {
            let index = entry.log_id.index;
            let encoded = codec::encode_entry(entry.clone()).encode_to_vec();
            self.tail.lock().append(entry, encoded.len());
            self.size().append(index, encoded.len());
            batch.put(entry_key(index), encoded);
        }
        self.write(batch).await?;
        self.sync.then(callback)
    }

    async fn truncate_after(&mut self, last: Option<LogIdOf<Types>>) -> io::Result<()> {
        let first_removed = last.map_or(0, |id| id.index + 1);
        self.size().retain(|index| index < first_removed);
        *self.tail.lock() = LogTail::default();
        let mut batch = self.new_batch();
        batch.delete_range(entry_key(first_removed), entry_key(u64::MAX));
        self.write_synced(batch).await
    }

    async fn purge(&mut self, through: LogIdOf<Types>) -> io::Result<()> {
        self.size().retain(|index| index > through.index);
        *self.tail.lock() = LogTail::default();
        let mut batch = self.new_batch();
        batch.put(PURGED, codec::encode_log_id(&through).encode_to_vec());
        batch.delete_range(entry_key(0), entry_key(through.index + 1));
        self.write(batch).await?;
        self.has_garbage.store(true, Ordering::Relaxed);
        Ok(())
    }
}
