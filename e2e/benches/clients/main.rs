//! Each client beside its language's usual Redis client. Run it with `make bench`; `docs/speed.md` has the method.
//!
//! Every language has a program that takes `WORK TARGET ROWS SECONDS`, makes one call after another, and prints its count, its time and its
//! CPU as JSON. The work is `get` or `put` of a table, or `redis-get` or `redis-set` at a socket or a URL. This program is also Rust's.
//! `PODTABLE_BENCH_ONLY` names some languages, or "memory".

mod memory;
mod rust;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use podtable_e2e::redis::{Redis, redis_server_with};
use podtable_e2e::{Dev, LEDGER, REPOSITORY, Running, Sidecar, Spread, built, is_wanted, outcome, table_manifest};
use serde::Deserialize;
use serde_json::{Value, json};

const ROUNDS: usize = 5;
const ROWS: usize = 100_000;
const TURN_SECONDS: &str = "1";
/// For calls that wait for the disk, of which a second has too few to warm a compiler up.
const SLOW_TURN_SECONDS: &str = "3";
const LANGUAGES: [&str; 5] = ["Python", "asyncio", "Node.js", "Go", "Rust"];

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Turn {
    calls: f64,
    seconds: f64,
    cpu_seconds: f64,
}

impl Turn {
    fn per_second(self) -> f64 {
        self.calls / self.seconds
    }

    fn cpu_micros(self) -> f64 {
        self.cpu_seconds * 1e6 / self.calls
    }
}

/// One language's turns, which follow each other.
struct Round {
    mapped_get: Turn,
    redis_get: Turn,
    socket_get: Turn,
    buffered_put: Turn,
    redis_set: Turn,
    durable_put: Turn,
    synced_redis_set: Turn,
}

fn row(id: usize) -> Value {
    json!({"id": id, "text": "x".repeat(100)})
}

fn fill(sidecar: &Sidecar, table: &str, rows: usize) {
    for first in (0..rows).step_by(5_000) {
        sidecar.put_all(table, (first..rows.min(first + 5_000)).map(row)).ok();
    }
}

fn program(language: &str, dev: &Dev, work: &str) -> Command {
    let mut command = match language {
        "Python" | "asyncio" => Command::new(format!("{REPOSITORY}/scripts/python")),
        "Node.js" => Command::new(format!("{REPOSITORY}/scripts/node")),
        "Go" => Command::new(built("../clients/go-bench")),
        _ => Command::new(std::env::current_exe().expect("this program")),
    };
    match language {
        "Python" | "asyncio" => command.arg(format!("{REPOSITORY}/e2e/benches/clients/bench.py")),
        "Node.js" => command.arg(built("../clients/bench.mjs")),
        _ => &mut command,
    };
    command.arg(if language == "asyncio" { format!("aio-{work}") } else { work.to_owned() });
    command.env("PYTHONPATH", built("../clients/python"));
    command.env("PODTABLE_SOCKET", dev.member("sidecar-0").socket.expect("a sidecar's socket"));
    command
}

/// A Redis that has the rows, and its Unix socket.
fn start_redis(folder: &Path, name: &str, flags: &[&str]) -> (Running, String) {
    let socket = folder.join(name).display().to_string();
    let (server, port) =
        redis_server_with(&[&["--unixsocket", &socket, "--dir", &folder.to_string_lossy()], flags].concat());
    let sets: Vec<_> = (0..ROWS).map(|id| vec!["SET".into(), format!("row:{id}"), row(id).to_string()]).collect();
    sets.chunks(1_000).for_each(|sets| drop(Redis::connect(port).pipeline(sets)));
    (server, socket)
}

fn round(language: &str, dev: &Dev, redis: &str, synced_redis: &str) -> Round {
    let turn = |work: &str, target: &str, seconds: &str| {
        let printed = outcome(program(language, dev, work).args([target, &ROWS.to_string(), seconds]));
        // So that no turn has the store's leftover work beside it.
        dev.sidecars[0].post("/v1/flush", "").ok();
        serde_json::from_str(&printed.expect("the program to succeed")).expect("its figures")
    };
    Round {
        mapped_get: turn("get", "mapped", TURN_SECONDS),
        redis_get: turn("redis-get", redis, TURN_SECONDS),
        socket_get: turn("get", "unmapped", TURN_SECONDS),
        redis_set: turn("redis-set", redis, TURN_SECONDS),
        buffered_put: turn("put", "buffered", TURN_SECONDS),
        synced_redis_set: turn("redis-set", synced_redis, SLOW_TURN_SECONDS),
        durable_put: turn("put", "durable", SLOW_TURN_SECONDS),
    }
}

