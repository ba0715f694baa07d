//! A table's way from one version to another. It is part of the definition, so any leader can go on with it.

use std::collections::BTreeSet;

use schemars::{JsonSchema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::{Definition, Field, Index, IndexState};

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, Ord, PartialEq, PartialOrd, Serialize)]
pub enum RolloutPhase {
    Validating,
    Blocked,
    Distributing,
    Backfilling,
    Complete,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Rollout {
    pub from: u32,
    pub to: u32,
    pub phase: RolloutPhase,
    /// The revision from which every write has been checked against the target.
    pub attempt: u64,
    /// The stored keys of rows that cannot be converted, and why.
    pub obstacles: Vec<(Vec<u8>, String)>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RolloutReport {
    /// Validating: every row is tried, and none is changed. Blocked: some cannot be converted. Distributing: members get the
    /// new version and its indexes. Backfilling: it is served, and rows are moved to it. Complete.
    pub phase: RolloutPhase,
    /// The version that it leaves.
    pub from: i64,
    /// The version that it leads to.
    pub to: i64,
    /// The rows that Backfilling has gone through.
    pub rows_done: i64,
    /// The rows that there are.
    pub rows_total: i64,
    /// Up to ten rows that block it. It goes on by itself once they are put right.
    #[serde(default)]
    pub obstacles: Vec<String>,
    /// What `podtable rollout undo` declares.
    pub previous: Option<PreviousVersion>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct PreviousVersion {
    pub version: u32,
    pub fields: Vec<Field>,
    pub indexes: Vec<Index>,
}

impl JsonSchema for PreviousVersion {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "PreviousVersion".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> schemars::Schema {
        json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
    }
}

impl Definition {
    pub fn rollout_in(&self, phase: RolloutPhase) -> Option<&Rollout> {
        self.rollout.as_ref().filter(|rollout| rollout.phase == phase)
    }

    pub fn is_rolling(&self) -> bool {
        self.rollout.as_ref().is_some_and(|rollout| rollout.phase != RolloutPhase::Complete)
    }

    /// Whether requests can speak that version. One that is no longer served has no indexes of its own.
    pub fn speaks(&self, version: u32) -> bool {
        self.versions.contains_key(&version) && Some(&version) <= self.served.last()
    }

    pub(crate) fn head_for(&mut self, to: u32, attempt: u64) {
        let (from, phase) = match to == self.current {
            false => (self.current, RolloutPhase::Validating),
            true => (self.spec.version, if self.is_mixed { RolloutPhase::Backfilling } else { RolloutPhase::Complete }),
        };
        self.rollout = Some(Rollout { from, to, phase, attempt, obstacles: Vec::new() });
    }

    pub fn enter(&mut self, phase: RolloutPhase, obstacles: Vec<(Vec<u8>, String)>) {
        let Some(rollout) = &mut self.rollout else { return };
        rollout.phase = phase;
        rollout.obstacles = obstacles;
        match phase {
            RolloutPhase::Backfilling => {
                self.current = rollout.to;
                self.newest = self.newest.max(rollout.to);
                self.is_mixed = true;
                self.serve(self.served.clone());
            }
            RolloutPhase::Complete => (self.newest, self.is_mixed) = (self.current, false),
            _ => {}
        }
        self.plan_indexes();
    }

    /// What is served if `in_use` are. A version above the current one is only ever kept, not taken up again.
    pub fn servable(&self, mut in_use: BTreeSet<u32>) -> BTreeSet<u32> {
        in_use.retain(|version| self.speaks(*version) && self.way_down_to(*version).is_ok());
        in_use.insert(self.current);
        in_use
    }

    pub fn serve(&mut self, in_use: BTreeSet<u32>) {
        self.served = self.servable(in_use);
        self.plan_indexes();
    }

    /// Whether a pod that pins `version` could not go on once the target is current.
    pub fn would_strand(&self, version: u32) -> bool {
        self.speaks(version) && self.way_down_to(version).is_ok() && self.way_down(self.spec.version, version).is_err()
    }

    pub fn is_building_for(&self, version: u32) -> bool {
        self.indexes
            .iter()
            .any(|index| index.versions.contains(&version) && matches!(index.state, IndexState::Building { .. }))
    }

    pub fn has_indexes_of(&self, version: u32) -> bool {
        self.indexes.iter().all(|index| !index.versions.contains(&version) || index.state == IndexState::Ready)
    }

    /// Moving rows down would drop fields that a pod still speaks.
    pub fn may_backfill(&self) -> bool {
        self.rollout_in(RolloutPhase::Backfilling).is_some() && self.served.last() == Some(&self.current)
    }

    pub fn rollout_report(&self, backfilled: u64, rows: u64) -> Option<RolloutReport> {
        let Rollout { from, to, phase, obstacles, .. } = self.rollout.as_ref()?;
        let previous = self.versions.get(from).cloned();
        Some(RolloutReport {
            phase: *phase,
            from: (*from).into(),
            to: (*to).into(),
            rows_done: if *phase == RolloutPhase::Complete { rows } else { backfilled.min(rows) }.cast_signed(),
            rows_total: rows.cast_signed(),
            obstacles: obstacles.iter().map(|(_, message)| message.clone()).collect(),
            previous: previous.map(|previous| PreviousVersion {
                version: *from,
                fields: previous.fields,
                indexes: previous.indexes,
            }),
        })
    }
}
