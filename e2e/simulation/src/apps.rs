//! The course of a run, as the apps see it: traffic through a storm of faults, then calm, and then the judgement.
//!
//! Once the faults have stopped the store must settle by itself, with no more help than a person's approvals: every workload
//! goes through again, every outbox drains, and all members come to the same digests.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use podtable_crds::Manifests;
use podtable_model::Phase;
use podtable_rpc::Role;
use podtable_workloads::backup::Backup;
use podtable_workloads::workloads::*;
use podtable_workloads::{Caller, Deadline, Method, Pod, Settings, Traffic, Workload};
use serde_json::Value;

use crate::Fault;
use crate::faults::{Record, Weather};
use crate::machine::{Machine, now};
use crate::member::{HTTP_PORT, REDIS_PORT, REDIS_TABLE, member_name};
use crate::operator::Resources;
use crate::scenario::{Load, Scenario};

const STORM: Duration = Duration::from_secs(60);
/// Before it, so that what the workloads have prepared is on every voter.
const LULL: Duration = Duration::from_secs(1);
/// The restore may not be through by then, and goes on in the calm.
const SQUALLS: Duration = Duration::from_secs(10);

/// Calls a function that is generic over the workload.
macro_rules! for_load {
    ($load:expr, $function:ident($($argument:expr),*) $(. $await:tt)?) => {
        match $load {
            Load::Bank => $function::<Bank>($($argument),*)$(.$await)?,
            Load::Counter => $function::<Counter>($($argument),*)$(.$await)?,
            Load::Expiry => $function::<Expiry>($($argument),*)$(.$await)?,
            Load::Gauges => $function::<Gauges>($($argument),*)$(.$await)?,
            Load::Ledger => $function::<Ledger>($($argument),*)$(.$await)?,
            Load::People => $function::<People>($($argument),*)$(.$await)?,
            Load::Queue => $function::<Queue>($($argument),*)$(.$await)?,
            Load::Redis => $function::<Redis>($($argument),*)$(.$await)?,
            Load::Registers => $function::<Registers>($($argument),*)$(.$await)?,
            Load::Revisions => $function::<Revisions>($($argument),*)$(.$await)?,
            Load::Splits => $function::<Splits>($($argument),*)$(.$await)?,
            Load::Topic => $function::<Topic>($($argument),*)$(.$await)?,
            Load::Watch => $function::<Watch>($($argument),*)$(.$await)?,
        }
    };
}

fn manifests_of<W: Workload>() -> String {
    W::manifests()
}

async fn start<W: Workload + Default>(traffic: &mut Traffic) -> Result<(), String> {
    traffic.start(W::default()).await
}

pub fn manifests(scenario: &Scenario) -> Manifests {
    let recovery = format!(
        "splitAfter: {}s, quorumLoss: {}, quorumLossAfter: 8s",
        scenario.split_after_seconds,
        if scenario.recovers_by_itself { "Automatic" } else { "Manual" }
    );
    let mut text =
        podtable_workloads::store_manifest(&format!("redis: {{table: {REDIS_TABLE}}}, recovery: {{{recovery}}}"));
    text.extend(scenario.loads.iter().map(|load| for_load!(load, manifests_of())));
    let mut manifests = Manifests::default();
    manifests.add_file(text.as_bytes()).unwrap();
    manifests.with_redis_table().unwrap()
}

#[derive(Default)]
pub struct Verdict {
    pub violations: Vec<String>,
    /// That went through.
    pub calls: usize,
}

pub struct Apps {
    pub scenario: Scenario,
    pub resources: Rc<RefCell<Resources>>,
    pub record: Rc<RefCell<Record>>,
}

/// Tries until it succeeds, or for a minute.
async fn until<T>(what: &str, mut attempt: impl AsyncFnMut() -> Result<T, String>) -> Result<T, String> {
    let mut deadline = Deadline::new();
    loop {
        match attempt().await {
            Ok(output) => return Ok(output),
            Err(complaint) => deadline.wait(what, &complaint).await?,
        }
    }
}

