//! What a write costs in the last million of 10 million rows, against the first. Run it with `make bench`.
//!
//! One store has 9 million rows and another none, and they take turns to get a million more. The keys are scattered.

use std::ops::Range;
use std::time::Duration;

use podtable_e2e::load::{self, CALLERS, RowCall, value_of};
use podtable_e2e::{Dev, LEDGER, Spread, cpu_time, resident_bytes, table_manifest};
use serde_json::json;

const MILLION: usize = 1_000_000;
const ROWS: usize = 10 * MILLION;
const TURNS: usize = 10;
const LOADED_AT_ONCE: usize = 5_000;

/// Each id once, since the factor shares no divisor with the number of rows.
fn scattered(number: usize) -> usize {
    number * 6_180_339 % ROWS
}

fn cpu(dev: &Dev) -> Duration {
    dev.pids().into_iter().map(cpu_time).sum()
}

/// Returns once compactions have caught up.
fn rest(dev: &Dev) {
    const LOOK: Duration = Duration::from_millis(2_500);
    let mut before = Duration::ZERO;
    while std::mem::replace(&mut before, cpu(dev)) + LOOK / 10 < before {
        std::thread::sleep(LOOK);
    }
}

fn cpu_for_a_write(dev: &Dev, numbers: Range<usize>) -> Duration {
    let before = cpu(dev);
    let rows = |caller| numbers.clone().skip(caller).step_by(CALLERS).map(scattered);
    let pace = load::call_rows(&dev.sidecars[0], RowCall::Put, CALLERS, rows);
    rest(dev);
    (cpu(dev) - before) / pace.calls as u32
}

fn main() {
    let [small, large] = [(); 2].map(|()| Dev::start(&table_manifest("ledger", LEDGER), 3, 1));
    for first in (0..ROWS - MILLION).step_by(LOADED_AT_ONCE) {
        let ids = (first..first + LOADED_AT_ONCE).map(scattered);
        large.sidecars[0].put_all("ledger", ids.map(|id| json!({"id": id, "text": value_of(id)}))).ok();
    }
    rest(&large);

    let share = |from: usize, turn: usize| from + turn * MILLION / TURNS..from + (turn + 1) * MILLION / TURNS;
    let turn = |turn| [cpu_for_a_write(&small, share(0, turn)), cpu_for_a_write(&large, share(ROWS - MILLION, turn))];
    let turns: Vec<[Duration; 2]> = (0..TURNS).map(turn).collect();
    assert_eq!(large.sidecars[0].get("/v1/tables/ledger").ok()["rows"], ROWS);

    // The mean, since a compaction falls into only some turns.
    let [first, last] = [0, 1].map(|store| turns.iter().map(|turn| turn[store]).sum::<Duration>() / TURNS as u32);
    let Spread { least, most, .. } = Spread::of(turns.iter().map(|[first, last]| last.div_duration_f64(*first)));
    let mib = large.pids().into_iter().map(resident_bytes).max().unwrap_or(0) >> 20;
    println!(
        "| CPU a write, in the first million | in the last | ratio | aim | the largest member |\n|---|---|---|---|---|"
    );
    let ratio = Spread { median: last.div_duration_f64(first), least, most };
    println!("| {first:.1?} | {last:.1?} | {ratio} | at most 1.5 | {mib} MiB |");
}
