//! The store's record of a split. It is stored as JSON, and a `SplitRecovery` mirrors it.

pub mod intent;
pub mod report;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::SplitPolicy;
use crate::wire::{Cut, Presence};

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Split {
    /// The revision at which its first write arrived.
    pub id: u64,
    pub islands: Vec<Island>,
    /// Who was with the leader, as last witnessed.
    pub majority: Vec<Presence>,
    pub tables: BTreeMap<String, SplitTable>,
    /// When the latest write arrived, in store time, and whether the leader has since found that they have stopped.
    pub last_arrival: u64,
    pub is_witnessed: bool,
    pub finished: Option<u64>,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Island {
    /// The longest-running first.
    pub members: Vec<Presence>,
    pub since: u64,
    pub until: u64,
    /// It missed the revisions above the first, up to the second.
    pub last_seen: u64,
    pub returned: u64,
    pub writes: u64,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SplitTable {
    /// What the table asked for.
    pub policy: SplitPolicy,
    /// Why a person must decide although it did not ask for that.
    pub obstacle: Option<String>,
    /// What is done with the held writes.
    pub decision: Option<SplitPolicy>,
    /// For KeepOldest: the island that won, unless the majority did.
    pub winner: Option<usize>,
    pub undo: Option<Undo>,
    /// Writes that are in the table, in the conflict log, and waiting.
    pub merged: u64,
    /// Sent to the conflict log.
    #[serde(rename = "flushed")]
    pub discarded: u64,
    pub held: u64,
    /// The last held write that has been dealt with.
    pub resolved_through: u64,
}

/// The stretch of the journal that has yet to be taken back.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Undo {
    pub from: Vec<u8>,
    pub through: u64,
}

impl Island {
    pub fn has(&self, member: &Presence) -> bool {
        self.members.iter().any(|own| own.name == member.name)
    }

    pub fn overlaps(&self, cut: &Cut) -> bool {
        self.since <= cut.until && cut.since <= self.until
    }
}

impl SplitTable {
    pub fn has_work(&self) -> bool {
        self.decision.is_some() && (self.held > 0 || self.undo.is_some())
    }

    pub fn awaits_person(&self) -> bool {
        self.held > 0 && self.decision.is_none() && (self.policy != SplitPolicy::KeepOldest || self.obstacle.is_some())
    }

    /// How its writes are settled, as far as that is known.
    pub fn outcome(&self) -> Option<SplitPolicy> {
        self.decision.or((self.held == 0 && !self.policy.may_undo()).then_some(self.policy))
    }
}

impl Split {
    /// The island with the longest-running member, unless the majority has it.
    pub fn oldest_island(&self) -> Option<usize> {
        let started = |members: &[Presence]| members.first().map_or(u64::MAX, |member| member.started);
        let (position, island) = self.islands.iter().enumerate().min_by_key(|(_, island)| started(&island.members))?;
        (started(&island.members) < started(&self.majority)).then_some(position)
    }
}
