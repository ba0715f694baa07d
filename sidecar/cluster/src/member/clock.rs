//! Store time: milliseconds that pass at the rate of real time, whatever the members' wall clocks say.
//!
//! It starts at the founder's wall clock and is carried on by monotonic clocks, the leader's leading. A wall clock only
//! measures how long its own member was stopped, and that guess yields to any member that kept running.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use podtable_environment::{Environment, Instant};

/// A sample that is behind by less is taken to have been delayed on its way.
const STEP_BACK_MS: u64 = 60_000;
const SAVE_DRIFT_MS: u64 = 1_000;

pub struct Clock {
    file: PathBuf,
    environment: Environment,
    state: Mutex<State>,
}

struct State {
    time: u64,
    at: Instant,
    confirmed: bool,
    /// Store time less wall-clock time, as it is on disk.
    saved_offset: i64,
}

impl State {
    fn now(&self) -> u64 {
        self.time + self.at.elapsed().as_millis() as u64
    }

    fn offset(&self, environment: &Environment) -> i64 {
        self.now().wrapping_sub(wall_clock(environment)).cast_signed()
    }

    fn set(&mut self, time: u64) {
        self.time = time;
        self.at = Instant::now();
    }
}

fn wall_clock(environment: &Environment) -> u64 {
    environment.time.wall_clock().as_millis() as u64
}

impl Clock {
    pub fn open(data: &Path, environment: Environment) -> Clock {
        let file = data.join("clock");
        let saved_offset = std::fs::read_to_string(&file).ok().and_then(|text| text.parse().ok()).unwrap_or(0);
        let time = wall_clock(&environment).saturating_add_signed(saved_offset);
        Clock {
            file,
            environment,
            state: Mutex::new(State { time, at: Instant::now(), confirmed: false, saved_offset }),
        }
    }

    pub fn now(&self) -> u64 {
        self.state.lock().now()
    }

    /// The store time of a moment in the past.
    pub fn at(&self, moment: Instant) -> u64 {
        self.now().saturating_sub(moment.elapsed().as_millis() as u64)
    }

    pub fn wall_clock_lead(&self) -> i64 {
        self.state.lock().offset(&self.environment).saturating_neg()
    }

    pub fn is_confirmed(&self) -> bool {
        self.state.lock().confirmed
    }

    /// For the leader: the time that it tells others, which is never before `floor`.
    pub fn lead(&self, floor: u64) -> u64 {
        let mut state = self.state.lock();
        if state.now() < floor {
            state.set(floor);
        }
        state.confirmed = true;
        state.now()
    }

    /// Takes a time that comes from the leader.
    pub fn follow(&self, sample: u64) {
        let mut state = self.state.lock();
        let now = state.now();
        if !state.confirmed || sample > now || now - sample > STEP_BACK_MS {
            state.set(sample);
        } else if sample < now && state.at.elapsed().as_secs() >= 1 {
            // A millisecond a second is more than any crystal gains, and too little to matter after a late sample.
            state.set(now - 1);
        }
        state.confirmed = true;
    }

    /// Takes another voter's time during an election. Of two guesses the earlier wins, as it can expire nothing early.
    pub fn compare(&self, other: u64, other_is_confirmed: bool) {
        let mut state = self.state.lock();
        if !state.confirmed && (other_is_confirmed || other < state.now()) {
            state.set(other);
            state.confirmed = other_is_confirmed;
        }
    }

    pub fn needs_saving(&self) -> bool {
        let state = self.state.lock();
        state.confirmed && state.offset(&self.environment).abs_diff(state.saved_offset) >= SAVE_DRIFT_MS
    }

    /// Records how the wall clock relates to store time, if that has changed. Blocks on the disk.
    pub fn save(&self) -> std::io::Result<()> {
        if !self.needs_saving() {
            return Ok(());
        }
        let offset = self.state.lock().offset(&self.environment);
        self.environment.disk.write_durably(&self.file, offset.to_string().as_bytes())?;
        self.state.lock().saved_offset = offset;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3_600_000;

    fn open(data: &Path) -> Clock {
        Clock::open(data, Environment::system())
    }

    fn wall_clock() -> u64 {
        super::wall_clock(&Environment::system())
    }

    fn assert_near(time: u64, expected: u64) {
        assert!(time.abs_diff(expected) < 10_000, "{time} is not near {expected}");
    }

    #[test]
    fn a_wall_clock_that_is_off_is_corrected_for_across_a_restart() {
        let data = tempfile::tempdir().unwrap();
        let clock = open(data.path());
        clock.follow(wall_clock() - HOUR);
        clock.save().unwrap();
        assert_near(open(data.path()).now(), wall_clock() - HOUR);
    }

    #[test]
    fn a_guess_yields_to_an_earlier_guess_and_to_any_confirmed_time() {
        let clock = open(tempfile::tempdir().unwrap().path());
        clock.compare(wall_clock() + HOUR, false);
        assert_near(clock.now(), wall_clock());
        clock.compare(wall_clock() - HOUR, false);
        assert_near(clock.now(), wall_clock() - HOUR);
        clock.compare(wall_clock() + HOUR, true);
        clock.compare(wall_clock(), true);
        assert_near(clock.now(), wall_clock() + HOUR);
    }

    #[test]
    fn a_late_sample_does_not_turn_the_clock_back() {
        let clock = open(tempfile::tempdir().unwrap().path());
        clock.follow(HOUR);
        clock.follow(HOUR - 30_000);
        assert!(clock.now() >= HOUR);
    }
}
