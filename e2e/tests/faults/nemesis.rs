//! Draws faults. Each is undone before the next, but some come with a second one on top.

use std::time::{Duration, Instant};

use podtable_e2e::{Dev, DevMember, Network, until, until_true};
use rand::prelude::*;
use rustix::process::Signal;
use serde::Serialize;

use crate::disks::Disks;
use crate::traffic;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub enum Fault {
    Kill,
    KillLeader,
    Stop,
    Pause,
    Partition,
    OneWayPartition,
    ClockJump,
    Rollout,
    ReplaceVoter,
    PowerCut,
}

use Fault::*;

const ON_TOP: [Fault; 4] = [Kill, KillLeader, ClockJump, Rollout];

pub struct Nemesis<'a> {
    dev: &'a Dev,
    network: &'a Network,
    disks: Option<&'a Disks>,
    random: StdRng,
    /// Shuffled, so that even a short run has many kinds.
    deck: Vec<Fault>,
    version: usize,
    began: Instant,
    /// With the milliseconds since the start.
    pub log: Vec<(u128, Fault)>,
}

impl<'a> Nemesis<'a> {
    pub fn new(dev: &'a Dev, network: &'a Network, disks: Option<&'a Disks>, random: StdRng) -> Nemesis<'a> {
        Nemesis { dev, network, disks, random, deck: Vec::new(), version: 1, began: Instant::now(), log: Vec::new() }
    }

    pub fn strike(&mut self) -> Fault {
        if self.deck.is_empty() {
            self.deck.extend([
                Kill,
                KillLeader,
                Stop,
                Pause,
                Partition,
                OneWayPartition,
                ClockJump,
                Rollout,
                ReplaceVoter,
            ]);
            self.deck.extend(self.disks.iter().flat_map(|_| [PowerCut; 2]));
            self.deck.shuffle(&mut self.random);
        }
        let fault = self.deck.pop().unwrap();
        self.strike_with(fault);
        fault
    }

    pub fn strike_with(&mut self, fault: Fault) {
        self.cause(fault, &until("a leader", || self.leader()));
    }

    fn leader(&self) -> Result<String, String> {
        let statuses = self.dev.statuses().map_err(|error| error.to_string())?;
        Ok(format!("voter-{}", statuses.iter().position(|status| status.leads).ok_or("none leads")?))
    }

    /// At least one, and now and then all.
    fn some_members(&mut self) -> Vec<DevMember> {
        let members = self.dev.members();
        let count = *[1, 1, 2, 2, 3, 4, 6].choose(&mut self.random).unwrap();
        members.choose_multiple(&mut self.random, count).cloned().collect()
    }

    /// From less than an election to more than a split.
    fn linger(&mut self, leader: &str, may_add: bool) {
        std::thread::sleep(Duration::from_millis(self.random.random_range(100..4_000)));
        if may_add && self.random.random_bool(0.5) {
            let fault = *ON_TOP.choose(&mut self.random).unwrap();
            self.cause(fault, leader);
        }
        std::thread::sleep(Duration::from_millis(self.random.random_range(0..3_000)));
    }

    fn await_return(&self, members: &[DevMember]) {
        until_true("the members to be started again", || {
            members.iter().all(|old| self.dev.member(&old.name).pid != old.pid)
        });
    }

    fn end(&self, members: &[DevMember], signal: Signal) {
        members.iter().for_each(|member| member.signal(signal));
        self.await_return(members);
    }

    fn cause(&mut self, fault: Fault, leader: &str) {
        self.log.push((self.began.elapsed().as_millis(), fault));
        let dev = self.dev;
        let members = self.some_members();
        match fault {
            Kill => self.end(&members, Signal::KILL),
            KillLeader => self.end(&[dev.member(leader)], Signal::KILL),
            Stop => self.end(&members[..1], Signal::TERM),
            Pause => {
                members.iter().for_each(|member| member.signal(Signal::STOP));
                self.linger(leader, false);
                members.iter().for_each(|member| member.signal(Signal::CONT));
            }
            Partition | OneWayPartition => {
                let mut all = dev.members();
                all.shuffle(&mut self.random);
                let names: Vec<&str> = all.iter().map(|member| member.name.as_str()).collect();
                let (one, other) = names.split_at(self.random.random_range(1..names.len() - 1));
                match (fault, self.random.random_bool(0.3)) {
                    (OneWayPartition, _) => self.network.drop_between(dev, &[(one, other)]),
                    (_, true) => self.network.split(dev, &[one, &other[..1], &other[1..]]),
                    (_, false) => self.network.split(dev, &[one, other]),
                }
                self.linger(leader, true);
                self.network.heal();
            }
            ClockJump => dev.shift_clocks(&format!("{:+}", self.random.random_range(-3_600..3_600))),
            Rollout => {
                self.version = 3 - self.version;
                dev.apply(&traffic::manifests(self.version));
            }
            ReplaceVoter => self.replace_voter(),
            PowerCut => {
                let members = if self.random.random_bool(0.5) { dev.voters() } else { members };
                dev.unattended(|| self.disks.unwrap().cut_power(&members));
                self.await_return(&members);
            }
        }
    }

    /// Waits until all three vote, since losing a second disk before then is beyond what a store survives.
    fn replace_voter(&mut self) {
        let dev = self.dev;
        let whole = || {
            let statuses = dev.statuses().map_err(|error| error.to_string())?;
            let leader =
                statuses.iter().find(|status| status.leads && status.membership_committed).ok_or("no leader")?;
            let sets = &leader.membership.as_ref().unwrap().voters;
            let votes = |id: &u64| sets.len() == 1 && sets[0].ids.contains(id) && leader.caught_up.contains(id);
            if statuses.iter().all(|status| votes(&status.id)) { Ok(()) } else { Err(format!("{sets:?}")) }
        };
        until("all voters to vote", whole);
        let voter = dev.voters().choose(&mut self.random).unwrap().clone();
        dev.unattended(|| {
            voter.signal(Signal::KILL);
            until_true("the voter to end", || !voter.is_running());
            for entry in std::fs::read_dir(&voter.data_dir).unwrap().map(|entry| entry.unwrap().path()) {
                std::fs::remove_dir_all(&entry).or_else(|_| std::fs::remove_file(&entry)).unwrap();
            }
        });
        self.await_return(&[voter]);
        until("the new voter to vote", whole);
    }
}
