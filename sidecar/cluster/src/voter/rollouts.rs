//! The leader's part in rollouts: it tries the rows, waits for the members, and paces the backfill.
//!
//! All that it keeps in memory is how far it has tried the rows and when each version was last pinned. A new leader finds both
//! out again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use podtable_environment::Instant;
use podtable_model::wire::rollout_step::Kind;
use podtable_model::wire::{Backfill, Findings, Nothing, Obstacle, RolloutStep, Versions, command};
use podtable_model::{RolloutPhase, Table};
use podtable_rpc::wire::Pin;
use podtable_store::rollouts::validation::{self, Validation};

use super::Voter;
use super::group::PROPOSED_BYTES;

const IDLE_PAUSE: Duration = Duration::from_millis(100);
/// Apps' writes wait for one step at most. With fewer rows, much of a step's cost is its commit.
const STEP_ROWS: u32 = 144;
/// A step is over when the leader has applied it. The rest lets the other members catch up, so that apps' writes find no queue there.
const WORK_PER_REST: u32 = 10;
/// For the part of a rest that is taken only while others write.
const WORK_PER_BUSY_REST: u32 = 2;
/// Of each part of a rest, so that rollouts get on after a step that waited for a quorum, and in a store that is always flushing.
const LONGEST_WAIT: Duration = Duration::from_millis(250);
const FLUSH_POLL: Duration = Duration::from_millis(10);
/// A pod's sidecar can restart within this time without its version's indexes being dropped.
const RETIRED_AFTER: Duration = Duration::from_secs(5);
const PODS_NAMED: usize = 10;

#[derive(Default)]
struct Memory {
    /// By attempt.
    validations: BTreeMap<u64, Validation>,
    /// By table id and version.
    last_used: BTreeMap<(u64, u32), Instant>,
}

/// The names of the tables that had a rollout under way, or more than their current version, at one revision.
#[derive(Default)]
struct Unsettled {
    revision: Option<u64>,
    names: BTreeSet<String>,
}

fn is_unsettled(table: &Table) -> bool {
    let definition = table.definition();
    definition.rollout.as_ref().is_some_and(|rollout| rollout.phase != RolloutPhase::Complete)
        || !definition.served.iter().eq([&definition.current])
}

impl Voter {
    /// Those that may need a step, which includes the pinned ones. A store at rest does not go through all of its tables.
    fn unsettled_tables(&self, pins: &[Pin], known: &mut Unsettled) -> Vec<Arc<Table>> {
        if !self.group.raft.is_leader() {
            return Vec::new();
        }
        let view = self.view();
        if known.revision.replace(view.revision()) != Some(view.revision()) {
            let tables = view.tables().map(|copy| &copy.table).filter(|table| is_unsettled(table));
            known.names = tables.map(|table| table.name.clone()).collect();
        }
        let names: BTreeSet<&String> = known.names.iter().chain(pins.iter().map(|pin| &pin.table)).collect();
        names.into_iter().filter_map(|name| Some(view.table(name).ok()?.table.clone())).collect()
    }

    pub(super) async fn drive_rollouts(&self) -> Result<()> {
        let mut memory = Memory::default();
        let mut pins = Vec::new();
        let mut unsettled = Unsettled::default();
        let mut looked_at = Instant::now();
        loop {
            let mut is_busy = false;
            if looked_at.elapsed() >= IDLE_PAUSE {
                pins = self.roster.pins();
                looked_at = Instant::now();
            }
            let tables = self.unsettled_tables(&pins, &mut unsettled);
            let attempts: Vec<u64> =
                tables.iter().filter_map(|table| Some(table.definition().rollout.as_ref()?.attempt)).collect();
            memory.validations.retain(|attempt, _| attempts.contains(attempt));
            memory.last_used.retain(|(id, version), _| {
                tables.iter().any(|table| table.id == *id && table.definition().served.contains(version))
            });
            for table in tables {
                let pinned = pins.iter().filter(|pin| pin.table == table.name).map(|pin| pin.version).collect();
                let (step, has_worked) = match self.versions_to_serve(&table, &pinned, &mut memory) {
                    Some(versions) => (Some(Kind::Serve(Versions { versions })), false),
                    None => self.next_step(&table, &pinned, &mut memory).await?,
                };
                let attempt = table.definition().rollout.as_ref().map_or(0, |rollout| rollout.attempt);
                let began = Instant::now();
                let is_backfill = matches!(step, Some(Kind::Backfill(_)));
                let step = step.map(|kind| {
                    command::Kind::Roll(RolloutStep { table: table.name.clone(), attempt, kind: Some(kind) })
                });
                is_busy |= has_worked
                    || futures::future::OptionFuture::from(step.map(|step| self.propose_own(step))).await == Some(true);
                if is_backfill {
                    self.rest(began.elapsed()).await;
                }
            }
            if !is_busy {
                tokio::time::sleep(IDLE_PAUSE).await;
            }
        }
    }

