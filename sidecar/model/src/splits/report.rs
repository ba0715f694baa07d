//! A split as people see it, in the API and in a `SplitRecovery`. The doc comments are what `kubectl explain` shows.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::wire::Presence;
use crate::{Split, SplitPolicy, SplitTable, rfc3339};

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum Phase {
    #[default]
    Detected,
    AwaitingDecision,
    AwaitingApproval,
    Recovering,
    Complete,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default)]
pub struct SplitReport {
    /// The split's number in the store, which its entries in the conflict logs have too.
    #[serde(skip_serializing_if = "is_zero")]
    pub id: i64,
    /// Detected, then Recovering, and at last Complete. AwaitingDecision and AwaitingApproval need a person.
    pub phase: Phase,
    /// When the first island lost touch, or the trouble was found.
    pub began: String,
    /// When it was over.
    pub finished: Option<String>,
    /// The majority, and then each group of members that was cut off together.
    pub islands: Vec<IslandReport>,
    /// Each table that an island wrote to.
    pub tables: Vec<TableReport>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default)]
pub struct IslandReport {
    /// majority, island-1, island-2 and so on.
    pub name: String,
    /// The longest-running first; at most 64.
    pub members: Vec<String>,
    /// The tentative writes that it has brought back.
    pub writes: i64,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TableReport {
    /// The table's name.
    pub name: String,
    /// Its flush.onSplit.
    pub policy: SplitPolicy,
    /// The policy that settles it, once that is known.
    pub settled_by: Option<SplitPolicy>,
    /// The island whose writes stand. A merge has none.
    pub winner: Option<String>,
    /// Whether it waits for an entry in spec.decisions.
    pub needs_decision: bool,
    /// Why it does, if its policy is not Manual.
    pub obstacle: Option<String>,
    /// Islands' writes that are in the table.
    pub merged: i64,
    /// Writes, from any side, that are in the conflict log.
    pub flushed: i64,
    /// Islands' writes that wait for a decision.
    pub held: i64,
}

fn is_zero(id: &i64) -> bool {
    *id == 0
}

impl IslandReport {
    pub fn name_of(island: Option<usize>) -> String {
        island.map_or_else(|| "majority".to_owned(), |position| format!("island-{}", position + 1))
    }

    fn new(island: Option<usize>, members: &[Presence], writes: u64) -> IslandReport {
        let members = members.iter().map(|member| member.name.clone()).collect();
        IslandReport { name: IslandReport::name_of(island), members, writes: writes.cast_signed() }
    }
}

impl SplitTable {
    pub fn report(&self, name: &str) -> TableReport {
        TableReport {
            name: name.to_owned(),
            policy: self.policy,
            settled_by: self.outcome(),
            winner: self
                .outcome()
                .filter(|outcome| *outcome != SplitPolicy::Merge)
                .map(|_| IslandReport::name_of(self.winner)),
            needs_decision: self.awaits_person(),
            obstacle: self.obstacle.clone(),
            merged: self.merged.cast_signed(),
            flushed: self.discarded.cast_signed(),
            held: self.held.cast_signed(),
        }
    }
}

impl Split {
    pub fn report(&self) -> SplitReport {
        let islands = self
            .islands
            .iter()
            .enumerate()
            .map(|(at, island)| IslandReport::new(Some(at), &island.members, island.writes));
        let phase = match self.finished {
            Some(_) => Phase::Complete,
            None if !self.is_witnessed => Phase::Detected,
            None if self.tables.values().any(SplitTable::awaits_person) => Phase::AwaitingDecision,
            None => Phase::Recovering,
        };
        SplitReport {
            id: self.id.cast_signed(),
            phase,
            began: rfc3339(self.islands.iter().map(|island| island.since).min().unwrap_or(0)),
            finished: self.finished.map(rfc3339),
            islands: [IslandReport::new(None, &self.majority, 0)].into_iter().chain(islands).collect(),
            tables: self.tables.iter().map(|(name, table)| table.report(name)).collect(),
        }
    }
}
