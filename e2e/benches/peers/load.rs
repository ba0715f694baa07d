//! Callers that each wait for an answer before they ask again, and the figures that come of them.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use podtable_e2e::{cpu_time, percentile, resident_bytes, text};
use rand::prelude::*;
use tokio::task::{JoinSet, LocalSet};

pub const ROWS: usize = 100_000;
pub const CALLERS: usize = 64;
pub const ROUND: Duration = Duration::from_secs(3);
const ROUNDS: usize = 5;

/// Each row's 100 bytes, so that every answer can be checked.
pub static VALUES: LazyLock<Vec<String>> = LazyLock::new(|| (0..ROWS).map(|row| text(row as u64, 100)).collect());

/// One round's.
#[derive(Clone, Copy)]
pub struct Pace {
    pub calls: usize,
    pub took: Duration,
    pub p50: Duration,
    pub p99: Duration,
}

#[derive(Clone, Copy)]
pub struct Figures {
    pub per_second: f64,
    pub p50: Duration,
    pub p99: Duration,
    /// These two of all the system's processes together.
    pub cpu_per_call: Duration,
    pub mib: u64,
}

pub trait Caller: 'static {
    /// Panics at a wrong answer.
    async fn call(&mut self, row: usize);
}

/// The round of median throughput.
pub fn measure(pids: &[i32], mut round: impl FnMut() -> Pace) -> Figures {
    let cpu = || pids.iter().map(|pid| cpu_time(*pid)).sum::<Duration>();
    let figures = |_| {
        let before = cpu();
        let Pace { calls, took, p50, p99 } = round();
        let mib = pids.iter().map(|pid| resident_bytes(*pid)).sum::<u64>() >> 20;
        Figures {
            per_second: calls as f64 / took.as_secs_f64(),
            p50,
            p99,
            cpu_per_call: (cpu() - before) / calls as u32,
            mib,
        }
    };
    let mut rounds: Vec<Figures> = (0..ROUNDS).map(figures).collect();
    rounds.sort_by(|one, other| one.per_second.total_cmp(&other.per_second));
    rounds[rounds.len() / 2]
}

/// All callers share one thread. Each makes calls for as long as its `rows` go on.
pub fn drive<C: Caller, R: Iterator<Item = usize> + 'static>(
    connect: impl AsyncFnOnce() -> Vec<C>,
    rows: impl Fn(usize) -> R,
) -> Pace {
    LazyLock::force(&VALUES);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
    LocalSet::new().block_on(&runtime, async {
        let callers = connect().await;
        let began = Instant::now();
        let mut tasks = JoinSet::new();
        for (at, mut caller) in callers.into_iter().enumerate() {
            let rows = rows(at);
            tasks.spawn_local(async move {
                let mut times = Vec::new();
                for row in rows {
                    let asked = Instant::now();
                    caller.call(row).await;
                    times.push(asked.elapsed());
                }
                times
            });
        }
        let times = tasks.join_all().await.concat();
        Pace {
            calls: times.len(),
            took: began.elapsed(),
            p50: percentile(times.clone(), 50),
            p99: percentile(times, 99),
        }
    })
}

pub fn random_rows(_caller: usize) -> impl Iterator<Item = usize> {
    let began = Instant::now();
    let mut random = SmallRng::from_os_rng();
    std::iter::from_fn(move || (began.elapsed() < ROUND).then(|| random.random_range(0..ROWS)))
}

pub fn every_row(caller: usize) -> impl Iterator<Item = usize> {
    (caller..ROWS).step_by(CALLERS)
}
