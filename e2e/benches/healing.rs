//! How long 10,000 diverged writes take to heal, on a million rows against 100,000. Run it with `make bench`.

use std::time::{Duration, Instant};

use podtable_e2e::split::available;
use podtable_e2e::{Dev, Network, isolated, median};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

const SIZES: [(&str, u64); 2] = [("small", 100_000), ("large", 1_000_000)];
const LOAD_BATCH: u64 = 5_000;
const ISLAND_WRITES: usize = 10_000;
/// Of the island's rows, how many the majority writes too.
const CONTESTED: usize = 1_000;
const ROUNDS: usize = 9;
const SPLIT: Duration = Duration::from_secs(6);

/// From the network's return until the other side reads every write; and of that, the time after reconnecting.
fn round(dev: &Dev, network: &Network, (table, rows): (&str, u64), random: &mut StdRng) -> [Duration; 2] {
    let island = &dev.sidecars[0];
    let majority = &dev.sidecars[1];
    let began = Instant::now();
    let ids = rand::seq::index::sample(random, rows as usize, ISLAND_WRITES).into_vec();
    let text = format!("{:064x}", random.random::<u128>());
    network.cut_off(dev, &["voter-0", "sidecar-0"]);
    podtable_e2e::until("the majority to write", || {
        majority.put_all(table, ids[..CONTESTED].iter().map(|id| json!({"id": id}))).success()
    });
    for id in &ids {
        island.put(&format!("/v1/tables/{table}/rows/{id}"), json!({"text": text})).tentative();
    }
    // At any point in the cycle of tries to reconnect.
    std::thread::sleep(SPLIT.saturating_sub(began.elapsed()) + Duration::from_millis(random.random_range(0..2_000)));

    network.heal();
    let healed = Instant::now();
    while island.island().is_some() {
        std::thread::sleep(Duration::from_millis(5));
    }
    let reconnected = Instant::now();
    let revision = island.post("/v1/flush", "").ok()["revision"].take();
    majority.get(&format!("/v1/tables/{table}?after={revision}")).ok();
    let times = [healed.elapsed(), reconnected.elapsed()];
    assert_eq!(majority.rows(table, json!({"match": {"text": text}})).map(|rows| rows.len()), Ok(ISLAND_WRITES));
    dev.converge();
    times
}

fn main() {
    isolated(|network| {
        let mut random = StdRng::seed_from_u64(1);
        let tables = SIZES.map(|(table, _)| available(table, "mode: Local")).concat();
        let dev = Dev::start_with(&tables, 3, 2, &[("PODTABLE_MEMORY_LIMIT", 2 << 30)]);
        for (table, rows) in SIZES {
            for first in (0..rows).step_by(LOAD_BATCH as usize) {
                let row = |id| json!({"id": id, "text": format!("{:064x}", random.random::<u128>())});
                dev.sidecars[1].put_all(table, (first..first + LOAD_BATCH).map(row)).ok();
            }
        }
        dev.converge();
        let rounds: Vec<[[Duration; 2]; 2]> =
            (0..ROUNDS).map(|_| SIZES.map(|size| round(&dev, network, size, &mut random))).collect();
        println!("| time | 100,000 rows | 1,000,000 rows | ratio | slowest |\n|---|---|---|---|---|");
        for (part, name) in ["from the network's return", "from reconnecting"].into_iter().enumerate() {
            let [small, large] = [0, 1].map(|size| median(rounds.iter().map(|round| round[size][part]).collect()));
            let slowest = rounds.iter().flatten().map(|times| times[part]).max().unwrap_or_default();
            println!(
                "| {name} | {small:.2?} | {large:.2?} | {:.2} | {slowest:.2?} |",
                large.as_secs_f64() / small.as_secs_f64()
            );
        }
    });
}