impl Apps {
    pub async fn run(self, machine: Machine, seed: u64) -> Verdict {
        let pod = |ordinal| {
            let host = member_name(Role::Sidecar, ordinal);
            Pod { http: format!("{host}:{HTTP_PORT}"), redis: Some(format!("{host}:{REDIS_PORT}")) }
        };
        let pods = (0..self.scenario.pods.len()).map(pod).collect();
        self.record.borrow_mut().traffic_began = now();
        let mut traffic = Traffic::new(Settings { network: Arc::new(machine), pods, seed, pause: self.scenario.pause });

        let mut violations = match self.weather_the_storm(&mut traffic).await {
            Ok(()) => self.judge(&traffic),
            Err(complaint) => vec![complaint],
        };
        if violations.is_empty() && self.scenario.ends_with_restore {
            violations.extend(self.restore(&mut traffic.caller()).await.err());
        }
        Verdict { violations, calls: traffic.successes().iter().map(|(_, calls)| calls).sum() }
    }

    fn set_weather(&self, weather: Weather) {
        self.record.borrow_mut().weather = weather;
    }

    async fn weather_the_storm(&self, traffic: &mut Traffic) -> Result<(), String> {
        let mut caller = traffic.caller();
        self.await_agreement(&mut caller).await?;
        for load in &self.scenario.loads {
            for_load!(load, start(traffic).await)?;
        }
        tokio::time::sleep(LULL).await;
        self.set_weather(Weather::Storm);
        tokio::time::sleep(STORM).await;
        self.set_weather(Weather::Calm);

        self.await_health().await?;
        traffic.await_progress().await?;
        traffic.stop().await;
        self.await_agreement(&mut caller).await?;
        traffic.finish().await?;
        self.await_agreement(&mut caller).await
    }

    async fn await_health(&self) -> Result<(), String> {
        let since = now();
        let is_healthy = async || {
            let resources = self.resources.borrow();
            let health =
                resources.observed.as_ref().map(|(_, observation)| podtable_operator::membership::health(observation));
            let complaint = || health.map(|health| format!("{}; {}", health.ready.message, health.degraded.message));
            resources.healthy_since(since).map(drop).ok_or_else(|| complaint().unwrap_or_default())
        };
        // The operator waits a minute before it proposes to go on without voters that may only be slow.
        match until("a healthy store", is_healthy).await {
            Err(_) if self.scenario.has_any(&Fault::LOSING) => until("a healthy store", is_healthy).await,
            outcome => outcome,
        }
    }

    /// Each voter's digests, once the store is healthy, has all its tables, and has nothing left to recover.
    fn digests_of_voters(&self, since: Duration) -> Result<Vec<BTreeMap<String, String>>, String> {
        let resources = self.resources.borrow();
        let mut statuses = resources.recoveries.iter().flat_map(|recovery| &recovery.status);
        if let Some(open) = statuses.find(|status| status.report.phase != Phase::Complete) {
            return Err(format!("a recovery from {:?} is {:?}", open.cause, open.report.phase));
        }
        let observation = resources.healthy_since(since).ok_or("the store is not healthy")?;
        let catalogs = observation.seats.iter().filter_map(|seat| seat.status.as_ref()?.catalog.as_ref());
        let digests = catalogs.map(|catalog| {
            catalog.all().map(|(table, stats)| (table.name, format!("{:016x}", stats.digest))).collect()
        });
        let digests: Vec<BTreeMap<_, _>> = digests.collect();
        match digests.iter().all(|digests| digests.keys().eq(resources.manifests.tables.keys())) {
            true => Ok(digests),
            false => Err("a table is missing".into()),
        }
    }

