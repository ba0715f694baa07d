//! Deals with members that have diverged: [`OutageTimer::look`], [`plan`], take the actions in order, and again.
//!
//! What a recovery has come to is in the store's log, in its `SplitRecovery`, and in the recorded epoch. Each is written
//! before the step that depends on it, so the caller may die at any point.

mod copies;
mod losses;
mod order;
mod quorum;
mod splits;
#[cfg(test)]
mod tests;

pub use order::Order;

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use podtable_crds::{Cause, READY, Reason, Recovery, SplitRecovery, SplitRecoverySpec, SplitRecoveryStatus, Verdict};
use podtable_environment::Instant;
use podtable_model::wire::{Settings, command};
use podtable_model::{Phase, Result};
use podtable_rpc::Admin;
use podtable_rpc::wire::SidecarCopy;

use crate::membership::Observation;

/// An election, or a sole voter's restart, is over sooner.
const LEADERLESS_WAIT: Duration = Duration::from_secs(5);
const FINISHED_KEPT: usize = 10;
/// Longer than a sidecar tells of a rebuild, which would otherwise be recorded again.
const KEPT_AT_LEAST: Duration = Duration::from_secs(900);

/// Keeps time while a store has no leader. Losing it only makes the waits start again.
#[derive(Clone, Default)]
pub struct OutageTimer(Option<Instant>);

/// What is known about a store that has had no leader for a while.
#[derive(Clone, Default)]
pub struct Outage {
    pub lasted: Duration,
    /// With their addresses.
    pub sidecars: Vec<(String, SidecarCopy)>,
}

pub struct Situation<'a> {
    pub store: &'a str,
    pub spec: &'a Recovery,
    pub observation: &'a Observation,
    pub outage: Option<&'a Outage>,
    pub recoveries: &'a [SplitRecovery],
    /// A finished split up to this one is not recorded again when its record has been deleted.
    pub last_split: i64,
    pub now: Timestamp,
}

#[derive(Debug)]
pub enum Action {
    /// Creates the resource if it `is_new`, and writes its status. `news` is its verdict, if the phase has changed.
    Record {
        recovery: Box<SplitRecovery>,
        is_new: bool,
        news: Option<Verdict>,
    },
    Delete(String),
    RecordEpoch(u64),
    Order(Order),
}

impl OutageTimer {
    /// `sidecars` are the names to find them by.
    pub async fn look(&mut self, admin: &Admin, observation: &Observation, sidecars: &[String]) -> Option<Outage> {
        let is_leaderless = observation.founded && observation.leader().is_none();
        self.0 = is_leaderless.then(|| self.0.unwrap_or_else(Instant::now));
        let lasted = self.0.map(|since| since.elapsed()).filter(|lasted| *lasted >= LEADERLESS_WAIT)?;
        Some(Outage { lasted, sidecars: admin.survey(sidecars).await })
    }
}

/// Fails only for a spec whose durations cannot be read.
pub fn plan(situation: &Situation) -> Result<Vec<Action>> {
    let settings = situation.spec.settings()?;
    let mut actions = Vec::new();
    if let Some((seat, _)) = situation.observation.leader().filter(|(_, status)| status.settings != Some(settings)) {
        actions.push(Action::Order(Order::Submit {
            leader: seat.address.clone(),
            command: command::Kind::Configure(settings),
        }));
    }
    actions.extend(quorum::plan(situation, situation.spec.quorum_loss_after()?));
    actions.extend(losses::plan(situation, situation.spec.quorum_loss_after()?));
    actions.extend(copies::plan(situation));
    actions.extend(splits::plan(situation));
    actions.extend(pruning(situation, settings));
    Ok(actions)
}

fn pruning(situation: &Situation, settings: Settings) -> impl Iterator<Item = Action> {
    let age = |recovery: &SplitRecovery| {
        let ready = recovery.status.as_ref()?.conditions.iter().find(|condition| condition.status == "True")?;
        Some(Duration::try_from(situation.now.duration_since(ready.last_transition_time.0)).unwrap_or_default())
    };
    let mut finished: Vec<_> =
        situation.recoveries.iter().filter_map(|recovery| Some((age(recovery)?, recovery.name_any()))).collect();
    finished.sort();
    let retention = Duration::from_millis(settings.conflicts);
    let is_old =
        move |newer: usize, age: Duration| age >= KEPT_AT_LEAST && (newer >= FINISHED_KEPT || age >= retention);
    finished
        .into_iter()
        .enumerate()
        .filter(move |(newer, (age, _))| is_old(*newer, *age))
        .map(|(_, (_, name))| Action::Delete(name))
}

impl Situation<'_> {
    fn find(&self, name: &str) -> Option<&SplitRecovery> {
        self.recoveries.iter().find(|recovery| recovery.name_any() == name)
    }

    fn open(&self, cause: Cause) -> impl Iterator<Item = (String, &SplitRecoveryStatus)> {
        self.recoveries.iter().filter_map(move |recovery| Some((recovery.name_any(), recovery.open_for(cause)?)))
    }

    /// `None` if the resource already says so. Times that the status lacks are filled in.
    fn record(&self, name: &str, mut status: SplitRecoveryStatus, message: String) -> Option<Action> {
        let existing = self.find(name);
        let spec = || SplitRecoverySpec { store: self.store.to_owned(), ..SplitRecoverySpec::default() };
        let mut recovery = existing.cloned().unwrap_or_else(|| SplitRecovery::new(name, spec()));
        let old = recovery.status.take().unwrap_or_default();
        let now = format!("{:.0}", self.now);
        if status.report.began.is_empty() {
            status.report.began =
                Some(old.report.began.clone()).filter(|began| !began.is_empty()).unwrap_or_else(|| now.clone());
        }
        if status.report.phase == Phase::Complete {
            status.report.finished.get_or_insert_with(|| old.report.finished.clone().unwrap_or(now));
        }
        let verdict = status.verdict(message);
        let generation = recovery.metadata.generation;
        status.observed_generation = generation;
        status.conditions = vec![verdict.condition(READY, &old.conditions, generation, Time(self.now))];
        let news =
            old.conditions.iter().all(|condition| Reason::of(condition) != Some(verdict.reason)).then_some(verdict);
        recovery.status = Some(status).filter(|status| *status != old);
        recovery.status.is_some().then(|| Action::Record {
            recovery: recovery.into(),
            is_new: existing.is_none(),
            news,
        })
    }

    fn advance(&self, name: &str, status: &SplitRecoveryStatus, phase: Phase, message: String) -> Option<Action> {
        let mut status = status.clone();
        status.report.phase = phase;
        self.record(name, status, message)
    }
}

fn hex(member_id: u64) -> String {
    format!("{member_id:016x}")
}
