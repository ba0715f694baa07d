//! When a write is answered, and what becomes of writes that were made in a split.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Code, DURATION_PATTERN, Error, Result, Schema, excerpt, parse_duration};

const DEFAULT_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_INTERVAL: Duration = Duration::from_secs(3_600);
const DEFAULT_MAX_WRITES: u32 = 1_000;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Flush {
    /// Quorum: once a majority of voters has synced the write to disk. Local: once this pod has. Buffered: at once. The
    /// last two need replication.mode Available.
    pub mode: FlushMode,
    /// For Buffered: the longest that a write waits before it is sent. 100ms if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), pattern(DURATION_PATTERN))]
    interval: Option<String>,
    /// For Buffered: how many waiting writes are sent without waiting for the interval. 1000 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    max_writes: Option<i32>,
    /// For Available tables. Merge, the default: per row the newest write wins. KeepMajority: what cut-off pods wrote is
    /// flushed. KeepOldest: the side with the longest-running member wins. Manual: a person picks one of these. Every
    /// write that loses goes to the table's conflict log.
    #[serde(skip_serializing_if = "Option::is_none")]
    on_split: Option<SplitPolicy>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum FlushMode {
    #[default]
    Quorum,
    Local,
    Buffered,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum SplitPolicy {
    #[default]
    Merge,
    KeepMajority,
    KeepOldest,
    Manual,
}

impl Flush {
    pub fn interval(&self) -> Duration {
        self.interval.as_deref().and_then(|text| parse_duration("", text).ok()).unwrap_or(DEFAULT_INTERVAL)
    }

    pub fn max_writes(&self) -> usize {
        self.max_writes.map_or(DEFAULT_MAX_WRITES, i32::unsigned_abs) as usize
    }

    pub fn on_split(&self) -> SplitPolicy {
        self.on_split.unwrap_or_default()
    }
}

impl SplitPolicy {
    /// What a person can choose for writes that are held.
    pub const DECISIONS: [SplitPolicy; 3] = [SplitPolicy::Merge, SplitPolicy::KeepMajority, SplitPolicy::KeepOldest];

    /// Whether it may come to taking back what the majority has committed.
    pub fn may_undo(self) -> bool {
        matches!(self, SplitPolicy::KeepOldest | SplitPolicy::Manual)
    }
}

impl fmt::Display for SplitPolicy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, out)
    }
}

/// Reads a decision, which `Manual` is not.
impl FromStr for SplitPolicy {
    type Err = Error;

    fn from_str(text: &str) -> Result<SplitPolicy> {
        let known = SplitPolicy::DECISIONS.into_iter().find(|policy| policy.to_string().eq_ignore_ascii_case(text));
        known.ok_or_else(|| {
            Code::Malformed.because(format!("choose Merge, KeepMajority or KeepOldest, not {:?}", excerpt(text, 80)))
        })
    }
}

impl Schema {
    pub(crate) fn validate_flush(&self) -> Result<(), String> {
        let flush = &self.flush;
        if !self.is_available() && flush.mode != FlushMode::Quorum {
            return Err(format!("flush.mode: {:?} needs replication.mode Available", flush.mode));
        }
        if !self.is_available() && flush.on_split.is_some() {
            return Err(
                "flush.onSplit: needs replication.mode Available; a Strong table takes no writes in a split".into()
            );
        }
        if flush.mode != FlushMode::Buffered && (flush.interval.is_some() || flush.max_writes.is_some()) {
            return Err("flush: interval and maxWrites are for mode Buffered".into());
        }
        let interval = flush.interval.as_deref().map(|text| parse_duration("flush.interval:", text));
        if interval.transpose().map_err(|error| error.detail)? > Some(LONGEST_INTERVAL) {
            return Err("flush.interval: must be at most 1h".into());
        }
        if flush.max_writes.is_some_and(|most| most < 1) {
            return Err("flush.maxWrites: must be at least 1".into());
        }
        match self.indexes.iter().position(|index| index.unique && self.is_available()) {
            Some(at) => {
                Err(format!("indexes[{at}].unique: needs replication.mode Strong, as only the quorum can keep it"))
            }
            None => Ok(()),
        }
    }
}
