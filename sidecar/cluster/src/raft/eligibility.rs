//! Keeps a voter from helping to elect a leader that lacks what the voter once acknowledged.
//!
//! Raft trusts each voter's disk, but a volume can be put back from an older copy. So a voter that has just started is
//! *unverified* until it has been seen to have every committed entry. Meanwhile:
//!
//! | it | then it |
//! |---|---|
//! | has heard from a leader how far the log is committed | supports no candidate, itself included, that has less |
//! | finds that its files are copies, or that damage has cost its log its end | supports nobody until a leader has caught it up, or every other voter has said what it has |
//! | cannot tell | votes, and says that it is unverified. The winner leaves a gap in the revisions, which shows up any loss |

use openraft::type_config::alias::LogIdOf;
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
    doubted_term: u64,
}

impl Eligibility {
    /// A blank voter has acknowledged nothing.
    pub fn new(is_blank: bool, is_copy: bool) -> Eligibility {
        let unverified_since = (!is_blank).then(Instant::now);
        Eligibility(Mutex::new(State { unverified_since, abstains: is_copy && !is_blank, ..State::default() }))
    }

    pub fn is_verified(&self) -> bool {
        self.0.lock().unverified_since.is_none()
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
        let mut state = self.0.lock();
        *state = State { doubted_term: state.doubted_term, ..State::default() };
    }

    /// Whether a candidate whose log ends at `last` may have this voter's vote.
    pub fn may_support(&self, last: Option<LogIdOf<Types>>) -> bool {
        let state = self.0.lock();
        !state.abstains && last >= state.floor
    }

    /// Notes an entry that any leader must have.
    pub fn require(&self, entry: Option<LogIdOf<Types>>) {
        let mut state = self.0.lock();
        if state.unverified_since.is_some() {
            state.floor = state.floor.max(entry);
        }
    }

    /// Notes that an unverified voter has voted for this one.
    pub fn doubt(&self, term: u64) {
        self.0.lock().doubted_term = term;
    }

    /// For this voter as the leader of `term`: that term if it owes it to an unverified voter, and else zero.
    pub fn doubted(&self, term: u64) -> u64 {
        let state = self.0.lock();
        if state.unverified_since.is_some() || state.doubted_term == term { term } else { 0 }
    }
}
