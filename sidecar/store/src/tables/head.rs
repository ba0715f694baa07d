//! What a copy records of itself, besides its tables. It is written with every commit.

use bytes::Bytes;
use podtable_model::backup::HIGHEST_REVISION;
use podtable_model::wire::{Gap, Settings};
use prost::Message;

/// More than a store can give out. At this rate, revisions stay exact in every language's JSON for 140 years.
const REVISIONS_PER_MS: u64 = 1_000;

/// A member that has been away for more is found by its digests.
pub const GAPS_KEPT: usize = 32;

#[derive(Clone, Message)]
pub(crate) struct Head {
    #[prost(uint64, tag = "1")]
    pub revision: u64,
    #[prost(uint64, tag = "2")]
    pub time: u64,
    #[prost(bytes = "bytes", tag = "3")]
    pub position: Bytes,
    #[prost(bool, tag = "4")]
    pub has_catalog: bool,
    #[prost(uint64, tag = "5")]
    pub epoch: u64,
    #[prost(message, optional, tag = "6")]
    pub settings: Option<Settings>,
    /// An intent whose writer had not seen this revision may be one that has been settled and forgotten.
    #[prost(uint64, tag = "7")]
    pub forgotten_through: u64,
    /// The conflict log has the ids above the first, up to the second.
    #[prost(uint64, tag = "8")]
    pub conflicts_above: u64,
    #[prost(uint64, tag = "9")]
    pub last_conflict: u64,
    #[prost(uint64, tag = "10")]
    pub conflict_bytes: u64,
    #[prost(uint32, tag = "11")]
    pub store_version: u32,
    /// The latest ones, oldest first.
    #[prost(message, repeated, tag = "12")]
    pub gaps: Vec<Gap>,
    /// The revisions in all gaps that there have been.
    #[prost(uint64, tag = "13")]
    pub skipped: u64,
    /// The term that the latest gap was left for.
    #[prost(uint64, tag = "14")]
    pub gap_term: u64,
    /// Where the long answers that are kept begin and end, in bytes of all that there have been.
    #[prost(uint64, tag = "15")]
    pub answers_start: u64,
    #[prost(uint64, tag = "16")]
    pub answers_end: u64,
}

/// What a member's revision says of its copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Provenance {
    /// The store has been at that revision, or has yet to reach it.
    Sound,
    /// It has writes that came after this revision, and that the store has lost.
    LostAfter(u64),
    /// The same, and a person has accepted the loss.
    WrittenOff,
}

/// More than a store at `revision` can have given out or skipped in so much time.
pub(crate) fn revisions_within(elapsed_ms: u64, revision: u64) -> u64 {
    // A clock that is centuries off must not use up the revisions.
    let most = HIGHEST_REVISION.saturating_sub(revision) / 64;
    elapsed_ms.saturating_mul(REVISIONS_PER_MS).min(most)
}

impl Head {
    pub fn provenance(&self, revision: u64) -> Provenance {
        match self.gaps.iter().find(|gap| gap.contains(revision)) {
            None => Provenance::Sound,
            Some(gap) if revision <= gap.accepted_through => Provenance::WrittenOff,
            Some(gap) => Provenance::LostAfter(gap.after),
        }
    }
}
