//! Decides when the next fault comes and which it is, restarts the members that have ended, and keeps the record of what that
//! allows the store to lose.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use podtable_model::StoreVersion;
use podtable_rpc::Role;
use podtable_workloads::{Excuses, Lost};
use rand::prelude::*;

use super::ambush::Ambush;
use super::guard::Guard;
use super::{Cluster, Fault};
use crate::machine::{Power, Space};
use crate::scenario::Scenario;

/// After a member has failed.
const RESTART_PAUSE: Duration = Duration::from_secs(1);
/// The guard is asked this often, since an observation takes some working out.
const GUARD_INTERVAL_MS: u128 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Weather {
    /// All faults have been undone, and all members speak the latest version.
    Calm,
    /// As at the start: nothing is done, and nothing undone.
    #[default]
    Still,
    Storm,
    /// Only faults that pass by themselves.
    Squalls,
}

/// What the nemesis shares with the judge of the run.
#[derive(Default)]
pub struct Record {
    /// The judge sets this.
    pub weather: Weather,
    /// The judge sets this. The times in `excuses` count from it.
    pub traffic_began: Duration,
    pub faults: Vec<Fault>,
    pub excuses: Excuses,
    /// Members that failed with nothing wrong with their machines.
    pub failures: Vec<String>,
}

pub struct Nemesis {
    pub cluster: Cluster,
    pub(super) scenario: Scenario,
    pub(super) random: StdRng,
    pub(super) record: Rc<RefCell<Record>>,
    pub(super) guard: Guard,
    pub(super) ambush: Option<Ambush>,
    /// When the disk of the member at a place is well again.
    pub(super) repairs: Vec<(Duration, usize)>,
    /// The places of those whose files have been damaged, or whose disk has been full.
    pub(super) ailing: BTreeSet<usize>,
    /// The places of those whose disk has been full since they last started.
    pub(super) filled: BTreeSet<usize>,
    /// Earlier copies of voters' folders, by place.
    pub(super) copies: Vec<(usize, PathBuf)>,
    pub(super) next_copy: Duration,
    next_fault: Duration,
    weather: Weather,
}

impl Nemesis {
    pub fn new(cluster: Cluster, scenario: Scenario, record: Rc<RefCell<Record>>, random: StdRng) -> Nemesis {
        Nemesis {
            cluster,
            scenario,
            random,
            record,
            guard: Guard::AwaitingHealth { since: Duration::ZERO, without: None },
            ambush: None,
            repairs: Vec::new(),
            ailing: BTreeSet::new(),
            filled: BTreeSet::new(),
            copies: Vec::new(),
            next_copy: Duration::ZERO,
            next_fault: Duration::ZERO,
            weather: Weather::Still,
        }
    }

    /// For between two ticks.
    pub fn act(&mut self) {
        let now = self.cluster.now();
        let weather = self.record.borrow().weather;
        if std::mem::replace(&mut self.weather, weather) != weather {
            tracing::info!("the weather is now {weather:?}");
            if weather == Weather::Calm {
                self.undo_everything();
            }
        }
        if now.as_millis().is_multiple_of(GUARD_INTERVAL_MS) {
            self.guard.update(&self.cluster.resources.borrow(), now);
        }
        if weather == Weather::Storm {
            self.copy_volumes_if_due();
            if let Some(ambush) = self.ambush.take_if(|ambush| ambush.due <= now) {
                self.spring(ambush);
            }
        }
        if matches!(weather, Weather::Storm | Weather::Squalls) && now >= self.next_fault {
            self.strike();
        }
        for (_, place) in self.repairs.extract_if(.., |(due, _)| *due <= now) {
            let mut machine = self.cluster.members[place].machine.state();
            machine.space = Space::Ample;
            machine.slowness = Duration::ZERO;
        }
        (0..self.cluster.members.len()).for_each(|place| self.supervise(place));
        self.cluster.links.update(&self.cluster.sim);
    }

    fn strike(&mut self) {
        let fault = *self.scenario.faults.choose(&mut self.random).unwrap();
        // One that cannot be had now costs a short pause, so that it does not make the others more frequent.
        let share = if self.inflict(fault) { self.random.random_range(0.0..2.0) } else { 0.5 };
        self.next_fault = self.cluster.now() + self.scenario.fault_interval.mul_f64(share);
    }

    /// Whether it could be had.
    pub(super) fn inflict(&mut self, fault: Fault) -> bool {
        use Fault::*;
        let is_storm = self.weather == Weather::Storm;
        let account = match fault {
            Isolation | Partition | OneWayPartition | BrokenLinks | Flapping | Loss | Delay => {
                Some(self.disrupt(fault))
            }
            Kill => self.kill(),
            KillLeader => self.kill_leader(),
            Stop => self.stop(),
            KillOperator => self.kill_operator(),
            PowerCut => self.cut_power(),
            PowerCutInAWrite => self.cut_power_in_a_write(),
            SlowDisk => self.slow_disk(),
            NearlyFullDisk => self.fill_disk(Space::Scarce),
            FullDisk => self.fill_disk(Space::Exhausted),
            ClockJump => self.move_clock(),
            _ if !is_storm => None,
            Fault::Ambush if self.ambush.is_some() => None,
            Fault::Ambush => self.lay_ambush(),
            Rollout => self.roll_out(),
            Upgrade => self.replace_program(StoreVersion::LATEST),
            Downgrade => self.replace_program(StoreVersion::FIRST),
            WipeSidecar => self.wipe_sidecar(),
            DamageSidecar => self.damage_sidecar(),
            _ if !self.guard.is_open() => None,
            Scale => self.scale(),
            WipeVoter => self.wipe_voter(),
            DamageVoter => self.damage_voter(),
            RestoreCopy | RestoreSnapshot => self.restore_voter(fault),
            LoseMajority => self.lose_majority(),
        };
        let Some(account) = account else { return false };
        tracing::info!("{fault:?}: {account}");
        self.record.borrow_mut().faults.push(fault);
        true
    }

