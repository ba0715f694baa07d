//! All tables at one revision. Holding a view blocks nobody; it only keeps old versions of rows from being freed.

use std::sync::Arc;

use imbl::OrdMap;
use itertools::Itertools;
use podtable_model::wire::{Gap, Record, Settings, Settled};
use podtable_model::{Code, Error, StoreVersion, Table, TableIndex};
use prost::Message;

use super::copy::{Holdings, TableCopy};
use super::head::{Head, Provenance};
use super::mapped::PendingChanges;
use super::samples::Sample;
use crate::engine::database::Database;
use crate::engine::disk::{Disk, Scan, directed, layered};
use crate::engine::entry::Entry;
use crate::engine::failure::{Fault, damaged};
use crate::engine::history::History;
use crate::engine::layout::Span;
use crate::engine::run::Run;
use crate::engine::{garbage, layout};
use crate::outbox::Outbox;
use crate::outbox::transitions::Transitions;

#[derive(Clone)]
pub struct View {
    pub(crate) head: Head,
    pub(crate) tables: OrdMap<Arc<str>, TableCopy>,
    /// These two are kept up by each commit, so that nobody need go through all tables.
    pub(crate) holdings: Holdings,
    pub(crate) table_memory: usize,
    pub(crate) mapped_memory: usize,
    pub(crate) pending: PendingChanges,
    pub(crate) disk: Disk,
    pub(crate) history: History,
    /// How far each origin's intents are in the log.
    pub(crate) origins: OrdMap<u64, Settled>,
    pub(crate) outbox: Outbox,
    pub(crate) transitions: Transitions,
    pub(crate) sample: Option<Arc<Sample>>,
    /// An edit in place has failed halfway. No table is shown until the copy has been started afresh.
    pub(crate) is_torn: bool,
}

/// A row, and the entry through which a scan came to it.
pub(crate) struct Hit {
    pub entry: Entry,
    pub record: Record,
}

impl Hit {
    pub fn key(&self) -> &[u8] {
        layout::row_key_in(self.entry.key(), self.entry.value())
    }
}

impl View {
    pub(crate) fn load(database: Arc<Database>) -> Result<View, Fault> {
        let disk = Disk::now(database);
        let mut tables = OrdMap::new();
        for entry in disk.scan(layout::definitions(), false, 0) {
            let table = Table::from_json(entry?.value()).map_err(damaged)?;
            let state = disk.message(&layout::copy_state(&table.name))?.unwrap_or_default();
            tables.insert(table.name.as_str().into(), TableCopy::new(table, state));
        }
        let head = disk.message(&layout::head())?.unwrap_or_default();
        let origins = disk.messages(layout::origins()).map_ok(|settled: Settled| (settled.origin, settled));
        let origins = origins.collect::<Result<_, _>>()?;
        let outbox = Outbox::load(&disk)?;
        let history = History::load(&disk)?;
        let transitions = Transitions::default();
        Ok(View {
            head,
            tables,
            holdings: Holdings::default(),
            table_memory: 0,
            mapped_memory: 0,
            pending: PendingChanges { tables: Vec::new(), is_new_copy: true },
            history,
            origins,
            outbox,
            transitions,
            sample: None,
            is_torn: false,
            disk,
        })
    }

    /// Whether a write could be held up now by the database's work in the background.
    pub fn may_stall(&self) -> bool {
        self.disk.database().may_stall()
    }

    /// Of a voter's commits that RocksDB has yet to get.
    pub fn buffered_bytes(&self) -> usize {
        self.disk.buffers().map(|buffer| buffer.bytes()).sum()
    }

    pub fn revision(&self) -> u64 {
        self.head.revision
    }

    /// The store time of the latest command, in milliseconds. Voters only.
    pub fn time(&self) -> u64 {
        self.head.time
    }

    /// Rises each time the store is founded anew from a survivor.
    pub fn epoch(&self) -> u64 {
        self.head.epoch
    }

    /// Voters only.
    pub fn store_version(&self) -> StoreVersion {
        StoreVersion::from_wire(self.head.store_version)
    }

    pub fn settings(&self) -> Settings {
        self.head.settings.unwrap_or(Settings::DEFAULT)
    }

    /// Of the files that hold the tables, and on a voter the history.
    pub fn disk_bytes(&self) -> u64 {
        self.disk.database().bytes()
    }

    /// The same without the history, which is about what a snapshot takes.
    pub fn table_file_bytes(&self) -> u64 {
        self.disk.database().bytes_in(garbage::Family::Tables, &Span::everything())
    }

    /// Whether this is a sidecar's copy that is only in memory, because its volume is full.
    pub fn is_volatile(&self) -> bool {
        self.disk.database().is_volatile
    }

    /// Of the tables in memory, their mapped files and the outbox.
    pub fn memory_bytes(&self) -> usize {
        self.table_memory + self.mapped_memory + self.outbox.bytes()
    }

    pub fn mapped_bytes(&self) -> usize {
        self.mapped_memory
    }

    pub fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    /// Where in the log this view is, in the consensus layer's own encoding. Voters only.
    pub fn position(&self) -> &[u8] {
        &self.head.position
    }

    /// Whether a sidecar has ever been told which tables there are.
    pub fn has_catalog(&self) -> bool {
        self.head.has_catalog && !self.is_torn
    }