type Column = (&'static str, fn(&Round) -> f64);

/// A column of ratios is one whose title says "against", and has its spread too.
fn print_table(results: &[(&str, Vec<Round>)], digits: usize, columns: &[Column]) {
    println!("\n| | {} |", columns.iter().map(|(title, _)| *title).collect::<Vec<_>>().join(" | "));
    println!("|---|{}", "---|".repeat(columns.len()));
    for (language, rounds) in results {
        let cell = |(title, figure): &Column| match Spread::of(rounds.iter().map(figure)) {
            spread if !title.contains("against") => format!("{:.digits$}", spread.median),
            spread if spread.median > 5.0 => format!("{spread:.1}"),
            spread => format!("{spread}"),
        };
        println!("| {language} | {} |", columns.iter().map(cell).collect::<Vec<_>>().join(" | "));
    }
}

fn print(results: &[(&str, Vec<Round>)]) {
    let rates: [Column; 5] = [
        ("Redis, gets a second", |round| round.redis_get.per_second()),
        ("mapped", |round| round.mapped_get.per_second()),
        ("against Redis", |round| round.mapped_get.per_second() / round.redis_get.per_second()),
        ("over the socket", |round| round.socket_get.per_second()),
        ("against Redis", |round| round.socket_get.per_second() / round.redis_get.per_second()),
    ];
    print_table(results, 0, &rates);
    let costs: [Column; 7] = [
        ("`GET`, µs", |round| round.redis_get.cpu_micros()),
        ("a mapped get, µs", |round| round.mapped_get.cpu_micros()),
        ("a get over the socket, against `GET`", |round| round.socket_get.cpu_micros() / round.redis_get.cpu_micros()),
        ("`SET`, µs", |round| round.redis_set.cpu_micros()),
        ("a buffered put, against `SET`", |round| round.buffered_put.cpu_micros() / round.redis_set.cpu_micros()),
        ("a durable put, against `SET`", |round| round.durable_put.cpu_micros() / round.redis_set.cpu_micros()),
        ("against a `SET` that is synced", |round| {
            round.durable_put.cpu_micros() / round.synced_redis_set.cpu_micros()
        }),
    ];
    print_table(results, 1, &costs);
}

fn compare(languages: Vec<&str>) {
    let buffered = format!("{LEDGER}, replication: {{mode: Available}}, flush: {{mode: Buffered}}");
    let unmapped = format!("{LEDGER}, mapped: false");
    let tables = [("mapped", LEDGER), ("unmapped", &unmapped), ("durable", LEDGER), ("buffered", &buffered)];
    let dev = Dev::start(&tables.map(|(name, spec)| table_manifest(name, spec)).concat(), 3, 1);
    ["mapped", "unmapped"].into_iter().for_each(|table| fill(&dev.sidecars[0], table, ROWS));
    dev.sidecars[0].await_mapped_file("mapped");

    let (_redis, redis) = start_redis(dev.folder.path(), "redis.sock", &[]);
    let syncing = ["--appendonly", "yes", "--appendfsync", "always"];
    let (_synced_redis, synced_redis) = start_redis(dev.folder.path(), "synced.sock", &syncing);
    let mut results: Vec<_> = languages.into_iter().map(|language| (language, Vec::new())).collect();
    for _ in 0..ROUNDS {
        results.iter_mut().for_each(|(language, rounds)| rounds.push(round(language, &dev, &redis, &synced_redis)));
    }
    print(&results);
}

fn main() -> anyhow::Result<()> {
    if let [_, work, target, rows, seconds] = &std::env::args().collect::<Vec<_>>()[..] {
        return rust::run(work, target, rows.parse()?, Duration::try_from_secs_f64(seconds.parse()?)?);
    }
    let languages: Vec<_> = LANGUAGES.into_iter().filter(|language| is_wanted(language)).collect();
    if !languages.is_empty() {
        compare(languages);
    }
    if is_wanted("memory") {
        memory::measure();
    }
    Ok(())
}
