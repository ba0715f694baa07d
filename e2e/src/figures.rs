//! What the benchmarks share.

use std::time::Duration;

use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;

pub fn percentile(mut times: Vec<Duration>, percent: usize) -> Duration {
    times.sort();
    times[times.len() * percent / 100]
}

pub fn median(times: Vec<Duration>) -> Duration {
    percentile(times, 50)
}

/// One figure over several rounds.
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
}

impl Spread {
    pub fn of(rounds: impl Iterator<Item = f64>) -> Spread {
        let mut rounds: Vec<f64> = rounds.collect();
        rounds.sort_by(f64::total_cmp);
        Spread { median: rounds[rounds.len() / 2], least: rounds[0], most: rounds[rounds.len() - 1] }
    }
}

impl std::fmt::Display for Spread {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let digits = formatter.precision().unwrap_or(2);
        write!(formatter, "{:.digits$} ({:.digits$} to {:.digits$})", self.median, self.least, self.most)
    }
}

/// Letters and digits that do not compress, the same for the same `seed`.
pub fn text(seed: u64, length: usize) -> String {
    Alphanumeric.sample_string(&mut SmallRng::seed_from_u64(seed), length)
}

/// Whether a part of a benchmark is to be run. `PODTABLE_BENCH_ONLY` names some, for profiling.
pub fn is_wanted(part: &str) -> bool {
    std::env::var("PODTABLE_BENCH_ONLY").ok().is_none_or(|only| only.contains(part))
}
