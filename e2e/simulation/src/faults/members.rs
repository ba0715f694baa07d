//! Faults of processes and machines, and changes to the manifests. Each returns an account of itself, or `None` if it cannot be had
//! now.

use std::time::Duration;

use podtable_crds::Manifests;
use podtable_model::StoreVersion;
use podtable_workloads::Lost;
use podtable_workloads::workloads::People;
use rand::prelude::*;

use super::Nemesis;
use super::guard::Guard;
use crate::machine::{Power, Space};
use crate::operator::OPERATOR;
use crate::volume;

const HOUR_MS: i64 = 3_600_000;

impl Nemesis {
    pub(super) fn kill(&mut self) -> Option<String> {
        let places = self.some_members();
        for place in &places {
            let downtime = self.any_downtime();
            self.cluster.kill(*place, downtime);
        }
        Some(self.cluster.names(&places).join(", "))
    }

    pub(super) fn kill_leader(&mut self) -> Option<String> {
        let leader = self.cluster.leader()?;
        let downtime = self.any_downtime();
        self.cluster.kill(leader, downtime);
        Some(format!("{} for {downtime:?}", self.cluster.members[leader].name))
    }

    pub(super) fn stop(&mut self) -> Option<String> {
        let place = self.any_member();
        let member = Some(&self.cluster.members[place]).filter(|member| member.is_running())?;
        member.ask_to_stop();
        Some(member.name.clone())
    }

    pub(super) fn kill_operator(&mut self) -> Option<String> {
        self.cluster.operator.bounce(&mut self.cluster.sim, OPERATOR);
        Some("it starts again at once".into())
    }

    pub(super) fn power_off(&mut self, place: usize, downtime: Duration) {
        self.silence(place, downtime);
        self.cluster.links.update(&self.cluster.sim);
        self.cluster.kill(place, downtime);
        self.excuse_outbox(place, Lost::Unsynced);

        let member = &self.cluster.members[place];
        volume::lose_unsynced(&member.folder, &mut self.random);
        let mut machine = member.machine.state();
        machine.boots += 1;
        machine.power = Power::On;
        machine.wants_to_start_again = false;
    }

    pub(super) fn cut_power(&mut self) -> Option<String> {
        let places = if self.random.random_bool(0.3) { self.cluster.voters() } else { self.some_members() };
        for place in &places {
            let downtime = self.any_downtime();
            self.power_off(*place, downtime);
        }
        Some(self.cluster.names(&places).join(", "))
    }

    pub(super) fn cut_power_in_a_write(&mut self) -> Option<String> {
        let place = self.any_member();
        let writes = self.random.random_range(0..12);
        let member = &self.cluster.members[place];
        let mut machine = Some(member.machine.state()).filter(|machine| machine.power == Power::On)?;
        machine.power = Power::FailsAfter(writes);
        Some(format!("{}, after {writes} more", member.name))
    }

    pub(super) fn slow_disk(&mut self) -> Option<String> {
        let place = self.any_member();
        let slowness = self.millis(20..1_000);
        let length = self.any_length();
        self.cluster.members[place].machine.state().slowness = slowness;
        self.repairs.push((self.cluster.now() + length, place));
        Some(format!("{} takes up to {slowness:?}, for {length:?}", self.cluster.members[place].name))
    }

    pub(super) fn fill_disk(&mut self, space: Space) -> Option<String> {
        let place = self.any_member();
        let length = self.any_length();
        self.cluster.members[place].machine.state().space = space;
        self.repairs.push((self.cluster.now() + length, place));
        if space == Space::Exhausted {
            self.ailing.insert(place);
            self.filled.insert(place);
        }
        Some(format!("{} for {length:?}", self.cluster.members[place].name))
    }

    pub(super) fn move_clock(&mut self) -> Option<String> {
        let places = self.some_members();
        let error_ms = self.random.random_range(-HOUR_MS..HOUR_MS) / *[1, 100].choose(&mut self.random).unwrap();
        places.iter().for_each(|place| self.cluster.members[*place].machine.state().clock_error_ms = error_ms);
        Some(format!("{} off by {error_ms} ms", self.cluster.names(&places).join(", ")))
    }

    pub(super) fn roll_out(&mut self) -> Option<String> {
        let tables = &mut self.cluster.resources.borrow_mut().manifests.tables;
        let version = if tables.get("people")?.schema.version == 1 { 2 } else { 1 };
        let mut next = Manifests::default();
        next.add_file(People::manifest(version).as_bytes()).unwrap();
        tables.extend(next.tables);
        Some(format!("to version {version}"))
    }

    pub(super) fn scale(&mut self) -> Option<String> {
        let mut resources = self.cluster.resources.borrow_mut();
        let voters =
            [1, 3, 5].into_iter().filter(|voters| *voters != resources.desired_voters).choose(&mut self.random)?;
        resources.desired_voters = voters;
        self.guard = Guard::AwaitingHealth { since: self.cluster.now(), without: None };
        Some(format!("to {voters} voters"))
    }

    pub(super) fn replace_program(&mut self, speaks: StoreVersion) -> Option<String> {
        let members = self.cluster.members.iter_mut();
        let member =
            members.filter(|member| member.speaks != speaks && member.format() <= speaks).choose(&mut self.random)?;
        member.speaks = speaks;
        member.ask_to_stop();
        Some(member.name.clone())
    }
}
