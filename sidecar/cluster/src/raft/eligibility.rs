//! Keeps a voter from helping to elect a leader that lacks what the voter once acknowledged.
//!
//! Raft trusts each voter's disk, but a volume can be put back from an older copy. So a voter that has just started is
//! *unverified* until it has been seen to have every committed entry. Meanwhile:
//!
//! | it | then it |
//! |---|---|
//! | has heard from a leader how far the log is committed | supports no candidate, itself included, that has less |
//! | finds that its files are copies, or that damage has cost its log its end | follows only a leader that has a majority without it, and supports nobody until a leader has caught it up, or the operator has heard from every voter |
//! | cannot tell | votes. Every new leader leaves a gap in the revisions, which shows up any loss |

use openraft::type_config::alias::{LeaderIdOf, LogIdOf};
use parking_lot::Mutex;
use podtable_environment::Instant;

use super::Types;

pub struct Eligibility(Mutex<State>);

#[derive(Default)]
struct State {
    /// When it started, while it is unverified.
    unverified_since: Option<Instant>,
    abstains: bool,
    /// What a candidate's log must reach.
    floor: Option<LogIdOf<Types>>,
    /// The latest leader that has called, with the store time at which that first did.
    caller: Option<(LeaderIdOf<Types>, u64)>,
    /// A leader that a majority has confirmed without this voter.
    trusted: Option<LeaderIdOf<Types>>,
}

impl Eligibility {
    /// A blank voter has acknowledged nothing, unless it is a copy from before it joined.
    pub fn new(is_blank: bool, is_copy: bool) -> Eligibility {
        let unverified_since = (is_copy || !is_blank).then(Instant::now);
        Eligibility(Mutex::new(State { unverified_since, abstains: is_copy, ..State::default() }))
    }

    /// When it started, while it is unverified.
    pub fn unverified_since(&self) -> Option<Instant> {
        self.0.lock().unverified_since
    }

    pub fn abstains(&self) -> bool {
        self.0.lock().abstains
    }

    /// For when every other voter has said where its log ends.
    pub fn stop_abstaining(&self, furthest: Option<LogIdOf<Types>>) {
        self.require(furthest);
        self.0.lock().abstains = false;
    }

    pub fn note_verified(&self) {
        *self.0.lock() = State::default();
    }

    /// Whether a candidate whose log ends at `last` may have this voter's vote.
    pub fn may_support(&self, last: Option<LogIdOf<Types>>) -> bool {
        let state = self.0.lock();
        !state.abstains && last >= state.floor
    }

    /// Notes that `leader` has sent entries at the store time `sent`, `age_ms` after a majority last confirmed it.
    pub fn hear_from(&self, leader: LeaderIdOf<Types>, sent: u64, age_ms: Option<u64>) {
        let mut state = self.0.lock();
        let (latest, first_called) = state.caller.filter(|(caller, _)| *caller >= leader).unwrap_or((leader, sent));
        state.caller = Some((latest, first_called));
        // Both times are the leader's own, so a message that was delayed proves no more than one that was not.
        if leader == latest && age_ms.is_some_and(|age| sent.saturating_sub(age) > first_called) {
            state.trusted.get_or_insert(leader);
        }
    }

    /// Whether it may take entries or a snapshot from `leader`. A copy has also forgotten its votes, and must not make a majority
    /// for a leader that it has helped to depose.
    pub fn may_follow(&self, leader: LeaderIdOf<Types>) -> bool {
        let state = self.0.lock();
        match state.abstains {
            true => state.trusted.is_some_and(|trusted| leader >= trusted),
            false => state.floor.is_none_or(|floor| leader >= floor.leader_id),
        }
    }

    /// For a blank voter that joins a later epoch, whose terms begin again.
    pub fn forget_leaders(&self) {
        let mut state = self.0.lock();
        *state = State { unverified_since: state.unverified_since, abstains: state.abstains, ..State::default() };
    }

    /// Notes an entry that any leader must have.
    pub fn require(&self, entry: Option<LogIdOf<Types>>) {
        let mut state = self.0.lock();
        if state.unverified_since.is_some() {
            state.floor = state.floor.max(entry);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leader(term: u64) -> LeaderIdOf<Types> {
        LeaderIdOf::<Types> { term, node_id: 7 }
    }

    fn takes(voter: &Eligibility, term: u64, sent: u64, age_ms: Option<u64>) -> bool {
        voter.hear_from(leader(term), sent, age_ms);
        voter.may_follow(leader(term))
    }

    #[test]
    fn a_copy_follows_a_leader_only_once_a_majority_has_confirmed_it_without_the_copy() {
        let copy = Eligibility::new(false, true);
        assert!(!takes(&copy, 1, 1_000, Some(0)));
        assert!(!takes(&copy, 1, 9_000, Some(8_000)));
        assert!(!takes(&copy, 2, 9_100, Some(10)));
        assert!(takes(&copy, 2, 9_300, Some(10)));
        assert!(!takes(&copy, 1, 9_400, Some(0)));
        assert!(takes(&copy, 3, 9_500, None));
        assert!(takes(&Eligibility::new(false, false), 1, 1_000, None));
        copy.forget_leaders();
        assert!(!takes(&copy, 1, 9_600, Some(0)) && takes(&copy, 1, 9_800, Some(0)));
    }

    #[test]
    fn a_copy_that_was_vouched_for_follows_no_leader_from_before_the_furthest_log() {
        let copy = Eligibility::new(true, true);
        assert!(!copy.may_support(None));
        copy.stop_abstaining(Some(LogIdOf::<Types>::new(leader(2), 9)));
        assert_eq!([1, 2].map(|term| copy.may_follow(leader(term))), [false, true]);
    }
}
