//! What a seed decides before the run begins.
//!
//! Each seed has only some of the faults and workloads. A bug that needs three faults at once is found sooner by the seeds that
//! happen to have little else than by an even mix of everything.

use std::time::Duration;

use rand::prelude::*;

use crate::Fault;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    Bank,
    Counter,
    Expiry,
    Gauges,
    Ledger,
    People,
    Queue,
    Redis,
    Registers,
    Revisions,
    Splits,
    Topic,
    Watch,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub voters: usize,
    /// For each sidecar, its pod's label `storage`.
    pub pods: Vec<&'static str>,
    /// Otherwise a voter is the longest-running member, and `KeepOldest` sides with the majority until all have restarted.
    pub pods_start_first: bool,
    /// Whether all members begin as those of the last release, which speak the first store version.
    pub begins_before_upgrade: bool,
    pub recovers_by_itself: bool,
    pub split_after_seconds: u64,
    pub history_bytes: u64,
    pub scrub_seconds: u64,
    pub loads: Vec<Load>,
    /// Between a caller's turns, on average.
    pub pause: Duration,
    pub faults: Vec<Fault>,
    /// On average.
    pub fault_interval: Duration,
    /// Whether the run ends with the restore of a backup.
    pub ends_with_restore: bool,
}

fn one_of<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(random).unwrap()
}

impl Scenario {
    pub fn draw(random: &mut StdRng) -> Scenario {
        let begins_before_upgrade = random.random_bool(0.15);
        let mut pods = vec!["both"];
        pods.extend(
            (0..one_of(random, &[1, 2, 2, 2])).map(|_| one_of(random, &["both", "both", "memory", "disk", "none"])),
        );
        Scenario {
            voters: one_of(random, &[1, 3, 3, 3, 3, 3, 3, 5]),
            pods,
            pods_start_first: random.random(),
            begins_before_upgrade,
            recovers_by_itself: random.random(),
            split_after_seconds: one_of(random, &[2, 3, 5]),
            history_bytes: one_of(random, &[4 << 10, 32 << 10, 1 << 20]),
            scrub_seconds: one_of(random, &[1, 2, 5, 20]),
            loads: draw_loads(random),
            pause: Duration::from_millis(one_of(random, &[100, 250, 500])),
            faults: draw_faults(random, begins_before_upgrade),
            fault_interval: Duration::from_millis(one_of(random, &[600, 1_200, 2_500])),
            ends_with_restore: random.random_bool(0.15),
        }
    }

    pub fn has_any(&self, faults: &[Fault]) -> bool {
        self.faults.iter().any(|fault| faults.contains(fault))
    }
}

fn draw_loads(random: &mut StdRng) -> Vec<Load> {
    use Load::*;
    let others = [Bank, Counter, Expiry, Gauges, People, Queue, Redis, Registers, Splits, Topic, Watch];
    let count = one_of(random, &[1, 2, 3, 3, 4, 6]);
    others.choose_multiple(random, count).copied().chain([Ledger, Revisions]).collect()
}

fn draw_faults(random: &mut StdRng, begins_before_upgrade: bool) -> Vec<Fault> {
    let network_faults = one_of(random, &[1, 2, 3, Fault::OF_THE_NETWORK.len()]);
    let other_faults = one_of(random, &[1, 2, 3, 5, Fault::OF_MEMBERS.len()]);
    let mut faults: Vec<Fault> = Fault::OF_THE_NETWORK.choose_multiple(random, network_faults).copied().collect();
    faults.extend(Fault::OF_MEMBERS.choose_multiple(random, other_faults));
    if random.random() {
        faults.extend(vec![Fault::Ambush; faults.len().div_ceil(4)]);
    }
    if begins_before_upgrade {
        // The last release loses writes to an old volume, and says nothing.
        faults.retain(|fault| *fault != Fault::RestoreCopy);
        faults.extend([Fault::Upgrade, Fault::Upgrade, Fault::Downgrade]);
    } else if random.random_bool(0.2) {
        faults.push(one_of(random, &Fault::LOSING));
    }
    faults
}
