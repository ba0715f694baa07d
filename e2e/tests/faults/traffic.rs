//! The callers. Each goes to any sidecar, and writes down what it was told.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Events, Reply, Sidecar, manifest, people, table_manifest, until, until_true};
use rand::prelude::*;
use reqwest::Method;
use serde_json::{Value, json};

use crate::checks::{ACCOUNTS, OPENING_BALANCE};
use crate::history::{Access, End, History, Mail, Seen, Timed, Told, Transfer};

/// It is in keys and values, and must not reach a log.
pub const SECRET: &str = "Zq7secret";
const NUMBERS: &str =
    "type: OrderedSet, key: [id], fields: [{name: id, type: integer}, {name: n, type: integer, default: 0}]";
const PAUSE: Duration = Duration::from_millis(60);
/// A caller gives up sooner than a sidecar does, so that many outcomes are unknown.
const PATIENCE: Duration = Duration::from_secs(3);
/// Then the callers go on to another, which keeps the checker's search small.
const CALLS_TO_A_REGISTER: u64 = 100;

pub fn manifests(people_version: u32) -> String {
    let tables = ["registers", "accounts", "receipts"].map(|name| table_manifest(name, NUMBERS)).concat();
    let counters =
        table_manifest("counters", &format!("{NUMBERS}, replication: {{mode: Available}}, flush: {{mode: Local}}"));
    let people = if people_version == 1 { people::FIRST } else { people::SECOND };
    let gauges = crate::gauges::manifests(NUMBERS);
    format!("{tables}{counters}{gauges}{}---\n{people}", manifest("ReplicatedQueue", "mail", "visibilityTimeout: 2s"))
}

struct Shared {
    sidecars: Vec<Sidecar>,
    consistency: &'static str,
    history: Mutex<History>,
    /// Answers that no promise allows.
    surprises: Mutex<Vec<String>>,
    began: Instant,
    last_id: AtomicU64,
    register_calls: AtomicU64,
    is_over: AtomicBool,
    is_watching: AtomicBool,
}