    fn undo_everything(&mut self) {
        self.cluster.links.heal();
        self.repairs.iter_mut().for_each(|(due, _)| *due = Duration::ZERO);
        for member in &mut self.cluster.members {
            member.down_until = Duration::ZERO;
            let mut machine = member.machine.state();
            if machine.power != Power::Failed {
                machine.power = Power::On;
            }
            if std::mem::replace(&mut member.speaks, StoreVersion::LATEST) != StoreVersion::LATEST {
                member.ask_to_stop();
            }
        }
    }

    fn supervise(&mut self, place: usize) {
        if self.cluster.members[place].machine.state().power == Power::Failed {
            tracing::info!("{} loses power", self.cluster.members[place].name);
            self.power_off(place, RESTART_PAUSE);
        }
        if let Some(ending) = self.cluster.members[place].take_ending() {
            self.note_ending(place, ending);
        }

        let member = &self.cluster.members[place];
        let is_wanted = {
            let resources = self.cluster.resources.borrow();
            match member.role {
                Role::Voter => member.ordinal < resources.running_voters,
                _ => resources.is_founded || self.scenario.pods_start_first,
            }
        };
        if !is_wanted {
            member.ask_to_stop();
        } else if !member.is_running() && self.cluster.now() >= member.down_until {
            self.start(place);
        }
    }

    fn note_ending(&mut self, place: usize, ending: anyhow::Result<()>) {
        let member = &self.cluster.members[place];
        let cause = ending.err().map(|error| format!("{error:#}"));
        tracing::info!(cause, "{} has ended", member.name);
        // A sidecar that must stop while it is cut off says so with an error.
        if let Some(cause) = cause.filter(|cause| !self.ailing.contains(&place) && !cause.starts_with("stopping with"))
        {
            self.record.borrow_mut().failures.push(format!("{} failed: {cause}", member.name));
        }
        let is_at_once = std::mem::take(&mut member.machine.state().wants_to_start_again);
        self.cluster.kill(place, if is_at_once { Duration::ZERO } else { RESTART_PAUSE });
    }

    fn start(&mut self, place: usize) {
        let member = &mut self.cluster.members[place];
        // The last release would refuse the folder, and a person would go forward again.
        member.speaks = member.speaks.max(member.format());
        member.start(&mut self.cluster.sim);

        let member = &self.cluster.members[place];
        if member.role == Role::Sidecar && self.filled.remove(&place) {
            let time = self.traffic_time();
            self.record.borrow_mut().excuses.restarts_after_full_volume.push((member.ordinal, time));
            self.filled.extend((member.machine.state().space == Space::Exhausted).then_some(place));
        }
        let is_damaged = self.record.borrow().excuses.damaged_pods.contains(&member.ordinal);
        match member.role {
            Role::Voter => {
                self.record.borrow_mut().excuses.wrong_store_time |= member.machine.state().clock_error_ms != 0
            }
            // An outbox that cannot be read is set aside.
            _ if is_damaged => self.excuse_outbox(place, Lost::Everything),
            _ => {}
        }
    }

    /// As the histories count it.
    fn traffic_time(&self) -> i64 {
        self.cluster.now().saturating_sub(self.record.borrow().traffic_began).as_micros() as i64
    }

    pub(super) fn excuse_outbox(&self, place: usize, what: Lost) {
        let member = &self.cluster.members[place];
        if member.role == Role::Sidecar {
            let time = self.traffic_time();
            self.record.borrow_mut().excuses.lost_outboxes.push((member.ordinal, time, what));
        }
    }

    pub(super) fn one_of(&mut self, places: Vec<usize>) -> usize {
        *places.choose(&mut self.random).unwrap()
    }

    /// The leader more often than any other.
    pub(super) fn any_member(&mut self) -> usize {
        let leader = self.cluster.leader().filter(|_| self.random.random_bool(0.25));
        leader.unwrap_or_else(|| self.one_of(self.cluster.everyone()))
    }

    /// Mostly one, and now and then all.
    pub(super) fn some_members(&mut self) -> Vec<usize> {
        let count = *[1, 1, 1, 2, 2, 3, 8].choose(&mut self.random).unwrap();
        self.cluster.everyone().choose_multiple(&mut self.random, count).copied().collect()
    }

    pub(super) fn millis(&mut self, range: std::ops::Range<u64>) -> Duration {
        Duration::from_millis(self.random.random_range(range))
    }

    /// From less than an election to more than a split.
    pub(super) fn any_length(&mut self) -> Duration {
        if self.random.random() { self.millis(50..2_000) } else { self.millis(2_000..8_000) }
    }

    /// For how long a member stays down.
    pub(super) fn any_downtime(&mut self) -> Duration {
        if self.random.random_bool(0.7) { self.millis(0..500) } else { self.millis(500..5_000) }
    }
}
