//! What an indexed query costs on a million rows, against the same on 100,000. Run it with `make bench`.

use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Sidecar, median, table_manifest};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

const SIZES: [(&str, u64); 2] = [("small", 100_000), ("large", 1_000_000)];
const STORAGES: [&str; 2] = ["Memory", "Disk"];
const ROWS_PER_GROUP: u64 = 10;
const LOAD_BATCH: u64 = 5_000;
const ROUNDS: usize = 7;
const QUERIES_PER_ROUND: usize = 2_000;

fn manifest(table: &str) -> String {
    let rule = |(sidecar, storage): (usize, &&str)| json!({"selector": {"matchLabels": {"podtable.io/sidecar": sidecar.to_string()}}, "storage": storage});
    let copies: Value = STORAGES.iter().enumerate().map(rule).collect();
    let fields = "[{name: id, type: integer}, {name: group, type: integer}, {name: text, type: string}]";
    table_manifest(
        table,
        &format!(
            "key: [id], fields: {fields}, indexes: [{{name: by-group, fields: [group]}}], replication: {{copies: {copies}}}"
        ),
    )
}

/// A group's rows lie far apart, as they would in real data.
fn load(sidecar: &Sidecar, table: &str, rows: u64, random: &mut StdRng) {
    for first in (0..rows).step_by(LOAD_BATCH as usize) {
        let row = |id| json!({"id": id, "group": id % (rows / ROWS_PER_GROUP), "text": format!("{:032x}{:032x}", random.random::<u128>(), random.random::<u128>())});
        sidecar.put_all(table, (first..first + LOAD_BATCH).map(row)).ok();
    }
}

fn round(sidecar: &Sidecar, table: &str, rows: u64, random: &mut StdRng) -> Duration {
    let query = |_| {
        let group = random.random_range(0..rows / ROWS_PER_GROUP);
        let began = Instant::now();
        let answer = sidecar.post(&format!("/v1/tables/{table}/query"), json!({"match": {"group": group}})).ok();
        let took = began.elapsed();
        assert!((0..ROWS_PER_GROUP as usize).all(|at| answer["rows"][at]["group"] == group), "{answer}");
        took
    };
    median((0..QUERIES_PER_ROUND).map(query).collect())
}

fn main() {
    let mut random = StdRng::seed_from_u64(1);
    let dev =
        Dev::start_with(&SIZES.map(|(table, _)| manifest(table)).concat(), 1, 2, &[("PODTABLE_MEMORY_LIMIT", 2 << 30)]);
    for (table, rows) in SIZES {
        load(&dev.sidecars[0], table, rows, &mut random);
    }
    println!("| storage | 100,000 rows | 1,000,000 rows | ratio |\n|---|---|---|---|");
    for (sidecar, storage) in dev.sidecars.iter().zip(STORAGES) {
        let copy = sidecar.get("/v1/tables/large?consistency=linearizable").ok()["copy"].take();
        assert_eq!((&copy["storage"], &copy["rows"]), (&json!(storage), &json!(SIZES[1].1)));
        // The two sizes take turns, so that whatever else the machine does falls on both.
        let rounds: Vec<[Duration; 2]> =
            (0..ROUNDS).map(|_| SIZES.map(|(table, rows)| round(sidecar, table, rows, &mut random))).collect();
        let [small, large] = [0, 1].map(|size| median(rounds.iter().map(|round| round[size]).collect()));
        println!("| {storage} | {small:.0?} | {large:.0?} | {:.2} |", large.as_secs_f64() / small.as_secs_f64());
    }
}
