//! How long a million rows take to migrate, and what apps notice meanwhile. Run it with `make bench`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use podtable_e2e::people::{self, FIRST, ROWS, SECOND};
use podtable_e2e::{Dev, Sidecar, is_wanted, percentile};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

const PEOPLE: usize = 1_000_000;
const CALLERS: u64 = 8;
/// Reads a second, and as many writes. The load is the same with and without the rollout.
const LOADS: [u32; 2] = [100, 500];
const BASELINE: Duration = Duration::from_secs(30);
const LOOK_INTERVAL: Duration = Duration::from_millis(250);

struct Figures {
    lasted: Duration,
    /// Of reads, and of writes.
    times: [Vec<Duration>; 2],
    /// The most that any voter, and the sidecar, had.
    resident_mib: [u64; 2],
}

/// As an app that pins version 1.
fn call(sidecar: &Sidecar, seed: u64, load: u32, stop: &AtomicBool) -> Vec<[Duration; 2]> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut times = Vec::new();
    while !stop.load(Ordering::SeqCst) {
        let [read, written] = [(); 2].map(|()| people::old(random.random_range(0..PEOPLE)));
        let began = Instant::now();
        assert_eq!(sidecar.get(&format!("{ROWS}/{}", read["id"].as_str().unwrap_or_default())).ok()["row"], read);
        let between = Instant::now();
        sidecar.post(ROWS, written).ok();
        times.push([between - began, between.elapsed()]);
        let round = Duration::from_secs(CALLERS) / load;
        std::thread::sleep(round.mul_f64(random.random_range(0.5..1.5)).saturating_sub(began.elapsed()));
    }
    times
}

fn measure(dev: &Dev, seed: u64, load: u32, is_over: impl Fn(Duration) -> bool) -> Figures {
    let stop = &AtomicBool::new(false);
    let sidecar = &dev.sidecars[0].speaking(1);
    let began = Instant::now();
    let mut resident_mib = [0; 2];
    std::thread::scope(|scope| {
        let callers: Vec<_> =
            (0..CALLERS).map(|caller| scope.spawn(move || call(sidecar, seed + caller, load, stop))).collect();
        while !is_over(began.elapsed()) {
            for member in dev.members() {
                let most = &mut resident_mib[usize::from(member.role != "voter")];
                *most = member.resident_mib().max(*most);
            }
            std::thread::sleep(LOOK_INTERVAL);
        }
        let lasted = began.elapsed();
        stop.store(true, Ordering::SeqCst);
        let rounds: Vec<[Duration; 2]> =
            callers.into_iter().flat_map(|caller| caller.join().expect("a call failed")).collect();
        Figures { lasted, times: [0, 1].map(|kind| rounds.iter().map(|round| round[kind]).collect()), resident_mib }
    })
}

fn main() {
    LOADS.into_iter().filter(|load| is_wanted(&load.to_string())).for_each(run);
}

fn run(load: u32) {
    let dev = Dev::start(FIRST, 3, 1);
    let sidecar = &dev.sidecars[0];
    people::load(sidecar, PEOPLE);
    dev.converge();
    // Until the load's compactions are over.
    measure(&dev, 0, load, |elapsed| elapsed >= BASELINE / 3);
    let without = measure(&dev, 100, load, |elapsed| elapsed >= BASELINE);
    // The example also adds an index, which is not a part of migrating.
    dev.apply(&SECOND.replace("    - {name: by-last, fields: [last]}\n", ""));
    let during = measure(&dev, 200, load, |_| sidecar.get("/v1/tables/people").ok()["rollout"]["phase"] == "Complete");
    dev.converge();
    assert_eq!(sidecar.rows("people", json!({"match": {"email": "7@example.com"}})), Ok(vec![people::new(7)]));

    println!(
        "At {load} reads and writes a second: {PEOPLE} rows in {:.1?}, with the sidecar's copy {}\n",
        during.lasted,
        sidecar.settled_copy("people")["storage"]
    );
    println!("| | without | during | ratio |\n|---|---|---|---|");
    for (kind, name) in ["reads", "writes"].into_iter().enumerate() {
        for percent in [50, 99] {
            let [without, during] = [&without, &during].map(|figures| percentile(figures.times[kind].clone(), percent));
            println!(
                "| p{percent} of {name} | {without:.2?} | {during:.2?} | {:.2} |",
                during.as_secs_f64() / without.as_secs_f64()
            );
        }
    }
    for (role, name) in ["a voter", "the sidecar"].into_iter().enumerate() {
        let [without, during] = [&without, &during].map(|figures| figures.resident_mib[role]);
        println!("| peak memory of {name} | {without} MiB | {during} MiB | {:.2} |", during as f64 / without as f64);
    }
}
