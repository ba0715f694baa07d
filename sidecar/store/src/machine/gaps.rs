//! Keeps a revision from being given out twice, even if the voters have lost acknowledged writes and do not know it.
//!
//! A voter that comes back on an old snapshot of its volume cannot tell. So a leader that owes its election to a voter which
//! has just started skips all revisions that could have been given out since the last command in its own log. Such a *gap*
//! is also the evidence: a member whose revision lies inside one has seen writes that the store has lost.

use podtable_model::backup::HIGHEST_REVISION;
use podtable_model::wire::{Change, Gap, Outcome, Proposal};
use prost::Message;

use crate::engine::failure::Fault;
use crate::engine::layout;
use crate::store::snapshot::Staged;
use crate::tables::draft::Draft;
use crate::tables::view::{Head, View};

/// More than a store can give out. At this rate, revisions stay exact in every language's JSON for 140 years.
const REVISIONS_PER_MS: u64 = 1_000;
/// A member that has been away for more is found by its digests.
pub const GAPS_KEPT: usize = 32;

/// What a member's revision says of its copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Provenance {
    /// The store has been at that revision, or has yet to reach it.
    Sound,
    /// It has writes that came after this revision, and that the store has lost.
    LostAfter(u64),
    /// The same, and a person has accepted the loss.
    WrittenOff,
}

/// More than a store at `revision` can have given out or skipped in so much time.
pub(crate) fn revisions_within(elapsed_ms: u64, revision: u64) -> u64 {
    // A clock that is centuries off must not use up the revisions.
    let most = HIGHEST_REVISION.saturating_sub(revision) / 64;
    elapsed_ms.saturating_mul(REVISIONS_PER_MS).min(most)
}

impl Head {
    fn provenance(&self, revision: u64) -> Provenance {
        match self.gaps.iter().find(|gap| gap.contains(revision)) {
            None => Provenance::Sound,
            Some(gap) if revision <= gap.accepted_through => Provenance::WrittenOff,
            Some(gap) => Provenance::LostAfter(gap.after),
        }
    }
}

impl Staged {
    /// As the snapshot has it, once it has arrived.
    pub fn provenance(&self, revision: u64) -> Result<Provenance, Fault> {
        let head = self.database.rocks.get(layout::head())?.unwrap_or_default();
        Ok(Head::decode(head.as_slice())?.provenance(revision))
    }
}

impl View {
    /// Voters only.
    pub fn provenance(&self, revision: u64) -> Provenance {
        self.head.provenance(revision)
    }

    /// Voters only.
    pub fn gaps(&self) -> &[Gap] {
        &self.head.gaps
    }

    /// The latest term that a gap has been left for.
    pub fn doubted_term(&self) -> u64 {
        self.head.doubted_term
    }
}

impl Draft<'_> {
    /// Comes before the store's time moves on.
    pub(crate) fn skip_doubted_revisions(&mut self, proposal: &Proposal) {
        if [0, self.view.head.doubted_term].contains(&proposal.doubted_term) {
            return;
        }
        self.view.head.doubted_term = proposal.doubted_term;
        // A store that has never had a command has no time to count from.
        if self.view.time() > 0 {
            let elapsed = proposal.time.saturating_sub(self.view.time()).max(1);
            self.skip(revisions_within(elapsed, self.view.revision()));
        }
    }

    pub(crate) fn accept_loss(&mut self, seen: u64) -> Result<Outcome, Fault> {
        let seen = seen.min(HIGHEST_REVISION);
        self.skip(seen.saturating_sub(self.view.revision()));
        let mut is_news = false;
        for gap in self.view.head.gaps.iter_mut().filter(|gap| gap.after < seen && gap.accepted_through < seen) {
            gap.accepted_through = seen;
            is_news = true;
        }
        if is_news {
            self.table_names().iter().try_for_each(|table| self.skip_lost_ids(table))?;
        }
        Ok(Outcome { revision: self.view.revision(), ..Outcome::default() })
    }

    fn skip(&mut self, revisions: u64) {
        if revisions == 0 {
            return;
        }
        let after = self.view.revision();
        let next = after + revisions + 1;
        self.sample_before(next);
        self.changes.push(Change { revision: next, effects: Vec::new() });
        let head = &mut self.view.head;
        head.revision = next;
        head.skipped += revisions;
        head.gaps.drain(..head.gaps.len().saturating_sub(GAPS_KEPT - 1));
        head.gaps.push(Gap { after, next, accepted_through: 0 });
    }
}
