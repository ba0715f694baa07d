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
            state.awaited = None;
        }
    }

    pub fn age(&self) -> Option<Duration> {
        self.0.lock().current_at.map(|at| at.elapsed())
    }

    pub fn age_ms(&self) -> Option<u64> {
        self.age().map(|age| age.as_millis() as u64)
    }
}
