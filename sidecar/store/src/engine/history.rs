//! The recent changes that a voter keeps, so that a follower can go on from where it was.
//!
//! History is the voter's own business: it is not part of a snapshot, and each voter trims it by size.

use bytes::Bytes;
use imbl::Vector;
use podtable_model::wire::{Change, Changes};
use prost::Message;
use rocksdb::WriteBatch;

use super::database::Database;
use super::disk::Disk;
use super::entry::Entry;
use super::failure::Fault;
use super::garbage::{Family, Heap};
use super::layout::{RunKey, Span};
use crate::tables::view::View;

/// A run ends with the change that takes it past this size.
const RUN_BYTES: usize = 256 << 10;

/// Of the latest runs, as many as fit both of these are in memory too.
const LATEST_RUNS: usize = 32;
const LATEST_BYTES: usize = 512 << 10;

/// An encoded [`Changes`], which is sent on without being decoded.
#[derive(Clone)]
pub struct Run {
    after: u64,
    pub through: u64,
    pub encoded: Bytes,
}

/// Where the history begins and ends, in bytes ever written to it.
#[derive(Clone, Default)]
pub(crate) struct Extent {
    start: u64,
    end: u64,
    latest: Vector<Run>,
    latest_bytes: usize,
}

fn run_key(entry: &Entry) -> Result<RunKey, Fault> {
    RunKey::decode(entry.key()).ok_or_else(|| Fault::Damaged("a key in the history has the wrong length".into()))
}

impl Extent {
    pub fn load(disk: &Disk) -> Result<Extent, Fault> {
        let edge = |reverse| disk.scan_history(Span::everything(), reverse).next().transpose();
        let (Some(first), Some(last)) = (edge(false)?, edge(true)?) else { return Ok(Extent::default()) };
        let start = run_key(&first)?.total_bytes.saturating_sub(first.value().len() as u64);
        Ok(Extent { start, end: run_key(&last)?.total_bytes, ..Extent::default() })
    }

    pub fn append(&mut self, database: &Database, batch: &mut WriteBatch, mut after: u64, changes: Vec<Change>) {
        let mut changes = changes.into_iter().peekable();
        while changes.peek().is_some() {
            let mut run = Changes { after, ..Changes::default() };
            let mut bytes = 0;
            while let Some(change) = changes.next_if(|_| bytes < RUN_BYTES) {
                bytes += change.encoded_len();
                run.through = change.revision;
                run.changes.push(change);
            }
            let encoded = run.encode_to_vec();
            self.end += encoded.len() as u64;
            let key = RunKey { through: run.through, after, total_bytes: self.end };
            batch.put_cf(database.history(), key.encode(), &encoded);
            self.keep_at_hand(Run { after, through: run.through, encoded: encoded.into() });
            after = run.through;
        }
    }

    fn keep_at_hand(&mut self, run: Run) {
        self.latest_bytes += run.encoded.len();
        self.latest.push_back(run);
        while (self.latest.len() > LATEST_RUNS || self.latest_bytes > LATEST_BYTES)
            && let Some(oldest) = self.latest.pop_front()
        {
            self.latest_bytes -= oldest.encoded.len();
        }
    }
}

impl View {
    /// How many bytes have ever been added to this copy's history.
    pub fn history_written(&self) -> u64 {
        self.history.end
    }

    /// All runs that follow revision `after`, if that needs no disk, as for every follower that keeps up.
    pub fn latest_history(&self, after: u64) -> Option<Vec<Run>> {
        let latest = &self.history.latest;
        latest.front().filter(|oldest| oldest.after <= after)?;
        Some(latest.iter().filter(|run| run.through > after).cloned().collect())
    }

    /// The runs that follow revision `after`, up to about `max_bytes`. `None` if the history does not reach back so far.
    pub fn history(&self, after: u64, max_bytes: usize) -> Result<Option<Vec<Run>>, Fault> {
        let mut runs = Vec::new();
        let mut bytes = 0;
        if after >= self.revision() {
            return Ok(Some(runs));
        }
        let span = Span::everything().at_or_above(RunKey { through: after + 1, ..RunKey::default() }.encode());
        for entry in self.disk.scan_history(span, false) {
            let entry = entry?;
            let key = run_key(&entry)?;
            if runs.is_empty() && key.after > after {
                break;
            }
            bytes += entry.value().len();
            runs.push(Run { after: key.after, through: key.through, encoded: Bytes::copy_from_slice(entry.value()) });
            if bytes >= max_bytes {
                break;
            }
        }
        Ok(Some(runs).filter(|runs| !runs.is_empty()))
    }

    /// The same view with `keep_bytes` of history, once it has grown a quarter beyond that.
    pub(crate) fn with_history_trimmed(&self, keep_bytes: u64) -> Result<Option<View>, Fault> {
        let mut history = self.history.clone();
        if history.end - history.start <= keep_bytes + keep_bytes / 4 {
            return Ok(None);
        }
        let mut first_kept = Vec::new();
        for entry in self.disk.scan_history(Span::everything(), false) {
            let entry = entry?;
            first_kept = entry.key().to_vec();
            let total_bytes = run_key(&entry)?.total_bytes;
            if history.end - total_bytes < keep_bytes {
                break;
            }
            history.start = total_bytes;
        }
        self.with_history_from(first_kept, history).map(Some)
    }

    pub(crate) fn with_history_from(&self, first_kept: Vec<u8>, history: Extent) -> Result<View, Fault> {
        let database = self.disk.database().clone();
        let mut batch = WriteBatch::default();
        let trimmed = Span::everything().below(first_kept);
        batch.delete_range_cf(database.history(), &trimmed.start, &trimmed.end);
        database.write(batch, false)?;
        let bytes = (self.history.end - self.history.start).saturating_sub(history.end - history.start);
        database.garbage.lock().add(Family::History, Heap::new(trimmed, bytes, 0));
        Ok(View { history, disk: Disk::now(database), ..self.clone() })
    }
}