pub struct Traffic {
    shared: Arc<Shared>,
    callers: Vec<JoinHandle<()>>,
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

fn numbers(rows: &[Value]) -> impl Iterator<Item = (u64, u64)> {
    rows.iter().map(|row| (number(&row["id"]), number(&row["n"])))
}

fn balances(rows: &[Value]) -> Vec<i64> {
    rows.iter().map(|row| row["n"].as_i64().unwrap()).collect()
}

impl<T> Timed<T> {
    fn about<U>(&self, what: U) -> Timed<U> {
        Timed { began: self.began, ended: self.ended, told: self.told, what }
    }
}

impl Shared {
    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, SeqCst) + 1
    }

    fn any(&self, random: &mut StdRng) -> &Sidecar {
        self.sidecars.choose(random).unwrap()
    }

    fn call(&self, sidecar: &Sidecar, method: Method, path: &str, body: Value) -> Timed<Reply> {
        let (request, now) = (sidecar.request(method, &format!("/v1/{path}")).timeout(PATIENCE), || {
            self.began.elapsed().as_micros() as i64
        });
        let began = now();
        let reply = Reply::from(if body.is_null() { request } else { request.json(&body) });
        let told = match reply.status {
            200 | 202 => Told::Done,
            404 if reply.body["code"] == "row_not_found" => Told::Done,
            409 | 429 | 503 => Told::Refused,
            0 if reply.text.contains("ConnectionRefused") => Told::Refused,
            0 | 504 => Told::Unknown,
            _ => (self.surprises.lock().unwrap().push(format!("{path}: {}", reply.text)), Told::Unknown).1,
        };
        Timed { began, ended: now(), told, what: reply }
    }

    fn register(&self, random: &mut StdRng) {
        let key = self.register_calls.fetch_add(1, SeqCst) / CALLS_TO_A_REGISTER;
        let read = self.call(
            self.any(random),
            Method::GET,
            &format!("tables/registers/rows/{key}?consistency={}", self.consistency),
            Value::Null,
        );
        let (from, revision, to) =
            (number(&read.what.body["row"]["n"]), number(&read.what.body["revision"]), self.new_id());
        let is_read = read.told == Told::Done;
        self.history().registers.extend(is_read.then(|| read.about((key, Access::Read(from)))));
        let checks = if is_read && random.random() {
            vec![json!({"table": "registers", "key": key, "revision": revision})]
        } else {
            Vec::new()
        };
        let body = json!({"checks": checks, "ops": [{"op": "put", "table": "registers", "row": {"id": key, "n": to}}]});
        let mut write = self.call(self.any(random), Method::POST, "txn", body);
        let held = write.what.status != 409;
        write.told = if held { write.told } else { Told::Done };
        let access = if checks.is_empty() { Access::Write(to) } else { Access::Swap { from, to, held } };
        self.history().registers.push(write.about((key, access)));
    }

    /// Reads locally, thinks, and commits with checks: a lost update would show in the balances.
    fn transfer(&self, random: &mut StdRng) {
        let audit = self.call(self.any(random), Method::POST, "tables/accounts/query", json!({"check": true}));
        let Some(seen) = audit.what.body["rows"].as_array().map(|rows| balances(rows)) else { return };
        self.history().audits.push(seen.clone());
        let (id, from, amount) = (self.new_id(), random.random_range(0..ACCOUNTS), random.random_range(1..50));
        let to = (from + random.random_range(1..ACCOUNTS)) % ACCOUNTS;
        let put = |table: &str, id: u64, n: i64| json!({"op": "put", "table": table, "row": {"id": id, "n": n}});
        let ops = [
            put("accounts", from as u64, seen[from] - amount),
            put("accounts", to as u64, seen[to] + amount),
            put("receipts", id, 0),
        ];
        let body = json!({"checks": [{"table": "accounts", "query": audit.what.body["check"]}], "ops": ops});
        let call = self.call(self.any(random), Method::POST, "txn", body);
        self.history().transfers.push(call.about(Transfer { id, from, to, amount }));
    }

    fn produce(&self, random: &mut StdRng) {
        let body = self.new_id();
        let call = self.call(self.any(random), Method::POST, "queues/mail/messages", json!({"body": body}));
        self.history().mail.push(call.about(Mail::Add(body)));
    }

    fn consume(&self, random: &mut StdRng) {
        let take = self.call(self.any(random), Method::POST, "queues/mail/take", json!({"max": 4}));
        for message in take.what.body["messages"].as_array().into_iter().flatten() {
            let body = number(&message["body"]);
            self.history().mail.push(take.about(Mail::Take { body, deliveries: number(&message["deliveries"]) }));
            if random.random_bool(0.9) {
                let ack = self.call(
                    self.any(random),
                    Method::POST,
                    "queues/mail/ack",
                    json!({"receipt": message["receipt"]}),
                );
                self.history().mail.push(ack.about(Mail::Ack(body)));
            }
        }
    }

    /// In version 1, wherever the table is. The long name fills the history, and so brings snapshots about.
    fn enrol(&self, random: &mut StdRng) {
        let id = self.new_id();
        let call = self.call(&self.any(random).speaking(1), Method::POST, "tables/people/rows", person(id));
        self.history().people.push(call.about(id));
    }

    fn increment(&self, random: &mut StdRng) {
        let call = self.call(self.any(random), Method::PATCH, "tables/counters/rows/0", json!({"increment": {"n": 1}}));
        self.history().increments.push(call.told);
    }

    fn look(&self, random: &mut StdRng) {
        let at = random.random_range(0..self.sidecars.len());
        let call = match random.random() {
            true => self.call(&self.sidecars[at], Method::GET, "tables/accounts/rows/0", Value::Null),
            false => self.call(&self.sidecars[at], Method::DELETE, "tables/receipts/rows/0", Value::Null),
        };
        let revision =
            call.what.headers.get("podtable-revision").and_then(|revision| revision.to_str().ok()?.parse().ok());
        self.history().revisions.entry(at).or_default().extend(revision.into_iter().collect::<Vec<u64>>());
    }

    /// Moves to another sidecar every few seconds.
    fn watch(&self, random: &mut StdRng) {
        let mut reached = None;
        while self.is_watching.load(SeqCst) {
            let from = reached.map_or("initial=true".to_owned(), |revision: u64| format!("after={revision}"));
            let request =
                self.any(random).request(Method::GET, &format!("/v1/tables/registers/watch?{from}")).timeout(PATIENCE);
            let (events, mut first) = (Events::try_open(request), BTreeMap::new());
            reached.take_if(|_| matches!(events, Err(410)));
            for event in events.into_iter().flatten() {
                let revision = number(&event.data["revision"]);
                let changes = event.data["changes"].as_array().into_iter().flatten();
                match (event.name.as_str(), reached) {
                    ("rows", _) => first.extend(numbers(event.data["rows"].as_array().unwrap())),
                    ("change", None) => {
                        first.extend(changes.map(|change| (number(&change["key"]), number(&change["new"]["n"]))))
                    }
                    ("ready", _) => self.history().watched.push(Seen::Afresh { revision, registers: first.clone() }),
                    ("change", Some(_)) => self.history().watched.extend(changes.map(|change| {
                        let [register, old, new] =
                            [&change["key"], &change["old"]["n"], &change["new"]["n"]].map(number);
                        Seen::Change { revision, register, old, new }
                    })),
                    _ => reached = None,
                }
                reached = event.id.filter(|_| event.name != "resync").or(reached);
            }
            std::thread::sleep(PAUSE);
        }
    }
}

