//! A number that only grows, in a table of each flush policy, and what each way of reading shows of it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use podtable_e2e::{Events, Reply, Sidecar, table_manifest};
use rand::prelude::*;
use reqwest::Method;
use serde_json::{Value, json};

const POLICIES: [(&str, &str); 3] =
    [("quorum", "mode: Quorum"), ("local", "mode: Local"), ("buffered", "mode: Buffered, interval: 100ms")];
const PATIENCE: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(40);

pub fn manifests(fields: &str) -> String {
    let spec = |flush| format!("{fields}, replication: {{mode: Available}}, flush: {{{flush}}}");
    POLICIES.map(|(table, flush)| table_manifest(table, &spec(flush))).concat()
}

struct Shared {
    sidecars: Vec<Sidecar>,
    /// A Buffered write is not synced, so a power cut may take back what a sidecar has shown.
    may_lose_power: bool,
    readings: Mutex<BTreeMap<String, Vec<u64>>>,
    is_over: AtomicBool,
}

pub struct Gauges {
    shared: Arc<Shared>,
    callers: Vec<JoinHandle<()>>,
}

/// The number that an event gives the row, if it gives it any.
fn shown(event: &Value) -> Option<u64> {
    let changed = event["changes"].as_array().and_then(|changes| changes.last()).map(|change| &change["new"]);
    changed.or(event["rows"].get(0)).map(|row| row["n"].as_u64().unwrap_or(0))
}

impl Shared {
    fn note(&self, reader: &str, number: u64) {
        self.readings.lock().unwrap().entry(reader.to_owned()).or_default().push(number);
    }

    fn outlasts_restarts(&self, table: &str) -> bool {
        table != "buffered" || !self.may_lose_power
    }

    fn count_and_get(&self, table: &str, at: usize, _: u64) {
        let request =
            |method| self.sidecars[at].request(method, &format!("/v1/tables/{table}/rows/0")).timeout(PATIENCE);
        request(Method::PATCH).json(&json!({"increment": {"n": 1}})).send().ok();
        let read = Reply::from(request(Method::GET));
        if (read.status == 200 || read.body["code"] == "row_not_found") && self.outlasts_restarts(table) {
            self.note(&format!("gets of {table} at sidecar {at}"), read.body["row"]["n"].as_u64().unwrap_or(0));
        }
    }

    fn events(&self, table: &str, at: usize, parameter: &str) -> impl Iterator<Item = podtable_e2e::Event> {
        let request = self.sidecars[at].request(Method::GET, &format!("/v1/tables/{table}/watch?{parameter}=true"));
        Events::try_open(request.timeout(PATIENCE)).into_iter().flatten()
    }

    fn watch(&self, table: &str, at: usize, turn: u64) {
        for number in self.events(table, at, "initial").filter_map(|event| shown(&event.data)) {
            self.note(&format!("watch {turn} of {table} at sidecar {at}"), number);
        }
    }

    /// As the clients' cached tables do: the old copy is shown until the new one has reported progress.
    fn cache(&self, table: &str, at: usize, turn: u64) {
        let life = if self.outlasts_restarts(table) { 0 } else { turn };
        let (mut number, mut is_shown) = (0, false);
        for event in self.events(table, at, "mirror") {
            number = shown(&event.data).unwrap_or(number);
            is_shown |= event.name == "progress";
            if is_shown {
                self.note(&format!("cache {life} of {table} at sidecar {at}"), number);
            }
        }
    }
}

impl Gauges {
    pub fn start(sidecars: &[Sidecar], seed: u64, may_lose_power: bool) -> Gauges {
        let (readings, is_over) = Default::default();
        let shared = Arc::new(Shared { sidecars: sidecars.to_vec(), may_lose_power, readings, is_over });
        let ways: [fn(&Shared, &str, usize, u64); 3] = [Shared::count_and_get, Shared::watch, Shared::cache];
        let mut seeds = StdRng::seed_from_u64(seed);
        let callers = POLICIES.iter().flat_map(|(table, _)| ways.map(|way| (*table, way))).map(|(table, way)| {
            let (shared, mut random) = (shared.clone(), StdRng::from_rng(&mut seeds));
            std::thread::spawn(move || {
                for turn in (0..).take_while(|_| !shared.is_over.load(SeqCst)) {
                    way(&shared, table, random.random_range(0..shared.sidecars.len()), turn);
                    std::thread::sleep(PAUSE);
                }
            })
        });
        Gauges { callers: callers.collect(), shared }
    }

    /// By reader, the numbers that it saw, one after another.
    pub fn finish(mut self) -> BTreeMap<String, Vec<u64>> {
        self.shared.is_over.store(true, SeqCst);
        self.callers.drain(..).for_each(|caller| caller.join().unwrap());
        let readings = std::mem::take(&mut *self.shared.readings.lock().unwrap());
        for (way, (table, _)) in ["watch", "cache"].iter().flat_map(|way| POLICIES.map(|policy| (way, policy))) {
            let saw_growth = |(reader, seen): (&String, &Vec<u64>)| {
                reader.starts_with(way) && reader.contains(table) && seen.first() < seen.last()
            };
            assert!(readings.iter().any(saw_growth), "no {way} of {table} saw it grow");
        }
        readings
    }
}

impl Drop for Gauges {
    fn drop(&mut self) {
        self.shared.is_over.store(true, SeqCst);
    }
}
