//! A stretch of the change feed, as the history keeps it.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Change, Changes, effect};
use prost::Message;

use super::layout::RunKey;

/// A run ends with the change that takes it past this size.
const RUN_BYTES: usize = 256 << 10;
/// What encoding adds to an effect, and to a change, at most.
const FRAMING_BYTES: usize = 16;
/// Of `changes` in [`Changes`].
const CHANGES_TAG: u32 = 3;

#[derive(Clone)]
pub struct Run {
    pub(crate) key: RunKey,
    /// A `Changes`, which is encoded once and sent on to every sidecar as it is.
    pub encoded: Bytes,
    /// Absent if it has been read back from the disk, or if it does more than change rows.
    pub summary: Option<Arc<Summary>>,
}

/// Enough of a run to tell, without decoding it, which sidecars it concerns.
#[derive(Default)]
pub struct Summary {
    /// Those whose rows it changes, in order.
    pub tables: Vec<String>,
    /// It also says that intents are settled.
    pub settles: bool,
}

/// Encodes a draft's changes one by one, while each is still in the processor's cache.
pub(crate) struct RunWriter {
    runs: Vec<Run>,
    /// Of the run that is being written.
    key: RunKey,
    encoded: Vec<u8>,
    summary: Option<Summary>,
}

impl RunWriter {
    /// For the changes after that revision, in a history that has had so many bytes.
    pub fn new(after: u64, total_bytes: u64) -> RunWriter {
        let key = RunKey { after, through: after, total_bytes };
        RunWriter { runs: Vec::new(), key, encoded: Vec::new(), summary: Some(Summary::default()) }
    }

    /// Its effects take about `bytes`.
    pub fn add(&mut self, change: &Change, bytes: usize) {
        self.encoded.reserve(bytes + FRAMING_BYTES * (2 + change.effects.len()));
        prost::encoding::message::encode(CHANGES_TAG, change, &mut self.encoded);
        self.key.through = change.revision;
        for effect in &change.effects {
            let Some(summary) = &mut self.summary else { break };
            match summary.tables.binary_search(&effect.table) {
                _ if matches!(effect.kind, Some(effect::Kind::Settled(_))) => summary.settles = true,
                _ if !effect.is_of_rows() => self.summary = None,
                Ok(_) => {}
                Err(at) => summary.tables.insert(at, effect.table.clone()),
            }
        }
        if self.encoded.len() >= RUN_BYTES {
            self.end_run();
        }
    }

    fn end_run(&mut self) {
        // A message's fields may come in any order.
        let revisions = Changes { after: self.key.after, through: self.key.through, changes: Vec::new() };
        let mut encoded = std::mem::take(&mut self.encoded);
        encoded.extend(revisions.encode_to_vec());
        // It is kept for a while, and so must take no more than it is counted for.
        let encoded =
            if encoded.capacity() > encoded.len() / 8 * 9 { Bytes::copy_from_slice(&encoded) } else { encoded.into() };
        self.key.total_bytes += encoded.len() as u64;
        let summary = self.summary.replace(Summary::default()).map(Arc::new);
        self.runs.push(Run { key: self.key, encoded, summary });
        self.key.after = self.key.through;
    }

    pub fn take_runs(&mut self) -> Vec<Run> {
        if !self.encoded.is_empty() {
            self.end_run();
        }
        std::mem::take(&mut self.runs)
    }
}

impl Run {
    pub fn after(&self) -> u64 {
        self.key.after
    }

    pub fn through(&self) -> u64 {
        self.key.through
    }
}
