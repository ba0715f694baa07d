//! One run: sets the hosts up, ticks until the apps are done, and gathers what came of it.

use std::cell::RefCell;
use std::fmt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use podtable_operator::certificates::{Authority, Lifetimes};
use podtable_rpc::Role;
use podtable_workloads::SECRET;
use rand::prelude::*;
use tempfile::TempDir;
use xxhash_rust::xxh3::Xxh3;

use crate::apps::{self, Apps, Verdict};
use crate::faults::{Cluster, Fault, Nemesis, Record};
use crate::links::USUAL_LATENCY;
use crate::machine::{BEGINNING, Machine};
use crate::operator::{self, OPERATOR, Resources};
use crate::scenario::Scenario;
use crate::trace::{NEMESIS, Trace, speaker};
use crate::{panics, system_clock};

const APPS: &str = "apps";
/// Hosts take turns of this length. Messages arrive between turns.
const TICK: Duration = Duration::from_millis(4);
/// Far more than all waits of a run together.
const LONGEST_RUN: Duration = Duration::from_secs(3_600);
const SEGMENTS_IN_FLIGHT: usize = 4_096;
const VIOLATIONS_SHOWN: usize = 10;

pub struct Outcome {
    pub seed: u64,
    pub violations: Vec<String>,
    pub faults: Vec<Fault>,
    /// That went through.
    pub calls: usize,
    /// In simulated time.
    pub lasted: Duration,
    pub trace: Vec<String>,
}

impl Outcome {
    pub fn digest(&self) -> u64 {
        let mut digest = Xxh3::new();
        self.trace.iter().for_each(|line| digest.update(line.as_bytes()));
        digest.digest()
    }

    /// The scenario, the faults and the violations, each on a new line.
    pub fn account(&self) -> String {
        let faults = self.trace.iter().filter(|line| speaker(line) == NEMESIS).map(|line| format!("\n{line}"));
        let violations =
            self.violations.iter().take(VIOLATIONS_SHOWN).map(|violation| format!("\n  BROKEN: {violation}"));
        faults.chain(violations).collect()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Outcome { seed, faults, calls, lasted, .. } = self;
        let verdict = if self.violations.is_empty() { "ok" } else { "FAILED" };
        write!(
            out,
            "seed {seed}: {verdict}, {} faults, {calls} calls, {} s, trace {:016x}",
            faults.len(),
            lasted.as_secs(),
            self.digest()
        )
    }
}

/// In memory where the system offers that, since RocksDB syncs its files.
fn scratch_folder() -> TempDir {
    TempDir::with_prefix_in("podtable-", "/dev/shm").or_else(|_| TempDir::with_prefix("podtable-")).unwrap()
}

/// The usual key exchange would take a seventh of a run.
fn install_cheap_crypto() {
    let mut crypto = podtable_rpc::default_crypto();
    crypto.kx_groups.retain(|group| group.name().as_str() == Some("X25519"));
    crypto.install_default().ok();
}

/// Their keys differ from run to run, which changes only the bytes inside TLS.
fn issue_credentials(root: &Path) -> Authority {
    // With the operator's kind of key, handshakes would take half the time of a run, and their lengths would vary.
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let authority = Authority::with_key("5".repeat(32), key, Lifetimes::DEFAULT).unwrap();
    for role in [Role::Voter, Role::Sidecar] {
        let folder = root.join(role.name());
        std::fs::create_dir(&folder).unwrap();
        authority
            .issue(role)
            .unwrap()
            .files()
            .for_each(|(name, text)| std::fs::write(folder.join(name), text).unwrap());
    }
    authority
}

fn set_up(seed: u64, root: &Path, record: &Rc<RefCell<Record>>, verdict: &Rc<RefCell<Verdict>>) -> Nemesis {
    let mut seeds = StdRng::seed_from_u64(seed);
    let scenario = Scenario::draw(&mut seeds);
    tracing::info!("{scenario:?}");
    let mut resources = Resources::default();
    resources.manifests = apps::manifests(&scenario);
    resources.approves_rashly = scenario.has_any(&Fault::LOSING);
    resources.pods = scenario.pods.len();
    resources.desired_voters = scenario.voters;
    let resources = Rc::new(RefCell::new(resources));

    let mut sim = turmoil::Builder::new()
        .rng_seed(seeds.random())
        .epoch(UNIX_EPOCH + BEGINNING)
        .tick_duration(TICK)
        .simulation_duration(LONGEST_RUN)
        .max_message_latency(USUAL_LATENCY)
        .tcp_capacity(SEGMENTS_IN_FLIGHT)
        .enable_random_order()
        .build();

    let credentials = issue_credentials(root).issue(Role::Operator).unwrap();
    let machine = Machine::new(StdRng::from_rng(&mut seeds));
    let operator = machine.clone();
    let shared = resources.clone();
    sim.host(OPERATOR, move || operator::run(credentials.clone(), machine.clone(), shared.clone()));

    let apps = Apps { scenario: scenario.clone(), resources: resources.clone(), record: record.clone() };
    let judging = apps.run(Machine::new(StdRng::from_rng(&mut seeds)), seeds.random());
    let verdict = verdict.clone();
    sim.client(APPS, async move {
        verdict.replace(judging.await);
        Ok(())
    });

    let cluster = Cluster::new(sim, operator, &scenario, root, resources, &mut seeds);
    Nemesis::new(cluster, scenario, record.clone(), StdRng::from_rng(&mut seeds))
}

fn tick_to_the_end(nemesis: &mut Nemesis, trace: &Trace) -> Result<(), String> {
    while !nemesis.cluster.sim.step().map_err(|error| error.to_string())? {
        trace.set_time(nemesis.cluster.now());
        nemesis.act();
    }
    Ok(())
}

/// The same seed gives the same outcome, in any process.
pub fn simulate(seed: u64) -> Outcome {
    if !cfg!(tokio_unstable) {
        panic!("Tokio cannot be seeded in this build; use `make simulate`, or `scripts/cargo` without --release");
    }
    install_cheap_crypto();
    let root = scratch_folder();
    let trace = Arc::new(Trace::new(root.path()));
    let folder = root.path().to_owned();
    let shared = trace.clone();
    panics::contained(move || run(seed, &folder, &shared)).unwrap_or_else(|panic| Outcome {
        seed,
        violations: vec![panic],
        faults: Vec::new(),
        calls: 0,
        lasted: trace.time(),
        trace: trace.take_lines(),
    })
}

fn run(seed: u64, root: &Path, trace: &Arc<Trace>) -> Outcome {
    system_clock::stop();
    let _tracing = tracing::subscriber::set_default(trace.clone());
    let record = Rc::<RefCell<Record>>::default();
    let verdict = Rc::<RefCell<Verdict>>::default();
    let mut nemesis = set_up(seed, root, &record, &verdict);
    let ending = tick_to_the_end(&mut nemesis, trace);
    let lines = trace.take_lines();
    let Verdict { mut violations, calls } = verdict.take();
    violations.extend(ending.err());
    let leaks = lines.iter().filter(|line| speaker(line) != APPS && line.contains(SECRET));
    violations.extend(leaks.map(|line| format!("a row has reached a log: {line}")));
    Outcome { seed, violations, faults: record.take().faults, calls, lasted: trace.time(), trace: lines }
}
