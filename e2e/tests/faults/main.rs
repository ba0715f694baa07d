//! Mixed traffic through drawn faults, and then checks of all that every caller was told. `docs/contributing.md` describes it.

#![cfg(test)]

mod checks;
mod disks;
mod gauges;
mod history;
mod memory;
mod nemesis;
mod traffic;
mod upgrade;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Network, REPOSITORY, isolated, seed, until};
use rand::prelude::*;
use rustix::process::Signal;
use serde_json::json;

use self::disks::Disks;
use self::gauges::Gauges;
use self::history::History;
use self::nemesis::{Fault, Nemesis};
use self::traffic::Traffic;

/// A longer run is cut into rounds, each with a new store and the next seed.
const ROUND: Duration = Duration::from_secs(150);

/// With so short a history that a member which was away needs a snapshot.
fn prepare() -> Dev {
    Dev::prepare(&traffic::manifests(1), 3, &[("PODTABLE_HISTORY_BYTES", 64 << 10), ("PODTABLE_DISK_RESERVE", 8 << 20)])
}

fn start(has_disks: bool) -> (Dev, Option<Disks>) {
    let mut dev = prepare();
    let disks = has_disks.then(|| Disks::mount(&dev));
    dev.fake_clocks(1);
    dev.run(3);
    (dev, disks)
}

/// Keeps the history and the faults in a file of that name, and checks them and the members' logs.
fn judge(dev: &Dev, name: &str, history: &History, nemesis: &Nemesis) {
    let folder = format!("{REPOSITORY}/dist/faults");
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(format!("{folder}/{name}.json"), json!({"faults": nemesis.log, "history": history}).to_string())
        .unwrap();
    println!("{name}: {}", history.summary());
    assert_eq!(checks::violations(history), [""; 0], "see {folder}/{name}.json");
    assert!(history.is_substantial(), "too little was done to show anything");
    for member in dev.members() {
        let log = member.log();
        let trouble = log
            .lines()
            .find(|line| ["panicked", "damaged", "is wrong", traffic::SECRET].iter().any(|word| line.contains(word)));
        assert_eq!(trouble, None, "in the log of {}", member.name);
    }
}

fn round(network: &Network, seed: u64, length: Duration, has_disks: bool) -> BTreeMap<Fault, usize> {
    let (dev, disks) = start(has_disks);
    let mut nemesis = Nemesis::new(&dev, network, disks.as_ref(), StdRng::seed_from_u64(seed));
    let traffic = Traffic::start(&dev.sidecars, seed, "linearizable");
    let gauges = Gauges::start(&dev.sidecars, seed, has_disks);
    let began = Instant::now();
    while began.elapsed() < length {
        nemesis.strike();
        traffic.await_progress();
    }
    let history = History { readings: gauges.finish(), ..traffic.finish(&dev) };
    judge(&dev, &seed.to_string(), &history, &nemesis);
    nemesis
        .log
        .iter()
        .fold(BTreeMap::new(), |mut counts, (_, fault)| (*counts.entry(*fault).or_default() += 1, counts).1)
}

#[test]
fn a_short_run_keeps_every_promise() {
    isolated(|network| println!("{:?}", round(network, seed(), Duration::from_secs(25), false)));
}

#[test]
#[ignore = "needs root: make faults"]
fn a_long_run_with_power_cuts_keeps_every_promise() {
    isolated(|network| {
        let total = Duration::from_secs(std::env::var("PODTABLE_FAULT_SECONDS").unwrap().parse().unwrap());
        let rounds = total.as_secs().div_ceil(ROUND.as_secs());
        for seed in seed()..seed() + rounds {
            println!("survived {:?}", round(network, seed, total / rounds as u32, true));
        }
    });
}

#[test]
#[ignore = "needs root: make faults"]
fn a_power_cut_on_all_members_loses_what_was_not_synced_and_no_acknowledged_write() {
    isolated(|_| {
        let (dev, disks) = start(true);
        let (traffic, unsynced) =
            (Traffic::start(&dev.sidecars, 0, "linearizable"), dev.member("voter-0").data_dir.join("unsynced"));
        traffic.await_progress();
        dev.unattended(|| {
            dev.members().iter().for_each(|member| member.signal(Signal::STOP));
            std::fs::write(&unsynced, "only in the page cache").unwrap();
            disks.as_ref().unwrap().cut_power(&dev.members());
        });
        assert_eq!(std::fs::read_to_string(&unsynced).unwrap_or_default(), "");
        traffic.await_progress();
        assert_eq!(checks::violations(&traffic.finish(&dev)), [""; 0]);
    });
}

/// The bug is planted in the callers: they take local reads for linearizable ones.
#[test]
fn stale_reads_from_a_real_store_are_caught() {
    isolated(|network| {
        let (dev, _) = start(false);
        let traffic = Traffic::start(&dev.sidecars, 0, "local");
        network.cut_off(&dev, &["sidecar-0"]);
        until("a stale read", || checks::linearizability(&traffic.so_far()).pop().ok_or("none yet"));
    });
}
