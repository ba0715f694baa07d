//! Keeps a revision from being given out twice, even if the voters have lost acknowledged writes and do not know it.
//!
//! A voter that comes back on an old snapshot of its volume cannot tell, and nor can those that it helps to elect. So every new
//! leader skips all revisions that could have been given out since the last command in its own log. Such a *gap* is also the
//! evidence: a member whose revision lies inside one has seen writes that the store has lost.

use podtable_model::backup::HIGHEST_REVISION;
use podtable_model::wire::{Change, Gap, Outcome, Proposal};

use crate::engine::failure::Fault;
use crate::tables::draft::Draft;
use crate::tables::head::{GAPS_KEPT, revisions_within};

/// Comes before the store's time moves on.
pub(crate) fn skip_for_new_leader(draft: &mut Draft, proposal: &Proposal) {
    if [0, draft.view.head.gap_term].contains(&proposal.term) {
        return;
    }
    draft.view.head.gap_term = proposal.term;
    // A store that has never had a command has no time to count from.
    if draft.view.time() > 0 {
        let elapsed = proposal.time.saturating_sub(draft.view.time()).max(1);
        skip(draft, revisions_within(elapsed, draft.view.revision()));
    }
}

pub(crate) fn accept_loss(draft: &mut Draft, seen: u64) -> Result<Outcome, Fault> {
    let seen = seen.min(HIGHEST_REVISION);
    skip(draft, seen.saturating_sub(draft.view.revision()));
    let mut is_news = false;
    for gap in draft.view.head.gaps.iter_mut().filter(|gap| gap.after < seen && gap.accepted_through < seen) {
        gap.accepted_through = seen;
        is_news = true;
    }
    if is_news {
        draft.table_names().iter().try_for_each(|table| draft.skip_lost_ids(table))?;
    }
    Ok(Outcome { revision: draft.view.revision(), ..Outcome::default() })
}

fn skip(draft: &mut Draft, revisions: u64) {
    if revisions == 0 {
        return;
    }
    let after = draft.view.revision();
    let next = after + revisions + 1;
    draft.sample_before(next);
    draft.changes.add(&Change { revision: next, effects: Vec::new() }, 0);
    let head = &mut draft.view.head;
    head.revision = next;
    head.skipped += revisions;
    head.gaps.drain(..head.gaps.len().saturating_sub(GAPS_KEPT - 1));
    head.gaps.push(Gap { after, next, accepted_through: 0 });
}
