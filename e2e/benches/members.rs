//! What a member costs, and how soon it follows, starts and takes over. Run it with `make bench`.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use podtable_e2e::{
    Dev, Events, LEDGER, Running, Sidecar, median, peak_resident_bytes, percentile, resident_bytes, table_manifest,
    text,
};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

const ROUNDS: usize = 5;
const ROW: &str = "/v1/tables/ledger/rows";

fn ledger(voters: usize, sidecars: u16) -> Dev {
    Dev::start(&table_manifest("ledger", LEDGER), voters, sidecars)
}

fn fill(sidecar: &Sidecar, ids: Range<u64>, text_bytes: usize) {
    for ids in ids.collect::<Vec<_>>().chunks(500_000 / text_bytes) {
        sidecar.put_all("ledger", ids.iter().map(|id| json!({"id": id, "text": text(*id, text_bytes)}))).ok();
    }
}

fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}

/// Each write is sent when it is due, whatever the earlier ones do. Returns when that was for the first.
fn write_steadily(sidecar: &Sidecar, writes: u32, per_second: u32) -> Instant {
    const WRITERS: u32 = 16;
    let began = Instant::now() + Duration::from_millis(100);
    let write = |writer: u32| {
        for id in (writer..writes).step_by(WRITERS as usize) {
            sleep((began + Duration::from_secs(id.into()) / per_second).saturating_duration_since(Instant::now()));
            sidecar.post(ROW, json!({"id": id, "text": text(id.into(), 100)})).ok();
        }
    };
    scope(|scope| (0..WRITERS).for_each(|writer| drop(scope.spawn(move || write(writer)))));
    began
}

fn visibility() {
    const WRITES: u32 = 10_000;
    let dev = ledger(3, 2);
    let watch = Events::open(dev.sidecars[1].request(Method::GET, "/v1/tables/ledger/watch"));
    let arrivals = std::thread::spawn(move || {
        let ids = watch.filter_map(|event| event.data["changes"][0]["new"]["id"].as_u64());
        ids.map(|id| (id, Instant::now())).take(WRITES as usize).collect::<Vec<_>>()
    });
    let began = write_steadily(&dev.sidecars[0], WRITES, 1_000);
    let delays: Vec<_> = arrivals
        .join()
        .expect("the watch")
        .into_iter()
        .map(|(id, at)| at - began - Duration::from_millis(id))
        .collect();
    assert_eq!(delays.len(), WRITES as usize);
    let p50 = median(delays.clone());
    let p99 = percentile(delays, 99);
    println!("| from a write to another pod's watch, at 1,000 writes a second | p50 {p50:.1?}, p99 {p99:.1?} |");
}

/// The longest that one busy writer waits, while the leader is ended with `signal`.
fn pause_of_writes(dev: &Dev, signal: Signal) -> Duration {
    dev.converge();
    let leader = dev.leader().0;
    let done = AtomicBool::new(false);
    let write = || {
        let began = Instant::now();
        dev.sidecars[0].post(ROW, json!({"id": 0, "text": ""})).ok();
        began.elapsed()
    };
    scope(|scope| {
        let writer = scope.spawn(|| std::iter::from_fn(|| (!done.load(Ordering::SeqCst)).then(write)).max());
        sleep(Duration::from_millis(1_500));
        dev.restart(&leader, signal);
        sleep(Duration::from_millis(500));
        done.store(true, Ordering::SeqCst);
        writer.join().expect("no write to fail").unwrap_or_default()
    })
}

fn failover() {
    let dev = ledger(3, 1);
    for (signal, what) in [(Signal::KILL, "killed"), (Signal::TERM, "shut down")] {
        let pauses: Vec<_> = (0..ROUNDS).map(|_| pause_of_writes(&dev, signal)).collect();
        let usual = median(pauses.clone());
        let longest = pauses.into_iter().max().unwrap_or_default();
        println!("| writes pause when the leader is {what} | median {usual:.2?}, longest {longest:.2?} |");
    }
}

fn started(dev: &Dev) -> (Duration, Running, Sidecar) {
    let began = Instant::now();
    let (running, sidecar) = dev.new_sidecar(&[]);
    while sidecar.get("/readyz").status != 200 {
        assert!(began.elapsed() < Duration::from_secs(300), "the new sidecar is not ready");
        sleep(Duration::from_millis(10));
    }
    (began.elapsed(), running, sidecar)
}

fn new_sidecars() {
    let dev = ledger(3, 1);
    let ready = || median((0..ROUNDS).map(|_| started(&dev).0).collect());
    fill(&dev.sidecars[0], 0..1_000, 100);
    println!("| a new sidecar is ready, with 1,000 rows | {:.0?} |", ready());
    println!("| its memory | {} |", megabytes(resident_bytes(dev.member("sidecar-0").pid)));

    fill(&dev.sidecars[0], 1_000..1_000_000, 100);
    println!("| a new sidecar is ready, with 1,000,000 rows | {:.1?} |", ready());
    let (_, running, sidecar) = started(&dev);
    sleep(Duration::from_secs(5));
    let info = sidecar.get("/v1/tables/ledger").ok();
    let held = resident_bytes(running.pid());
    assert_eq!((&info["rows"], &info["copy"]["storage"]), (&json!(1_000_000), &json!("MemoryAndDisk")));
    let raw = info["bytes"].as_u64().unwrap_or_default();
    println!(
        "| its memory, for {} of JSON | {}, {:.2} times |",
        megabytes(raw),
        megabytes(held),
        held as f64 / raw as f64
    );
}

fn beyond_memory() {
    const LIMIT: u64 = 64 << 20;
    const ROWS: u64 = 10 * LIMIT / 1_000;
    let dev =
        Dev::start(&table_manifest("ledger", &format!("{LEDGER}, replication: {{copies: [{{storage: Disk}}]}}")), 1, 1);
    fill(&dev.sidecars[0], 0..ROWS, 1_000);
    let (running, sidecar) = dev.new_sidecar(&[format!("--memory-limit={LIMIT}")]);
    let peak = scope(|scope| {
        let reader = scope.spawn(|| {
            podtable_e2e::until("the table", || sidecar.get("/readyz").success());
            for id in (0..ROWS).step_by(23) {
                assert_eq!(sidecar.get(&format!("{ROW}/{id}")).ok()["row"]["text"], text(id, 1_000));
            }
        });
        peak_resident_bytes(running.pid(), Duration::from_millis(10), || !reader.is_finished())
    });
    let table = megabytes(ROWS * 1_000);
    let limit = megabytes(LIMIT);
    let peak = megabytes(peak);
    println!("| fetching and reading a `Disk` table of {table}, with a limit of {limit} | at most {peak} |");
}

fn main() {
    println!("| what | measured |\n|---|---|");
    let parts: [(&str, fn()); 4] = [
        ("visibility", visibility),
        ("failover", failover),
        ("new_sidecars", new_sidecars),
        ("beyond_memory", beyond_memory),
    ];
    parts.into_iter().filter(|(name, _)| podtable_e2e::is_wanted(name)).for_each(|(_, run)| run());
}
