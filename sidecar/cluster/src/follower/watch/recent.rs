//! What all watches share: the last few megabytes of the feed, and when each table has changed.
//!
//! The latter lets a watch pass over other tables' changes without looking at them. One that needs changes which are not here
//! asks a voter.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::Gap;
use podtable_rpc::wire::FeedMessage;
use podtable_store::GAPS_KEPT;
use podtable_store::feed::follow::Applied;

const KEPT_BYTES: usize = 2 << 20;
const RUN_OVERHEAD: usize = 128;
const TAKEN_BYTES: usize = 256 << 10;
/// A larger run is not kept, since it would push out all others.
const LARGEST_RUN_BYTES: usize = KEPT_BYTES / 2;
const STRETCHES_PER_TABLE: usize = 16;
const MOST_TABLES: usize = 8_192;

/// The revisions above `after`, up to `through`.
#[derive(Clone, Copy)]
struct Stretch {
    after: u64,
    through: u64,
}

struct Run {
    stretch: Stretch,
    encoded: Bytes,
    /// The tables whose rows the voter left out.
    skipped: Arc<[String]>,
}

#[derive(Default)]
pub struct Recent {
    runs: VecDeque<Run>,
    bytes: usize,
    /// Above this revision, all of a table's changes lie within its stretches.
    known_after: u64,
    stretches: BTreeMap<String, Vec<Stretch>>,
    gaps: Vec<Gap>,
}

impl Recent {
    pub fn starting_at(revision: u64) -> Recent {
        Recent { known_after: revision, ..Recent::default() }
    }

    /// `runs` are those of the message.
    pub fn note(&mut self, message: &FeedMessage, runs: &[Applied], skipped: &Arc<[String]>) {
        if let Some(catalog) = &message.reset {
            *self = Recent::starting_at(catalog.revision);
        }
        self.gaps.extend(&message.gaps);
        self.gaps.drain(..self.gaps.len().saturating_sub(GAPS_KEPT));
        let changed_unseen = message.skipped_changes.as_ref().map_or(&skipped[..], |tables| &tables.names);
        for (encoded, run) in message.runs.iter().zip(runs) {
            let stretch = Stretch { after: run.after, through: run.through };
            if self.stretches.len() > MOST_TABLES {
                self.stretches.clear();
                self.known_after = run.after;
            }
            for table in run.tables.iter().chain(changed_unseen) {
                self.note_change(table, stretch);
            }
            if encoded.len() > LARGEST_RUN_BYTES {
                continue;
            }
            self.bytes += encoded.len() + RUN_OVERHEAD;
            // Copied, because a slice would keep the whole receive buffer alive.
            self.runs.push_back(Run { stretch, encoded: Bytes::copy_from_slice(encoded), skipped: skipped.clone() });
        }
        while let Some(oldest) = self.runs.pop_front_if(|_| self.bytes > KEPT_BYTES) {
            self.bytes -= oldest.encoded.len() + RUN_OVERHEAD;
        }
    }

    fn note_change(&mut self, table: &str, stretch: Stretch) {
        let Some(stretches) = self.stretches.get_mut(table) else {
            self.stretches.insert(table.to_owned(), vec![stretch]);
            return;
        };
        match stretches.last_mut() {
            Some(last) if last.through >= stretch.after => last.through = last.through.max(stretch.through),
            _ => stretches.push(stretch),
        }
        // The shortest pause goes, since the long ones are what a watch could not make up for from a voter's history.
        let pause_before = |at: &usize| stretches[*at].after - stretches[at - 1].through;
        if stretches.len() > STRETCHES_PER_TABLE
            && let Some(at) = (1..stretches.len()).min_by_key(pause_before)
        {
            stretches[at - 1].through = stretches.remove(at).through;
        }
    }

    fn stretches_after(&self, table: &str, after: u64) -> impl Iterator<Item = &Stretch> {
        self.stretches.get(table).into_iter().flatten().filter(move |stretch| stretch.through > after)
    }

    /// Whether the feed has skipped `revision`. Whoever has it has seen writes that the store has lost.
    pub fn has_skipped(&self, revision: u64) -> bool {
        self.gaps.iter().any(|gap| gap.contains(revision))
    }

    /// How far a watch at revision `after` can move on, towards `up_to`, without missing a change to `table`.
    pub fn quiet_through(&self, table: &str, after: u64, up_to: u64) -> u64 {
        if after < self.known_after {
            return after;
        }
        self.stretches_after(table, after).next().map_or(up_to, |next| next.after.min(up_to)).max(after)
    }

    /// A revision that no change to `table` comes after.
    pub fn last_change(&self, table: &str) -> u64 {
        self.stretches_after(table, 0).last().map_or(0, |last| last.through).max(self.known_after)
    }

    /// The next runs after revision `after` that have `table`'s rows. Empty if the very next one is not here.
    pub fn after(&self, table: &str, after: u64) -> Vec<Bytes> {
        // The first run may begin further back, but only a voter knows whether `after` lies in one of the gaps there.
        if after < self.known_after {
            return Vec::new();
        }
        let first = self.runs.partition_point(|run| run.stretch.through <= after);
        let mut runs = Vec::new();
        let mut reached = after;
        let mut bytes = 0;
        for run in self.runs.range(first..) {
            if run.stretch.after > reached || bytes >= TAKEN_BYTES || run.skipped.iter().any(|skipped| skipped == table)
            {
                break;
            }
            reached = run.stretch.through;
            bytes += run.encoded.len();
            runs.push(run.encoded.clone());
        }
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_part_of_a_run_from_before_this_sidecar_followed_is_not_given_out() {
        let mut recent = Recent::starting_at(5_000);
        let message = FeedMessage { runs: vec!["a run with a gap from 28 on".into()], ..FeedMessage::default() };
        let run = Applied { after: 26, through: 5_003, tables: ["notes".to_owned()].into() };
        recent.note(&message, &[run], &Arc::default());
        assert_eq!(recent.after("notes", 5_000), message.runs);
        assert_eq!(recent.after("notes", 34), Vec::<Bytes>::new());
    }
}
