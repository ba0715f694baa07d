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

/// Where the history begins and ends, in bytes ever written to it, and its latest runs. The rest is on disk.
#[derive(Clone, Default)]
pub(crate) struct History {
    start: u64,
    end: u64,
    latest: Vector<Run>,
    latest_bytes: usize,
}

fn run_key(entry: &Entry) -> Result<RunKey, Fault> {
    RunKey::decode(entry.key()).ok_or_else(|| Fault::Damaged("a key in the history has the wrong length".into()))
}

impl History {
    pub fn load(disk: &Disk) -> Result<History, Fault> {
        let edge = |reverse| disk.scan_history(Span::everything(), reverse).next().transpose();
        let (Some(first), Some(last)) = (edge(false)?, edge(true)?) else { return Ok(History::default()) };
        let start = run_key(&first)?.total_bytes.saturating_sub(first.value().len() as u64);
        Ok(History { start, end: run_key(&last)?.total_bytes, ..History::default() })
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

    /// How many bytes have ever been added.
    pub fn written(&self) -> u64 {
        self.end
    }

    /// All runs that follow revision `after`, if that needs no disk, as for every follower that keeps up.
    pub fn latest_after(&self, after: u64) -> Option<Vec<Run>> {
        self.latest.front().filter(|oldest| oldest.after <= after)?;
        Some(self.latest.iter().filter(|run| run.through > after).cloned().collect())
    }

    /// The runs that follow revision `after`, up to about `max_bytes`. `None` if the next one is not there.
    pub fn read_after(disk: &Disk, after: u64, max_bytes: usize) -> Result<Option<Vec<Run>>, Fault> {
        let mut runs = Vec::new();
        let mut bytes = 0;
        let span = Span::everything().at_or_above(RunKey { through: after + 1, ..RunKey::default() }.encode());
        for entry in disk.scan_history(span, false) {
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

    /// Deletes all but `keep_bytes`, once it has grown a quarter beyond that. Returns what is left, if it has.
    pub fn trim(&self, disk: &Disk, keep_bytes: u64) -> Result<Option<History>, Fault> {
        if self.end - self.start <= keep_bytes + keep_bytes / 4 {
            return Ok(None);
        }
        let mut left = self.clone();
        let mut first_kept = Vec::new();
        for entry in disk.scan_history(Span::everything(), false) {
            let entry = entry?;
            first_kept = entry.key().to_vec();
            let total_bytes = run_key(&entry)?.total_bytes;
            if left.end - total_bytes < keep_bytes {
                break;
            }
            left.start = total_bytes;
        }
        delete_below(disk.database(), first_kept, left.start - self.start).map(|()| Some(left))
    }

    /// Deletes all of it, and returns what is left.
    pub fn clear(&self, disk: &Disk) -> Result<History, Fault> {
        delete_below(disk.database(), Span::everything().end, self.end - self.start).map(|()| History::default())
    }
}

fn delete_below(database: &Database, first_kept: Vec<u8>, bytes: u64) -> Result<(), Fault> {
    let deleted = Span::everything().below(first_kept);
    let mut batch = WriteBatch::default();
    batch.delete_range_cf(database.history(), &deleted.start, &deleted.end);
    database.write(batch, false)?;
    database.garbage.lock().add(Family::History, Heap::new(deleted, bytes, 0));
    Ok(())
}