    /// Longer while others write, and while RocksDB flushes or is behind, as it then is on all members: that is when apps notice steps.
    async fn rest(&self, worked: Duration) {
        let worked = worked.min(LONGEST_WAIT);
        let revision = self.view().revision();
        tokio::time::sleep(worked / WORK_PER_REST).await;
        if self.view().revision() != revision || self.group.proposed_bytes.available_permits() < PROPOSED_BYTES {
            tokio::time::sleep(worked / WORK_PER_BUSY_REST).await;
        }
        let began = Instant::now();
        while self.view().may_stall() && began.elapsed() < LONGEST_WAIT {
            tokio::time::sleep(FLUSH_POLL).await;
        }
    }

    /// `None` if they are those that are served.
    fn versions_to_serve(&self, table: &Table, pinned: &BTreeSet<u32>, memory: &mut Memory) -> Option<Vec<u32>> {
        let definition = table.definition();
        let is_known = self.roster.reached().is_some();
        let mut in_use = pinned.clone();
        for version in &definition.served {
            let last_used = memory.last_used.entry((table.id, *version)).or_insert_with(Instant::now);
            if !is_known || *version == definition.current || pinned.contains(version) {
                *last_used = Instant::now();
            }
            in_use.extend((last_used.elapsed() < RETIRED_AFTER).then_some(*version));
        }
        let changed =
            Some(in_use).filter(|in_use| *in_use != definition.served).map(|in_use| definition.servable(in_use));
        changed.filter(|servable| *servable != definition.served).map(Vec::from_iter)
    }

    /// The sidecars of the first release that would misread the target, and cannot make do with reading through a voter: they
    /// take writes while they are cut off, or convert what they watch to their pin. `None` until all have reported.
    fn sidecars_in_the_way(&self, table: &Table) -> Option<Vec<Obstacle>> {
        let definition = table.definition();
        if !definition.is_misread_up_to(definition.spec.version) || definition.is_misread() {
            return Some(Vec::new());
        }
        self.roster.reached()?;
        let names =
            self.roster.first_release_sidecars(|pins| table.schema.is_available() || pins.contains_key(&table.name));
        let obstacle = |name| Obstacle {
            key: Default::default(),
            message: format!("the pod {name} has an older sidecar, which would convert rows wrongly; restart it"),
        };
        Some(names.into_iter().take(PODS_NAMED).map(obstacle).collect())
    }

    /// Also whether it has done work that needs no step.
    async fn next_step(
        &self,
        table: &Arc<Table>,
        pinned: &BTreeSet<u32>,
        memory: &mut Memory,
    ) -> Result<(Option<Kind>, bool)> {
        let definition = table.definition();
        let Some(rollout) = definition.rollout.as_ref().filter(|_| !definition.spec.paused) else {
            return Ok((None, false));
        };
        let view = self.view();
        let table = table.clone();
        let now = self.clock.now();
        if matches!(rollout.phase, RolloutPhase::Validating | RolloutPhase::Blocked) {
            let Some(obstacles) = self.sidecars_in_the_way(&table) else { return Ok((None, false)) };
            if !obstacles.is_empty() {
                let named = rollout.obstacles.iter().map(|(_, message)| message);
                let step = match rollout.phase {
                    RolloutPhase::Validating => Some(Kind::Validated(Findings { obstacles })),
                    _ if named.eq(obstacles.iter().map(|obstacle| &obstacle.message)) => None,
                    _ => Some(Kind::Retry(Nothing {})),
                };
                return Ok((step, false));
            }
        }
        let step = match rollout.phase {
            RolloutPhase::Validating => {
                let mut validation = memory.validations.remove(&rollout.attempt).unwrap_or_default();
                let trying = move || {
                    let Ok(copy) = view.table(&table.name) else { return Ok(validation) };
                    validation::validate(&view, copy, &copy.table, &mut validation, now, |_| {}).map(|()| validation)
                };
                let validation =
                    self.environment().blocking(trying).await.inspect_err(|fault| self.group.replica.note(fault))?;
                if !validation.is_over {
                    memory.validations.insert(rollout.attempt, validation);
                    return Ok((None, true));
                }
                Some(Kind::Validated(Findings { obstacles: validation.obstacles }))
            }
            RolloutPhase::Blocked => {
                let is_unblocked = self
                    .environment()
                    .blocking(move || {
                        view.table(&table.name).map_or(Ok(false), |copy| validation::is_unblocked(&view, copy, now))
                    })
                    .await?;
                is_unblocked.then_some(Kind::Retry(Nothing {}))
            }
            RolloutPhase::Distributing => {
                let is_everywhere =
                    self.roster.reached() >= Some(rollout.attempt) && definition.has_indexes_of(rollout.to);
                (is_everywhere && !pinned.iter().any(|version| definition.would_strand(*version)))
                    .then_some(Kind::Distributed(Nothing {}))
            }
            RolloutPhase::Backfilling => {
                definition.may_backfill().then_some(Kind::Backfill(Backfill { rows: STEP_ROWS }))
            }
            RolloutPhase::Complete => None,
        };
        Ok((step, false))
    }
}
