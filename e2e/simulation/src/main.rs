//! Runs seeds side by side, and prints a line for each. It fails if a promise was broken.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use parking_lot::Mutex;
use podtable_simulation::{Fault, Outcome, simulate};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// Such as 7, or 100..300, which leaves out 300.
    #[arg(required = true, value_parser = parse_seeds)]
    seeds: Vec<Range<u64>>,
    /// Begin no further seed after so many seconds.
    #[arg(long, value_name = "SECONDS")]
    stop_after: Option<u64>,
    /// Begin no further seed after one has failed.
    #[arg(long)]
    fail_fast: bool,
    /// Keep the trace of every seed, not only of those that fail.
    #[arg(long)]
    keep_traces: bool,
    /// Where traces are kept.
    #[arg(long, value_name = "DIR", default_value = "dist/simulation")]
    traces: PathBuf,
}

fn parse_seeds(text: &str) -> Result<Range<u64>, String> {
    let number = |text: &str| text.parse::<u64>().map_err(|_| "expected a number, or FIRST..END".to_owned());
    let seeds = match text.split_once("..") {
        Some((first, end)) => number(first)?..number(end)?,
        None => number(text)?..number(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("the range has no seed".into()) } else { Ok(seeds) }
}

#[derive(Default)]
struct Totals {
    seeds: usize,
    failed: Vec<u64>,
    faults: BTreeMap<Fault, usize>,
    calls: usize,
    simulated: Duration,
}

impl Totals {
    fn add(&mut self, outcome: &Outcome) {
        self.seeds += 1;
        self.calls += outcome.calls;
        self.simulated += outcome.lasted;
        self.failed.extend((!outcome.violations.is_empty()).then_some(outcome.seed));
        outcome.faults.iter().for_each(|fault| *self.faults.entry(*fault).or_default() += 1);
    }
}

fn report(outcome: &Outcome, options: &Options) {
    let mut text = outcome.to_string();
    let has_failed = !outcome.violations.is_empty();
    if has_failed {
        text += &outcome.account();
    }
    if has_failed || options.keep_traces {
        let file = options.traces.join(format!("{}.log", outcome.seed));
        match std::fs::create_dir_all(&options.traces).and_then(|()| std::fs::write(&file, outcome.trace.join("\n"))) {
            Ok(()) => text += &format!("\n  the whole trace is in {}", file.display()),
            Err(error) => text += &format!("\n  cannot write {}: {error}", file.display()),
        }
    }
    println!("{text}");
}

fn main() -> ExitCode {
    let options = Options::parse();
    podtable_simulation::contain_panics();
    let began = Instant::now();
    let seeds = Mutex::new(options.seeds.clone().into_iter().flatten());
    let totals = Mutex::new(Totals::default());
    let next_seed = || {
        let is_late = options.stop_after.is_some_and(|seconds| began.elapsed().as_secs() >= seconds);
        let gives_up = options.fail_fast && !totals.lock().failed.is_empty();
        seeds.lock().next().filter(|_| !is_late && !gives_up)
    };
    std::thread::scope(|threads| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            threads.spawn(|| {
                while let Some(seed) = next_seed() {
                    let outcome = simulate(seed);
                    report(&outcome, &options);
                    totals.lock().add(&outcome);
                }
            });
        }
    });

    let Totals { seeds, failed, faults, calls, simulated } = totals.into_inner();
    let fault_count: usize = faults.values().sum();
    println!(
        "{seeds} seeds, {} simulated seconds, {calls} calls, {fault_count} faults: {faults:?}",
        simulated.as_secs()
    );
    if failed.is_empty() {
        return ExitCode::SUCCESS;
    }
    println!("a promise was broken with these seeds: {failed:?}");
    ExitCode::FAILURE
}