fn person(id: u64) -> Value {
    json!({"id": format!("{SECRET}{id}"), "name": format!("{SECRET} {id:x>600}"), "email": format!("{id}@example.com")})
}

impl Traffic {
    pub fn start(sidecars: &[Sidecar], seed: u64, consistency: &'static str) -> Traffic {
        sidecars[0].put_all("accounts", (0..ACCOUNTS).map(|id| json!({"id": id, "n": OPENING_BALANCE}))).ok();
        sidecars.iter().for_each(|sidecar| drop(sidecar.all_rows("accounts").unwrap()));
        let (history, surprises, last_id, register_calls, is_over) = Default::default();
        let (sidecars, began, is_watching) = (sidecars.to_vec(), Instant::now(), true.into());
        let shared = Arc::new(Shared {
            sidecars,
            consistency,
            history,
            surprises,
            began,
            last_id,
            register_calls,
            is_over,
            is_watching,
        });
        let kinds =
            [Shared::register, Shared::register, Shared::register, Shared::transfer, Shared::transfer, Shared::produce];
        let kinds = kinds.into_iter().chain([
            Shared::consume,
            Shared::consume,
            Shared::enrol,
            Shared::increment,
            Shared::increment,
            Shared::look,
        ]);
        let spawn = |(at, call): (usize, fn(&Shared, &mut StdRng))| {
            let (shared, mut random) = (shared.clone(), StdRng::seed_from_u64(seed << 8 | at as u64));
            std::thread::spawn(move || {
                while !shared.is_over.load(SeqCst) {
                    call(&shared, &mut random);
                    std::thread::sleep(PAUSE.mul_f64(2.0 * random.random::<f64>()));
                }
            })
        };
        let callers = kinds.enumerate().map(spawn).collect();
        spawn((255, Shared::watch));
        Traffic { shared, callers }
    }

    pub fn so_far(&self) -> History {
        self.shared.history().clone()
    }

    /// The store must serve every kind of caller again after each fault.
    pub fn await_progress(&self) {
        let counts = || self.shared.history().counts().map(|(what, count)| (what.to_owned(), count));
        let before = counts();
        until("every kind of call to succeed again", || {
            counts()
                .into_iter()
                .zip(&before)
                .find(|((_, now), (_, then))| *now < then + 3)
                .map_or(Ok(()), |((what, _), _)| Err(what))
        });
    }

    /// Also waits until all members have the same digests.
    pub fn finish(mut self, dev: &Dev) -> History {
        let (shared, mut random) = (self.shared.clone(), StdRng::seed_from_u64(0));
        shared.is_over.store(true, SeqCst);
        self.callers.drain(..).for_each(|caller| caller.join().unwrap());
        let sidecar = &dev.sidecars[0];
        until("the queue to be empty", || {
            (0..10).for_each(|_| shared.consume(&mut random));
            let depth = sidecar.get("/v1/queues/mail?consistency=linearizable").success()?;
            if (&depth["waiting"], &depth["inFlight"]) == (&json!(0), &json!(0)) {
                Ok(())
            } else {
                Err(depth.to_string())
            }
        });
        dev.converge();
        let rows = |table| until("the rows", || sidecar.speaking(1).all_rows(table));
        let last = shared
            .call(sidecar, Method::PUT, "tables/registers/rows/999999999", json!({"n": shared.new_id()}))
            .what
            .ok();
        until_true("the watch to catch up", || {
            let reached = |seen: &Seen| matches!(seen, Seen::Change { revision, .. } | Seen::Afresh { revision, .. } if *revision >= number(&last["revision"]));
            shared.history().watched.last().is_some_and(reached)
        });
        let id_of = |row: &Value| {
            let id = row["id"].as_str().unwrap().trim_start_matches(SECRET).parse().unwrap();
            assert_eq!(*row, person(id));
            id
        };
        let end = End {
            registers: numbers(&rows("registers")).collect(),
            balances: balances(&rows("accounts")),
            receipts: numbers(&rows("receipts")).map(|(id, _)| id).collect(),
            people: rows("people").iter().map(id_of).collect(),
            counter: numbers(&rows("counters")).map(|(_, count)| count as usize).sum(),
        };
        assert_eq!(*shared.surprises.lock().unwrap(), [""; 0]);
        History { end, ..self.so_far() }
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.shared.is_over.store(true, SeqCst);
        self.shared.is_watching.store(false, SeqCst);
    }
}
