//! The memory that a pod needs for a million rows which eight Python workers read.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::time::Duration;

use podtable_e2e::{Dev, LEDGER, Release, Running, anonymous_bytes, table_manifest, until};

use crate::{fill, program};

const ROWS: usize = 1_000_000;
const WORKERS: usize = 8;
/// For flushes to end, and the allocator to give back what they have freed.
const SETTLING: Duration = Duration::from_secs(10);

/// Of a sidecar that has just fetched the table, as one in a new pod does.
fn fresh_sidecar_bytes(dev: &Dev) -> u64 {
    dev.wipe(&dev.member("sidecar-0"));
    until("the sidecar", || dev.sidecars[0].get("/readyz").success());
    std::thread::sleep(SETTLING);
    anonymous_bytes(dev.member("sidecar-0").pid)
}

/// Each has read so many rows, and waits.
fn workers(dev: &Dev, rows: usize) -> Vec<Running> {
    let start = |_| {
        let mut command = program("Python", dev, "hold");
        Running::start(command.args(["ledger", &rows.to_string(), "0"]).stdin(Stdio::piped()).stdout(Stdio::piped()))
    };
    let mut workers: Vec<_> = (0..WORKERS).map(start).collect();
    for worker in &mut workers {
        let output = BufReader::new(worker.0.stdout.as_mut().expect("its output"));
        assert!(output.lines().next().is_some(), "a worker has failed");
    }
    workers
}

fn own_bytes(workers: &[Running]) -> u64 {
    workers.iter().map(|worker| anonymous_bytes(worker.pid())).sum()
}

pub fn measure() {
    let mut dev = Dev::prepare(&table_manifest("ledger", LEDGER), 1, &[]);
    dev.begin_with_last_release(&[]);
    dev.run(1);
    fill(&dev.sidecars[0], "ledger", ROWS);
    dev.choose_release("sidecar-0", Release::LastOptimised);
    let last_release = fresh_sidecar_bytes(&dev);
    dev.choose_release("sidecar-0", Release::This);
    let unread = fresh_sidecar_bytes(&dev);

    let idle_workers = own_bytes(&workers(&dev, 1));
    let workers = workers(&dev, ROWS);
    std::thread::sleep(SETTLING);
    let sidecar = anonymous_bytes(dev.member("sidecar-0").pid);
    let file = dev.sidecars[0].await_mapped_file("ledger").metadata().expect("its size").blocks() * 512;
    let growth = own_bytes(&workers).saturating_sub(idle_workers);
    let all = sidecar + file + growth;

    println!("\n| memory for a million rows | MB | all of it, against that |\n|---|---|---|");
    for (what, bytes) in [("the last release's sidecar", last_release), ("this sidecar, before any read", unread)] {
        println!("| {what} | {:.0} | {:.2} |", bytes as f64 / 1e6, all as f64 / bytes as f64);
    }
    for (what, bytes) in [
        ("this sidecar, once eight workers have read every row", sidecar),
        ("the mapped file", file),
        ("the eight workers together, beyond what they take to read one row", growth),
        ("all of it", all),
    ] {
        println!("| {what} | {:.0} | |", bytes as f64 / 1e6);
    }
}
