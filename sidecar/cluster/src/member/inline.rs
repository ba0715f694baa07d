//! Work that is usually so brief that it is done on the spot, on the thread that serves all callers.
//!
//! Its size does not tell all: the disk may be cold, or a user's expression costly. So after one slow piece, work of that kind goes to
//! other threads for a while.

use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;

const BACKOFF: Duration = Duration::from_secs(5);

/// One kind of such work.
pub struct Inline {
    slow_above: Duration,
    slow_at: Mutex<Option<Instant>>,
}

impl Inline {
    pub fn new(slow_above: Duration) -> Inline {
        Inline { slow_above, slow_at: Mutex::default() }
    }

    pub fn is_allowed(&self) -> bool {
        self.slow_at.lock().is_none_or(|at| at.elapsed() >= BACKOFF)
    }

    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let output = work();
        if began.elapsed() > self.slow_above {
            *self.slow_at.lock() = Some(Instant::now());
        }
        output
    }
}
