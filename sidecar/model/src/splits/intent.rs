//! Writes that have not been committed yet, and the absences that they sat through.

use crate::wire::{Cut, Intent, Mark, Presence, Settings};

/// The revision of a row that only the outbox has.
pub const TENTATIVE: u64 = u64::MAX;
const STAMP_SHIFT: u32 = 10;
/// Of a larger island, the longest-running members are recorded.
const NAMED_MEMBERS: usize = 64;
const HOUR: u64 = 3_600_000;

/// The lowest stamp of a millisecond.
pub fn stamp_at(time: u64) -> u64 {
    time << STAMP_SHIFT
}

impl Intent {
    pub fn time(&self) -> u64 {
        self.stamp >> STAMP_SHIFT
    }

    /// Whether the writer had seen the write that was committed as `revision` and left `mark`.
    pub fn had_seen(&self, revision: u64, mark: &Mark) -> bool {
        self.rests_on(revision, mark) <= self.hidden_after.unwrap_or(self.base)
    }

    /// The revision that the writer must have had, to have seen that write. One that it saw in an outbox needs only what
    /// was under it.
    pub fn rests_on(&self, revision: u64, mark: &Mark) -> u64 {
        let is_own = mark.origin == self.origin && mark.sequence < self.sequence;
        match is_own || (mark.origin != 0 && (mark.origin, mark.sequence) == (self.saw_origin, self.saw_sequence)) {
            true => mark.built_on,
            false if mark.restores != 0 => mark.restores,
            false => revision,
        }
    }
}

impl Presence {
    /// Adds those of `more` that are new, and keeps the longest-running first.
    pub fn unite(members: &mut Vec<Presence>, more: &[Presence]) {
        for member in more {
            if members.iter().all(|known| known.name != member.name) {
                members.push(member.clone());
            }
        }
        members.sort_by_key(|member| member.started);
        members.truncate(NAMED_MEMBERS);
    }
}

impl Cut {
    /// Takes in a later word on the same origin.
    pub fn extend(&mut self, later: &Cut) {
        self.since = self.since.min(later.since);
        self.until = self.until.max(later.until);
        self.through = self.through.max(later.through);
        self.revision = self.revision.max(later.revision);
        Presence::unite(&mut self.members, &later.members);
    }
}

impl Settings {
    pub const DEFAULT: Settings = Settings { split_after: 5_000, history: 24 * HOUR, conflicts: 168 * HOUR };
}
