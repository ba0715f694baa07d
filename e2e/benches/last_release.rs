//! The CPU of a queue's message and of idle members, beside the last release. Run it with `make bench`.

use std::time::{Duration, Instant};

use podtable_e2e::{Dev, LEDGER, Sidecar, Spread, cpu_time, manifest, median, optimised_last_release, table_manifest};
use serde_json::json;

const ROUNDS: usize = 5;
const MOVING: Duration = Duration::from_secs(3);
const IDLE: Duration = Duration::from_secs(10);

/// This release's, and the last one's.
fn stores(manifests: &str) -> [Dev; 2] {
    [None, Some(optimised_last_release())].map(|program| {
        let mut dev = Dev::prepare(manifests, 1, &[]);
        dev.program = program;
        dev.run(3);
        dev
    })
}

/// Adds, takes and acknowledges messages singly, and returns how many.
fn move_messages(sidecar: &Sidecar) -> u32 {
    let began = Instant::now();
    let mut moved = 0;
    while began.elapsed() < MOVING {
        sidecar.post("/v1/queues/jobs/messages", json!({"body": "x".repeat(100)})).ok();
        let taken = sidecar.post("/v1/queues/jobs/take", json!({"wait": "5s"})).ok();
        sidecar.post("/v1/queues/jobs/ack", json!({"receipt": taken["messages"][0]["receipt"]})).ok();
        moved += 1;
    }
    moved
}

fn cpu_for_a_message(dev: &Dev, callers: usize) -> Duration {
    let cpu = || dev.pids().into_iter().map(cpu_time).sum::<Duration>();
    let before = cpu();
    let moved: u32 = std::thread::scope(|scope| {
        let callers: Vec<_> = (0..callers).map(|_| scope.spawn(|| move_messages(&dev.sidecars[0]))).collect();
        callers.into_iter().map(|caller| caller.join().expect("a call failed")).sum()
    });
    // For the work that it has left to the background.
    std::thread::sleep(MOVING);
    (cpu() - before) / moved
}

/// Both at the same time.
fn cpu_for_an_idle_second(pids: [i32; 2]) -> [Duration; 2] {
    let before = pids.map(cpu_time);
    std::thread::sleep(IDLE);
    [0, 1].map(|at| (cpu_time(pids[at]) - before[at]).div_f64(IDLE.as_secs_f64()))
}

fn compare(what: &str, aim: &str, mut round: impl FnMut() -> [Duration; 2]) {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| round()).collect();
    let [this, last] = [0, 1].map(|release| median(rounds.iter().map(|round| round[release]).collect()));
    let ratio = Spread::of(rounds.iter().map(|[this, last]| this.div_duration_f64(*last)));
    println!("| {what} | {this:.2?} | {last:.2?} | {ratio} | {aim} |");
}

fn main() {
    println!("| CPU for | this release | the last | ratio | aim |\n|---|---|---|---|---|");
    let both = stores(&manifest("ReplicatedQueue", "jobs", ""));
    for (callers, who) in [(1, "one caller"), (64, "64 callers")] {
        let what = format!("a queue's message, added, taken and acknowledged singly by {who}");
        compare(&what, "0.5", || both.each_ref().map(|dev| cpu_for_a_message(dev, callers)));
    }
    drop(both);

    let both = stores(&table_manifest("ledger", LEDGER));
    let sidecars = both.each_ref().map(|dev| dev.member("sidecar-0").pid);
    compare("a second of an idle sidecar", "0.33", || cpu_for_an_idle_second(sidecars));
    drop(both);

    let both = stores(&(0..1_000).map(|number| table_manifest(&format!("table-{number}"), LEDGER)).collect::<String>());
    let leaders = both.each_ref().map(|dev| dev.leader().0.pid);
    compare("a second of an idle leader with 1,000 tables", "0.33", || cpu_for_an_idle_second(leaders));
}