    /// Waits until no outbox has anything, and every member has the same digest of every table.
    async fn await_agreement(&self, caller: &mut Caller<()>) -> Result<(), String> {
        let since = now();
        until("all members to agree", async || {
            let mut digests = self.digests_of_voters(since)?;
            for pod in 0..caller.pods() {
                caller.call_at(pod, Method::POST, "flush", Value::Null).await.what.success()?;
                let mut own = digests[0].clone();
                for (table, digest) in &mut own {
                    let path = format!("tables/{table}?consistency=linearizable");
                    let info = caller.call_at(pod, Method::GET, &path, Value::Null).await.what.success()?;
                    *digest = info["digest"].as_str().unwrap_or_default().to_owned();
                }
                digests.push(own);
            }
            digests.dedup();
            if digests.len() == 1 { Ok(()) } else { Err(format!("{digests:?}")) }
        })
        .await
    }

    fn judge(&self, traffic: &Traffic) -> Vec<String> {
        let resources = self.resources.borrow();
        let record = self.record.borrow();
        let has_had = |faults: &[Fault]| record.faults.iter().any(|fault| faults.contains(fault));
        // A lost majority has cost nothing until a new epoch is begun.
        let has_stated_loss = resources.epoch > 0 || resources.has_lost_writes;
        // A loss to a snapshot shows only in the files of a member that has seen the lost writes.
        let may_be_unseen = has_had(&[Fault::RestoreSnapshot])
            && (!record.excuses.lost_outboxes.is_empty() || has_had(&[Fault::FullDisk, Fault::DamageSidecar]));

        let mut excuses = record.excuses.clone();
        excuses.lost_commits = has_stated_loss || may_be_unseen;
        excuses.first_store_version = self.scenario.begins_before_upgrade;
        let mut violations = traffic.violations(&excuses);
        if has_stated_loss && !has_had(&Fault::LOSING) {
            violations.push("the store has stated a loss, after faults that it should survive".into());
        }
        let may_be_wrong = has_had(&[Fault::DamageVoter, Fault::DamageSidecar]) || excuses.lost_commits;
        let may_lack_room = has_had(&[Fault::NearlyFullDisk, Fault::FullDisk]);
        for message in &resources.wrong_copies {
            // A voter is also rebuilt if a snapshot does not fit beside its own files.
            let is_excused = may_be_wrong || (may_lack_room && message.contains("no room for a snapshot"));
            if !is_excused {
                violations.push(format!("no member was damaged, but {message}"));
            }
        }
        violations.extend(record.failures.iter().cloned());
        violations
    }

    /// Drops all tables, and restores them through faults.
    async fn restore(&self, caller: &mut Caller<()>) -> Result<(), String> {
        let saved = until("a backup", async || Backup::take(caller).await).await?;
        self.drop_tables().await?;

        self.set_weather(Weather::Squalls);
        let calm_at = now() + SQUALLS;
        until("the restore", async || {
            if now() >= calm_at {
                self.set_weather(Weather::Calm);
            }
            // No backup can be taken before a restore is whole. So that shows one whose last answer was lost.
            match saved.restore(caller).await {
                Err(complaint) => Backup::take(caller).await.map(drop).map_err(|_| complaint),
                restored => restored,
            }
        })
        .await?;
        self.set_weather(Weather::Calm);

        let restored = until("a backup", async || Backup::take(caller).await).await?;
        self.resources.borrow_mut().is_restoring = false;
        self.await_agreement(caller).await?;
        if restored.rows() == saved.rows() { Ok(()) } else { Err("the restored tables differ from the backup".into()) }
    }

    async fn drop_tables(&self) -> Result<(), String> {
        self.resources.borrow_mut().wants_no_tables = true;
        until("the tables to be dropped", async || {
            let resources = self.resources.borrow();
            let catalog = resources.observed.as_ref().and_then(|(_, observation)| Some(observation.serving()?.1));
            catalog.filter(|catalog| catalog.tables.is_empty()).map(drop).ok_or("some are left".into())
        })
        .await?;
        let mut resources = self.resources.borrow_mut();
        resources.is_restoring = true;
        resources.wants_no_tables = false;
        Ok(())
    }
}
