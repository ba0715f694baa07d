//! Faults of members' files. Each returns an account of itself, or `None` if it cannot be had now.

use std::time::Duration;

use podtable_workloads::Lost;
use rand::prelude::*;

use super::guard::Guard;
use super::{Fault, Nemesis};
use crate::volume;

const COPY_INTERVAL: Duration = Duration::from_secs(4);
const COPIES_KEPT: usize = 12;

impl Nemesis {
    fn wipe(&mut self, place: usize) -> String {
        let downtime = self.any_downtime();
        self.cluster.kill(place, downtime);
        volume::wipe(&self.cluster.members[place].folder);
        self.cluster.members[place].name.clone()
    }

    pub(super) fn wipe_sidecar(&mut self) -> Option<String> {
        let place = self.one_of(self.cluster.sidecars());
        self.excuse_outbox(place, Lost::Everything);
        Some(self.wipe(place))
    }

    /// RocksDB writes its first table file here only as it opens. A member that has none is restarted, for the next time.
    fn with_table_files(&mut self, place: usize) -> Option<usize> {
        if !volume::table_files(&self.cluster.members[place].folder).is_empty() {
            return Some(place);
        }
        tracing::info!("{} is restarted, so that it has files to damage", self.cluster.members[place].name);
        self.cluster.kill(place, Duration::ZERO);
        None
    }

    fn damage(&mut self, place: usize) -> String {
        self.ailing.insert(place);
        volume::damage(&self.cluster.members[place].folder);
        self.cluster.members[place].name.clone()
    }

    pub(super) fn damage_sidecar(&mut self) -> Option<String> {
        let place = self.one_of(self.cluster.sidecars());
        let place = self.with_table_files(place)?;
        self.record.borrow_mut().excuses.damaged_pods.insert(self.cluster.members[place].ordinal);
        Some(self.damage(place))
    }

    /// One that the others can do without. The guard is closed until they have made up for it.
    fn spare_voter(&mut self) -> Option<usize> {
        let place = Some(self.cluster.voters()).filter(|voters| voters.len() > 1).map(|voters| self.one_of(voters))?;
        self.guard = Guard::AwaitingHealth { since: self.cluster.now(), without: None };
        Some(place)
    }

    pub(super) fn wipe_voter(&mut self) -> Option<String> {
        self.spare_voter().map(|place| self.wipe(place))
    }

    pub(super) fn damage_voter(&mut self) -> Option<String> {
        let place = self.spare_voter()?;
        let place = self.with_table_files(place)?;
        let id = self.cluster.resources.borrow().observed.as_ref()?.1.seats[place].status.as_ref()?.id;
        // It looks healthy until it meets the damage.
        self.guard = Guard::AwaitingHealth { since: self.cluster.now(), without: Some(id) };
        // Its reads for the sidecars fail too.
        self.record.borrow_mut().excuses.has_damaged_voter = true;
        Some(self.damage(place))
    }

    pub(super) fn copy_volumes_if_due(&mut self) {
        let now = self.cluster.now();
        if now < self.next_copy || !self.scenario.has_any(&[Fault::RestoreCopy, Fault::RestoreSnapshot]) {
            return;
        }
        self.next_copy = now + COPY_INTERVAL;
        for place in self.cluster.voters().into_iter().filter(|place| !self.ailing.contains(place)) {
            let folder = &self.cluster.members[place].folder;
            let copy = folder.with_extension(format!("at-{}ms", now.as_millis()));
            volume::copy(folder, &copy);
            self.copies.push((place, copy));
        }
        let surplus = self.copies.len().saturating_sub(COPIES_KEPT);
        self.copies.drain(..surplus).for_each(|(_, copy)| volume::wipe(&copy));
    }

    pub(super) fn restore_voter(&mut self, fault: Fault) -> Option<String> {
        let place = self.spare_voter()?;
        let (_, copy) = self.copies.iter().filter(|(of, _)| *of == place).choose(&mut self.random)?.clone();
        let downtime = self.any_downtime();
        self.cluster.kill(place, downtime);
        let folder = &self.cluster.members[place].folder;
        if fault == Fault::RestoreSnapshot {
            volume::roll_back(folder, &copy);
        } else {
            volume::wipe(folder);
            volume::copy(&copy, folder);
        }
        Some(copy.display().to_string())
    }

    pub(super) fn lose_majority(&mut self) -> Option<String> {
        let mut voters = self.cluster.voters();
        voters.shuffle(&mut self.random);
        // Where no fault can harm the first pod's copy, that may be the only one left.
        use Fault::*;
        let has_pods_copy = !self.scenario.has_any(&[WipeSidecar, DamageSidecar, FullDisk, PowerCut, PowerCutInAWrite]);
        let counts = voters.len() / 2 + 1..voters.len() + usize::from(has_pods_copy);
        voters.truncate(counts.choose(&mut self.random)?);
        self.guard = Guard::AwaitingHealth { since: self.cluster.now(), without: None };
        Some(voters.into_iter().map(|place| self.wipe(place)).collect::<Vec<_>>().join(", "))
    }
}