    pub fn tables(&self) -> impl Iterator<Item = &TableCopy> {
        self.tables.values()
    }

    pub fn table(&self, name: &str) -> Result<&TableCopy, Error> {
        if self.is_torn {
            return Err(Code::Unavailable.because("this sidecar has met a fault in its copy"));
        }
        self.tables.get(name).ok_or_else(|| Code::UnknownTable.because(format!("there is no table {name:?}")))
    }

    pub(crate) fn with_entry<T>(
        &self,
        copy: &TableCopy,
        inner: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, Fault> {
        match copy.overlay.get(inner) {
            Some(laid_over) => Ok(laid_over.map(read)),
            None => self.with_committed_entry(copy, inner, read),
        }
    }

    pub(super) fn with_committed_entry<T>(
        &self,
        copy: &TableCopy,
        inner: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, Fault> {
        Ok(match &copy.memory {
            Some(memory) => memory.get(inner).map(read),
            None => self.disk.get(&layout::in_table(copy.table.id, inner))?.map(|value| read(&value)),
        })
    }

    /// The stored row, even if it has expired.
    pub(crate) fn record(&self, copy: &TableCopy, key: &[u8]) -> Result<Option<Record>, Fault> {
        Ok(self.with_entry(copy, &layout::row(key), |value| Record::decode(value))?.transpose()?)
    }

    /// The revision that last changed a key of a Bag; zero if it has no rows.
    pub(crate) fn bag_revision(&self, copy: &TableCopy, key: &[u8]) -> Result<u64, Fault> {
        let revision = self.with_entry(copy, &layout::bag(key), |value| value.first_chunk().copied())?;
        Ok(revision.flatten().map_or(0, u64::from_be_bytes))
    }

    /// The rows in a span of the table's rows or of one index, even those that have expired.
    pub(crate) fn records<'a>(
        &'a self,
        copy: &'a TableCopy,
        span: &Span,
        reverse: bool,
    ) -> impl Iterator<Item = Result<Hit, Fault>> + use<'a> {
        let is_index = !layout::rows().covers(span);
        self.scan(copy, span, reverse).map(move |entry| {
            let entry = entry?;
            let record = match is_index {
                true => self.record(copy, layout::row_key_in(entry.key(), entry.value()))?,
                false => Some(Record::decode(entry.value())?),
            };
            Ok(Hit {
                record: record.ok_or_else(|| Fault::Damaged("an index has an entry without a row".into()))?,
                entry,
            })
        })
    }

    /// A table's entries by inner key.
    pub(crate) fn scan<'a>(&'a self, copy: &'a TableCopy, span: &Span, reverse: bool) -> Scan<'a> {
        let committed = match &copy.memory {
            _ if span.is_empty() => return Box::new(std::iter::empty()),
            Some(memory) => directed(memory.scan(span).map(Ok), reverse),
            None => self.disk.scan(layout::span_in_table(copy.table.id, span), reverse, layout::TABLE_PREFIX_BYTES),
        };
        if copy.overlay.is_empty() {
            return committed;
        }
        layered(committed, directed(copy.overlay.within(span), reverse), reverse, 0)
    }

    /// Voters only.
    pub fn provenance(&self, revision: u64) -> Provenance {
        self.head.provenance(revision)
    }

    /// Voters only.
    pub fn gaps(&self) -> &[Gap] {
        &self.head.gaps
    }

    /// The latest term that a gap has been left for.
    pub fn gap_term(&self) -> u64 {
        self.head.gap_term
    }

    /// The entries of the rows that have expired. It starts where the last step ended, because RocksDB would otherwise walk over all that has been deleted.
    pub(crate) fn expired<'a>(&'a self, copy: &'a TableCopy, now: u64) -> Scan<'a> {
        let until = if copy.stats.expiring == 0 { 0 } else { now.saturating_add(1) };
        self.scan(
            copy,
            &Span { start: layout::expiry(copy.stats.expired_before, &[]), end: layout::expiry(until, &[]) },
            false,
        )
    }

    /// The rows that the index has under `sort_key`.
    pub(crate) fn holders<'a>(
        &'a self,
        copy: &'a TableCopy,
        index: &TableIndex,
        sort_key: &[u8],
        now: u64,
    ) -> impl Iterator<Item = Result<Hit, Fault>> + use<'a> {
        let rows = self.records(copy, &Span::prefixed(layout::index(index.id, sort_key)), false);
        rows.filter(move |found| found.as_ref().map_or(true, |found| found.record.is_live_at(now)))
    }

    /// How many bytes have ever been added to this copy's history.
    pub fn history_written(&self) -> u64 {
        self.history.end
    }

    /// Like [`View::history`], but `None` also if that needs the disk, as it does for no follower that keeps up.
    pub fn history_in_memory(&self, after: u64, max_bytes: usize) -> Option<Vec<Run>> {
        if after >= self.revision() { Some(Vec::new()) } else { History::buffered_after(&self.disk, after, max_bytes) }
    }

    /// The runs that follow revision `after`, up to about `max_bytes`. `None` if the history does not reach back so far.
    pub fn history(&self, after: u64, max_bytes: usize) -> Result<Option<Vec<Run>>, Fault> {
        if after >= self.revision() { Ok(Some(Vec::new())) } else { History::read_after(&self.disk, after, max_bytes) }
    }
}
