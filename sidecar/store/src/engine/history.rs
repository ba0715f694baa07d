//! The recent changes that a voter keeps, so that a follower can go on from where it was.
//!
//! History is the voter's own business: it is not part of a snapshot, and each voter trims it by size. Its latest runs are in the write
//! buffers, which is all that a follower needs while it keeps up.

use bytes::Bytes;
use rocksdb::WriteBatch;

use super::database::Database;
use super::disk::Disk;
use super::entry::Entry;
use super::failure::Fault;
use super::garbage::{Family, Heap};
use super::layout::{RunKey, Span};
use super::run::Run;

/// Where the history begins and ends, in bytes ever written to it.
#[derive(Clone, Copy, Default)]
pub(crate) struct History {
    pub start: u64,
    pub end: u64,
}

/// Runs, up to a size.
struct Stretch {
    runs: Vec<Run>,
    room: usize,
}

impl Stretch {
    /// Whether there is room for more.
    fn take(&mut self, run: Run) -> bool {
        self.room = self.room.saturating_sub(run.encoded.len());
        self.runs.push(run);
        self.room > 0
    }

    fn take_buffered(&mut self, disk: &Disk, after: u64) {
        let after = self.runs.last().map_or(after, Run::through);
        disk.buffers().all(|buffer| buffer.runs_after(after, |run| self.take(run.clone())));
    }
}

fn run_key(entry: &Entry) -> Result<RunKey, Fault> {
    RunKey::decode(entry.key()).ok_or_else(|| Fault::Damaged("a key in the history has the wrong length".into()))
}

fn stored_above(disk: &Disk, revision: u64) -> impl Iterator<Item = Result<Entry, Fault>> {
    let first = RunKey { through: revision + 1, ..RunKey::default() };
    disk.scan_history(Span::everything().at_or_above(first.encode()), false)
}

impl History {
    pub fn load(disk: &Disk) -> Result<History, Fault> {
        let edge = |reverse| disk.scan_history(Span::everything(), reverse).next().transpose();
        let (Some(first), Some(last)) = (edge(false)?, edge(true)?) else { return Ok(History::default()) };
        let start = run_key(&first)?.total_bytes.saturating_sub(first.value().len() as u64);
        Ok(History { start, end: run_key(&last)?.total_bytes })
    }

    pub fn append(&mut self, disk: &mut Disk, runs: Vec<Run>) {
        for run in runs {
            self.end = run.key.total_bytes;
            disk.add_run(run);
        }
    }

    /// The runs that follow revision `after`, up to about `max_bytes`, if the next one is in memory.
    pub fn buffered_after(disk: &Disk, after: u64, max_bytes: usize) -> Option<Vec<Run>> {
        disk.buffers().find_map(|buffer| buffer.history_start()).filter(|start| *start <= after)?;
        let mut stretch = Stretch { runs: Vec::new(), room: max_bytes };
        stretch.take_buffered(disk, after);
        Some(stretch.runs)
    }

    /// The same from wherever they are. `None` if the next one is gone.
    pub fn read_after(disk: &Disk, after: u64, max_bytes: usize) -> Result<Option<Vec<Run>>, Fault> {
        let mut stretch = Stretch { runs: Vec::new(), room: max_bytes.max(1) };
        for entry in stored_above(disk, after) {
            let entry = entry?;
            if !stretch.take(Run {
                key: run_key(&entry)?,
                encoded: Bytes::copy_from_slice(entry.value()),
                summary: None,
            }) {
                break;
            }
        }
        if stretch.room > 0 {
            stretch.take_buffered(disk, after);
        }
        Ok(Some(stretch.runs).filter(|runs| runs.first().is_some_and(|first| first.key.after <= after)))
    }

    /// Where it should start, once it has grown a quarter beyond `keep_bytes`.
    pub fn start_to_keep(&self, keep_bytes: u64) -> Option<u64> {
        (self.end - self.start > keep_bytes + keep_bytes / 4).then(|| self.end - keep_bytes)
    }

    /// Deletes the runs that end at or before `start`, and returns where the history then starts. `None`, and nothing is deleted,
    /// if the first run that is to stay has not been written back.
    pub fn delete_before(&self, disk: &Disk, start: u64) -> Result<Option<u64>, Fault> {
        let Some(last) = disk.scan_history(Span::everything(), true).next().transpose()? else { return Ok(None) };
        let mut first_kept = run_key(&last)?;
        let mut kept_bytes = last.value().len() as u64;
        if first_kept.total_bytes <= start {
            return Ok(None);
        }
        // A binary search by revision, since a scan would read all that is to be deleted.
        let mut passed = 0;
        let mut at_most = first_kept.after;
        while passed < at_most {
            let middle = passed + (at_most - passed) / 2;
            let Some(entry) = stored_above(disk, middle).next().transpose()? else { break };
            let key = run_key(&entry)?;
            if key.total_bytes <= start {
                passed = key.through;
            } else {
                at_most = key.after.min(middle);
                kept_bytes = entry.value().len() as u64;
                first_kept = key;
            }
        }
        let start = first_kept.total_bytes.saturating_sub(kept_bytes).max(self.start);
        delete_below(disk.database(), first_kept.encode(), start - self.start).map(|()| Some(start))
    }

    /// Deletes all that has been written back.
    pub fn clear(&self, disk: &Disk) -> Result<(), Fault> {
        delete_below(disk.database(), Span::everything().end, self.end - self.start)
    }
}

fn delete_below(database: &Database, first_kept: Vec<u8>, bytes: u64) -> Result<(), Fault> {
    if bytes == 0 {
        return Ok(());
    }
    let deleted = Span::everything().below(first_kept);
    let mut batch = WriteBatch::default();
    batch.delete_range_cf(database.history(), &deleted.start, &deleted.end);
    database.write(batch, false)?;
    database.garbage.lock().add(Family::History, Heap::new(deleted, bytes, 0));
    Ok(())
}
