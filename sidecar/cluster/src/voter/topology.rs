//! What a voter can say of the store to someone who is looking at it: the leader of every member, and any other of itself.

use podtable_model::{Figures, MemberRole, MemberState, SeenMember, Topology};

use super::Voter;
use crate::member::STALE_AFTER;

impl Voter {
    pub(super) fn is_cut_off(&self) -> bool {
        self.group.contact.age().is_none_or(|age| age >= STALE_AFTER)
    }

    pub fn chief_figures(&self) -> Figures {
        let common = self.profile.figures(&self.group.replica);
        Figures {
            disk_bytes: common.disk_bytes + self.group.log.size().bytes(),
            volume_free_bytes: self.config.volume().ok().map(|volume| volume.free),
            is_volume_full: self.is_disk_full(),
            ..common
        }
    }

    pub(super) fn topology(&self) -> Topology {
        let name = &self.profile.name;
        let Ok(roll) = self.roll_call() else {
            let state = if self.is_cut_off() { MemberState::CutOff } else { MemberState::InTouch };
            let own = SeenMember::new(name, MemberRole::Voter, state);
            return Topology::new(name, false, vec![SeenMember { figures: Some(self.chief_figures()), ..own }]);
        };
        let mut figures = self.roster.ask_for_figures();
        figures.insert(name.clone(), self.chief_figures());
        let seen = roll
            .members
            .into_iter()
            .map(|summary| SeenMember { figures: figures.remove(&summary.name), ..summary.into() });
        Topology::new(name, true, seen.collect())
    }
}
