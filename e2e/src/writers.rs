//! Writes without pause, remembers what each write was told, and checks a table against that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use reqwest::Method;
use serde_json::{Value, json};

use crate::{Reply, Sidecar, until, until_true};

/// The spec of the table `ledger`, which the writers fill.
pub const LEDGER: &str = "type: OrderedSet, key: [id], fields: [{name: id, type: integer}, {name: text, type: string}]";

const PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Record {
    acknowledged: BTreeSet<u64>,
    /// Told 503 or 507, which promise that the write was not made.
    refused: BTreeSet<u64>,
    /// By status; 0 is for no answer.
    failures: BTreeMap<u16, usize>,
    slowest: Duration,
    violations: Vec<String>,
}

#[derive(Default)]
struct Shared {
    record: Mutex<Record>,
    next_id: AtomicU64,
    stopping: AtomicBool,
    text_bytes: usize,
}

pub struct Writers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Writers {
    /// Each write of writer `n` goes to `sidecar(n)`, if there is one just then.
    pub fn start(
        count: usize,
        text_bytes: usize,
        sidecar: impl Fn(usize) -> Option<Sidecar> + Clone + Send + 'static,
    ) -> Writers {
        let shared = Arc::new(Shared { text_bytes, ..Shared::default() });
        let spawn = |writer| {
            let shared = shared.clone();
            let sidecar = sidecar.clone();
            std::thread::spawn(move || {
                while !shared.stopping.load(Ordering::SeqCst) {
                    sidecar(writer).inspect(|sidecar| shared.write(sidecar));
                    std::thread::sleep(PAUSE);
                }
            })
        };
        Writers { threads: (0..count).map(spawn).collect(), shared }
    }

    pub fn acknowledged(&self) -> usize {
        self.shared.record.lock().unwrap().acknowledged.len()
    }

    pub fn await_more(&self, writes: usize) {
        let target = self.acknowledged() + writes;
        until_true("more writes to be acknowledged", || self.acknowledged() >= target);
    }

    /// Checks that each sidecar has every write acknowledged so far and none that was refused. Prints the tally, and
    /// returns how many writes have failed since the last check.
    pub fn check(&self, after: &str, sidecars: &[Sidecar]) -> usize {
        self.await_more(30);
        let (snapshot, failures, slowest) = {
            let mut record = self.shared.record.lock().unwrap();
            assert_eq!(record.violations, [""; 0], "after {after}");
            let snapshot = Record {
                acknowledged: record.acknowledged.clone(),
                refused: record.refused.clone(),
                ..Record::default()
            };
            (snapshot, std::mem::take(&mut record.failures), std::mem::take(&mut record.slowest))
        };
        assert!(!sidecars.is_empty());
        for sidecar in sidecars {
            let rows = until("the ledger to be read", || sidecar.all_rows("ledger"));
            assert_eq!(faults(&snapshot, &rows, self.shared.text_bytes), [""; 0], "after {after}, at {}", sidecar.url);
        }
        let total = snapshot.acknowledged.len();
        println!(
            "after {after}: all {total} acknowledged writes are there; slowest {slowest:.2?}, failures by status {failures:?}"
        );
        failures.values().sum()
    }
}

impl Drop for Writers {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::SeqCst);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Shared {
    fn write(&self, sidecar: &Sidecar) {
        let id = self.next_id.fetch_add(1, Ordering::SeqCst);
        let began = Instant::now();
        // If a write were applied twice, its second try would find the row and be refused.
        let request = sidecar.request(Method::POST, "/v1/tables/ledger/rows").header("if-none-match", "*");
        let reply = Reply::from(request.json(&row(id, self.text_bytes)));
        let took = began.elapsed();
        let read_back = (reply.status == 200).then(|| sidecar.get(&format!("/v1/tables/ledger/rows/{id}")));

        let mut record = self.record.lock().unwrap();
        match reply.status {
            200 => drop(record.acknowledged.insert(id)),
            503 | 507 => drop(record.refused.insert(id)),
            0 | 504 => {}
            _ => record.violations.push(format!("write {id} was answered {}", reply.text)),
        }
        match read_back {
            Some(read) if read.status == 404 => record.violations.push(format!("write {id} could not be read back")),
            Some(_) => record.slowest = record.slowest.max(took),
            None => *record.failures.entry(reply.status).or_default() += 1,
        }
    }
}

fn row(id: u64, text_bytes: usize) -> Value {
    json!({"id": id, "text": format!("{id:x>text_bytes$}")})
}

fn faults(record: &Record, rows: &[Value], text_bytes: usize) -> Vec<String> {
    let stored: BTreeMap<u64, &Value> = rows.iter().map(|row| (row["id"].as_u64().unwrap(), row)).collect();
    let lost = record.acknowledged.iter().filter(|id| !stored.contains_key(id)).map(|id| format!("{id} is lost"));
    let made =
        record.refused.iter().filter(|id| stored.contains_key(id)).map(|id| format!("{id} was refused, but made"));
    let wrong =
        stored.iter().filter(|(id, stored)| ***stored != row(**id, text_bytes)).map(|(id, _)| format!("{id} is wrong"));
    lost.chain(made).chain(wrong).collect()
}

#[test]
fn the_check_notices_each_kind_of_fault() {
    let record = Record { acknowledged: [1, 2, 3].into(), refused: [4, 5].into(), ..Record::default() };
    let rows = [row(1, 8), json!({"id": 3, "text": "other"}), row(4, 8), row(6, 8)];
    assert_eq!(faults(&record, &rows, 8), ["2 is lost", "4 was refused, but made", "3 is wrong"]);
}
