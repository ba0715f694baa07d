//! The latest moment at which this voter is known to have had every committed change.
//!
//! Hearing from a leader is not enough: the leader may have lost its majority, and this voter may be far behind it.

use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;

/// At `as_of`, nothing above `index` was committed.
#[derive(Clone, Copy)]
struct Report {
    index: Option<u64>,
    as_of: Instant,
}

#[derive(Default)]
pub struct Contact(Mutex<State>);

#[derive(Default)]
struct State {
    current_at: Option<Instant>,
    /// How far the log was committed then.
    current_index: Option<u64>,
    /// Kept until it is reached, because under load the latest report is always a little ahead.
    awaited: Option<Report>,
    latest: Option<Report>,
}

impl Contact {
    pub fn hear(&self, committed: Option<u64>, age: Duration) {
        let Some(as_of) = Instant::now().checked_sub(age) else { return };
        let mut state = self.0.lock();
        let report = Report { index: committed, as_of };
        state.awaited.get_or_insert(report);
        state.latest = Some(report);
    }

    pub fn applied(&self, applied: Option<u64>) {
        let mut state = self.0.lock();
        for report in [state.awaited, state.latest].into_iter().flatten().filter(|report| report.index <= applied) {
            state.current_at = state.current_at.max(Some(report.as_of));
            state.current_index = state.current_index.max(report.index);
            state.awaited = None;
        }
    }

    pub fn age(&self) -> Option<Duration> {
        self.0.lock().current_at.map(|at| at.elapsed())
    }

    /// For a leader's message that says the log is `committed` so far. openraft may put an earlier index there, or none, and a
    /// voter that has only that much must not take itself for current.
    pub fn age_ms_with(&self, committed: Option<u64>) -> Option<u64> {
        let is_enough = committed >= self.0.lock().current_index;
        self.age_ms().filter(|_| is_enough)
    }

    pub fn age_ms(&self) -> Option<u64> {
        self.age().map(|age| age.as_millis() as u64)
    }
}

#[test]
fn a_message_with_an_outdated_commit_index_makes_nobody_current() {
    let leader = Contact::default();
    leader.hear(Some(9), Duration::ZERO);
    leader.applied(Some(9));
    assert_eq!([None, Some(8), Some(9)].map(|index| leader.age_ms_with(index).is_some()), [false, false, true]);
}
