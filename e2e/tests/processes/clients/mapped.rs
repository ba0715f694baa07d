//! Gets from mapped files, by all clients at once, each in a process of its own.
//!
//! | `op` | does, on `table` | answers |
//! |---|---|---|
//! | `gets` | gets `ids`, `rounds` times over; every `socketEvery`th over the socket | each row's `n`, or null, or the error's code |
//! | `getKeys` | gets `keys` of any type | the same |
//! | `putAndGet` | `count` times, puts row `id` with the next `n` from `from` on, and gets it | each `n` |
//! | `getMany` | gets `ids` in one call | the rows |

use std::os::unix::fs::FileExt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use podtable_e2e::{Dev, Reply, Sidecar, is_retired, table_manifest, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::driver::Driver;
use super::{CLIENTS, ITEMS, item};

/// Longer than any lease.
const LEASE_OVER: Duration = Duration::from_millis(2_100);
/// What version 2 adds to each `n`.
const SHIFT: i64 = 1_000_000;

/// One driver of each client, on one sidecar.
struct Pod {
    sidecar: Sidecar,
    drivers: Vec<Driver>,
}

fn gets(table: &str, ids: &[i64], rounds: usize, socket_every: usize) -> Value {
    json!({"op": "gets", "table": table, "ids": ids, "rounds": rounds, "socketEvery": socket_every})
}

impl Pod {
    fn on(dev: &Dev, sidecar: usize, retry_seconds: u32) -> Pod {
        let socket = dev.member(&format!("sidecar-{sidecar}")).socket.unwrap();
        let drivers = CLIENTS.map(|client| Driver::start(client, ("PODTABLE_SOCKET", &socket), retry_seconds));
        Pod { sidecar: dev.sidecars[sidecar].clone(), drivers: drivers.into() }
    }

    #[track_caller]
    fn all_answer(&mut self, command: &Value, expected: Value) {
        self.drivers.iter_mut().for_each(|driver| driver.order(command.clone()));
        for (client, driver) in CLIENTS.iter().zip(&mut self.drivers) {
            assert_eq!(driver.answer(), expected, "{client} at {command}");
        }
    }

    /// Waits until they do so without the socket. They must answer the same all along.
    #[track_caller]
    fn all_answer_from_the_file(&mut self, command: &Value, expected: Value) {
        until("gets that need no socket", || {
            let before = self.sidecar.gets_answered();
            self.all_answer(command, expected.clone());
            let asked = self.sidecar.gets_answered() - before;
            if asked == 0 { Ok(()) } else { Err(format!("{asked} gets were over the socket")) }
        });
    }
}

/// All that rows 1 and 2 have held, in order. They are always changed together.
struct History {
    states: Mutex<Vec<Value>>,
    /// The latest state that has been acknowledged to this pod, or seen by a reader that has finished.
    known: AtomicUsize,
}

impl History {
    /// `change` returns once the pod's sidecar has acknowledged it.
    fn step(&self, state: Value, change: impl FnOnce()) {
        let mut states = self.states.lock().unwrap();
        states.push(state);
        let number = states.len() - 1;
        drop(states);
        change();
        self.known.fetch_max(number, SeqCst);
    }

    fn last(&self) -> Value {
        self.states.lock().unwrap().last().unwrap().clone()
    }

    /// The state that the reads end in. Each must be of one that is no earlier than that of the read before, whichever row that was.
    fn check(&self, from: usize, reads: &[Value]) -> Result<usize, String> {
        let states = self.states.lock().unwrap();
        reads.iter().try_fold(from, |at, read| {
            let further = states[at..].iter().position(|state| state == read);
            further.map(|further| at + further).ok_or(format!("it read {read} after {}", states[at]))
        })
    }

    fn write_pair(&self, sidecar: &Sidecar) {
        let highest = self.states.lock().unwrap().iter().filter_map(Value::as_i64).max();
        let n = highest.unwrap_or(0) + 1;
        let ops = [1, 2].map(|id| json!({"op": "put", "table": "pairs", "row": item(id, n)}));
        let request =
            || sidecar.request(Method::POST, "/v1/txn").header("idempotency-key", n).json(&json!({"ops": ops}));
        self.step(n.into(), || drop(until("a write", || Reply::from(request()).success())));
    }
}

impl Pod {
    /// All clients read the pair for as long as `action` takes. They come back to the file afterwards.
    fn reading_during(&mut self, history: &History, what: &str, action: impl FnOnce()) {
        let is_over = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            let _stop = crate::SetOnDrop(is_over);
            for (client, driver) in CLIENTS.iter().zip(&mut self.drivers) {
                scope.spawn(move || {
                    for socket_every in [0, 0, 29].into_iter().cycle().take_while(|_| !is_over.load(SeqCst)) {
                        let from = history.known.load(SeqCst);
                        let reads = driver.ask(gets("pairs", &[1, 2, 2, 1], 50, socket_every));
                        let checked = history.check(from, reads.as_array().unwrap());
                        history
                            .known
                            .fetch_max(checked.unwrap_or_else(|wrong| panic!("{client}, {what}: {wrong}")), SeqCst);
                    }
                });
            }
            action();
        });
        self.all_answer_from_the_file(&gets("pairs", &[1, 2], 1, 0), json!([history.last(), history.last()]));
    }

    /// The same while the pair is written again and again.
    fn reading_and_writing_during(&mut self, history: &History, what: &str, action: impl FnOnce() + Send) {
        let sidecar = self.sidecar.clone();
        self.reading_during(history, what, || {
            std::thread::scope(|scope| {
                let acting = scope.spawn(action);
                while !acting.is_finished() {
                    history.write_pair(&sidecar);
                }
            });
            (0..20).for_each(|_| history.write_pair(&sidecar));
        });
    }
}

fn pairs(version: u32) -> String {
    let migration = format!("{{to: 2, up: {{'n': row.n + {SHIFT}}}, down: {{'n': row.n - {SHIFT}}}}}");
    let spec = format!("{ITEMS}, version: {version}, migrations: [{migration}]");
    table_manifest("pairs", &spec)
}

#[test]
fn the_checker_of_mapped_gets_catches_an_old_row_half_a_transaction_and_a_row_that_was_never_written() {
    let history = History { states: Mutex::new(vec![json!(1), json!(2), Value::Null, json!(3)]), known: 0.into() };
    let check = |from, reads: Value| history.check(from, reads.as_array().unwrap()).ok();
    assert_eq!(check(0, json!([1, 1, null, 3])), Some(3));
    assert_eq!(
        [check(1, json!([1])), check(0, json!([2, 1])), check(0, json!([3, null])), check(0, json!([4]))],
        [None; 4]
    );
}

#[test]
fn mapped_gets_see_own_writes_and_whole_transactions_and_never_go_back_through_faults_and_changes_of_the_table() {
    let dev = &Dev::start(&pairs(1), 1, 1);
    let sidecar = &dev.sidecars[0];
    let history = &History { states: Mutex::new(vec![Value::Null]), known: 0.into() };
    let mut pod = Pod::on(dev, 0, 60);
    pod.reading_and_writing_during(history, "at first", || {});

    let until_a_new_file = |write: &dyn Fn(i64)| {
        let first = sidecar.await_mapped_file("pairs");
        (0..200).take_while(|_| first.exists()).for_each(write);
        until_true("the file to be replaced", || !first.exists());
    };
    pod.reading_and_writing_during(history, "while the file grows", || {
        until_a_new_file(&|round| drop(sidecar.put_all("pairs", (10..210).map(|id| item(id + 200 * round, 0))).ok()));
    });
    pod.reading_and_writing_during(history, "while the file is compacted", || {
        let large = |id, n| json!({"id": id, "name": "x".repeat(50_000), "n": n});
        until_a_new_file(&|round| drop(sidecar.put_all("pairs", (10..20).map(|id| large(id, round))).ok()));
    });
    pod.reading_and_writing_during(history, "across a kill", || dev.restart(&dev.member("sidecar-0"), Signal::KILL));
    pod.reading_and_writing_during(history, "across a stop", || dev.restart(&dev.member("sidecar-0"), Signal::TERM));
    pod.reading_and_writing_during(history, "across a rebuild", || drop(dev.wipe(&dev.member("sidecar-0"))));
    pod.reading_and_writing_during(history, "across pauses", || {
        for pause in [LEASE_OVER / 4, LEASE_OVER] {
            dev.member("sidecar-0").signal(Signal::STOP);
            std::thread::sleep(pause);
            dev.member("sidecar-0").signal(Signal::CONT);
        }
    });
    pod.reading_during(history, "across clears", || {
        for _ in 0..10 {
            history.step(Value::Null, || drop(sidecar.post("/v1/tables/pairs/clear", "").ok()));
            history.write_pair(sidecar);
        }
    });
    pod.reading_during(history, "across a rollout", || {
        history.step(json!(history.last().as_i64().unwrap() + SHIFT), || {
            dev.apply(&pairs(2));
            until_true("version 2", || sidecar.get("/v1/tables/pairs").body["version"] == 2);
        });
        (0..20).for_each(|_| history.write_pair(sidecar));
    });
    pod.reading_during(history, "across a deletion", || {
        let await_status = |status| until_true("the table", || sidecar.get("/v1/tables/pairs").status == status);
        dev.unattended(|| {
            history.step(json!("unknown_table"), || {
                dev.drop_table("pairs");
                await_status(404);
            });
            history.states.lock().unwrap().push(Value::Null);
        });
        await_status(200);
        history.write_pair(sidecar);
    });
}

#[test]
fn a_mapped_get_keeps_to_its_pods_pin_through_a_rollout() {
    let mut dev = Dev::prepare(&pairs(1), 2, &[]);
    dev.arguments.push("--schema=pairs=1");
    dev.run(1);
    let history = &History { states: Mutex::new(vec![Value::Null]), known: 0.into() };
    let mut pinned = Pod::on(&dev, 0, 60);
    let other = &dev.sidecars[1];
    pinned.reading_and_writing_during(history, "at first", || {});
    pinned.reading_and_writing_during(history, "across a rollout", || {
        dev.apply(&pairs(2));
        until_true("version 2", || other.get("/v1/tables/pairs").body["version"] == 2);
    });
    let revision = other.put("/v1/tables/pairs/rows/3", item(3, SHIFT + 5)).ok()["revision"].take();
    // The hash index has version 1, and is not for a call that asks for another.
    assert_eq!(
        pinned.sidecar.speaking(2).get(&format!("/v1/tables/pairs/rows/3?after={revision}")).ok()["row"]["n"],
        SHIFT + 5
    );
    pinned.all_answer_from_the_file(&gets("pairs", &[3], 1, 0), json!([5]));
}

#[test]
fn mapped_gets_show_tentative_rows_and_no_row_that_has_expired_also_without_a_leader() {
    let buffered = format!("{ITEMS}, replication: {{mode: Available}}, flush: {{mode: Buffered}}");
    let dev = Dev::start(&(table_manifest("buffered", &buffered) + &table_manifest("strong", ITEMS)), 1, 1);
    let sidecar = &dev.sidecars[0];
    let mut pod = Pod::on(&dev, 0, 60);
    let own_writes_show = |pod: &mut Pod, table: &str, from: i64| {
        for (id, driver) in (10..).zip(&mut pod.drivers) {
            driver.order(json!({"op": "putAndGet", "table": table, "id": id, "from": from, "count": 100}));
        }
        pod.drivers.iter_mut().for_each(|driver| assert_eq!(driver.answer(), Value::from_iter(from..from + 100)));
        pod.all_answer_from_the_file(&gets(table, &[10, 14], 1, 0), json!([from + 99, from + 99]));
    };
    for table in ["buffered", "strong"] {
        pod.all_answer_from_the_file(&gets(table, &[1], 1, 0), json!([null]));
        own_writes_show(&mut pod, table, 0);
    }

    // Nobody deletes an expired row, or commits a tentative one.
    dev.member("voter-0").signal(Signal::STOP);
    own_writes_show(&mut pod, "buffered", 100);
    sidecar.delete("/v1/tables/buffered/rows/10").tentative();
    sidecar.put("/v1/tables/buffered/rows/1?ttl=1h", item(1, 1)).tentative();
    pod.all_answer_from_the_file(&gets("buffered", &[1, 10], 1, 0), json!([1, null]));
    sidecar.put("/v1/tables/buffered/rows/2?ttl=5s", item(2, 2)).tentative();
    let is_live = || sidecar.get("/v1/tables/buffered/rows/2").status == 200;
    until_true("the row to expire", || {
        let was_live = is_live();
        let read: Vec<_> =
            pod.drivers.iter_mut().map(|driver| driver.ask(gets("buffered", &[2], 1, 0))[0].take()).collect();
        assert!(was_live || read.iter().all(Value::is_null), "{read:?} after it had expired");
        assert!(!is_live() || read.iter().all(|n| *n == 2), "{read:?} before it had expired");
        !was_live
    });
    dev.member("voter-0").signal(Signal::CONT);
    dev.converge();
    pod.all_answer_from_the_file(&gets("buffered", &[1, 10, 11], 1, 0), json!([1, null, 199]));
}

#[test]
fn mapped_gets_end_soon_after_their_sidecar_hangs_or_dies() {
    let dev = Dev::start(&table_manifest("rows", ITEMS), 1, 1);
    dev.sidecars[0].put_all("rows", [item(1, 1)]).ok();
    let mut pod = Pod::on(&dev, 0, 1);
    let get = gets("rows", &[1], 1, 0);
    let sidecar = dev.member("sidecar-0");
    pod.all_answer_from_the_file(&get, json!([1]));
    sidecar.signal(Signal::STOP);
    std::thread::sleep(LEASE_OVER);
    pod.drivers.iter_mut().for_each(|driver| driver.order(get.clone()));
    assert!(!pod.drivers.iter().any(|driver| driver.answers_within(Duration::from_millis(200))));
    sidecar.signal(Signal::CONT);
    pod.drivers.iter_mut().for_each(|driver| assert_eq!(driver.answer(), json!([1])));

    pod.all_answer_from_the_file(&get, json!([1]));
    dev.unattended(|| {
        sidecar.signal(Signal::KILL);
        std::thread::sleep(LEASE_OVER);
        pod.all_answer(&get, json!(["unreachable"]));
    });
}

#[test]
fn files_are_retired_when_the_store_clock_jumps_beyond_what_their_leases_promise() {
    let dev = Dev::start(&table_manifest("rows", ITEMS), 1, 1).with_fake_clocks(1);
    let sidecar = &dev.sidecars[0];
    sidecar.put("/v1/tables/rows/rows/1", item(1, 1)).ok();
    // Until it hears from the voter, the sidecar has only its wall clock to go by.
    dev.member("voter-0").signal(Signal::STOP);
    dev.restart_shifted("sidecar-0", "-1h");
    let file = sidecar.await_mapped_file("rows");
    assert!(!is_retired(&file));
    dev.member("voter-0").signal(Signal::CONT);
    until_true("the file to be retired", || is_retired(&file));
    Pod::on(&dev, 0, 60).all_answer_from_the_file(&gets("rows", &[1], 1, 0), json!([1]));
}

#[test]
fn a_file_that_is_damaged_truncated_or_removed_gives_no_wrong_row_and_is_made_anew() {
    let dev = Dev::start(&table_manifest("rows", ITEMS), 1, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.put_all("rows", (0..300).map(|id| item(id, id))).ok();
    let ids: Vec<i64> = (0..400).collect();
    let expected: Value = ids.iter().map(|id| (*id < 300).then_some(*id)).collect();
    let mut pod = Pod::on(&dev, 0, 60);
    let pids = dev.pids();
    for harm in ["flipped", "zeroed", "cut within the records", "emptied", "removed"] {
        pod.all_answer_from_the_file(&gets("rows", &ids, 1, 0), expected.clone());
        let path = sidecar.await_mapped_file("rows");
        let file = std::fs::File::options().write(true).open(&path).unwrap();
        match harm {
            "flipped" => (100..40_000).step_by(97).try_for_each(|at| file.write_all_at(b"7", at)),
            "zeroed" => file.write_all_at(&[0; 4_096], 4_096),
            "cut within the records" => file.set_len(16_000),
            "emptied" => file.set_len(0),
            _ => std::fs::remove_file(&path),
        }
        .unwrap();
        // Python looks at a file's length once a millisecond.
        std::thread::sleep(Duration::from_millis(2));
        pod.all_answer(&gets("rows", &ids, 1, 0), expected.clone());
        until_true(&format!("the file that was {harm} to be replaced"), || {
            sidecar.mapped_file("rows").is_some_and(|new| new != path)
        });
    }
    assert_eq!(dev.pids(), pids);
}

#[test]
fn a_key_of_any_type_gives_from_the_file_what_it_does_over_the_socket() {
    // The key's fields, keys that have rows, others that spell the first of them, and keys that have none or are refused.
    let cases = json!([
        [{"k": "string"}, ["a\u{0}é😀", "", "..", "a"], [], ["b", 1, "x".repeat(9_000)]],
        [{"k": "integer"}, [-1, 0, 7], [], [8, "7", 1.5, true, [7, 7]]],
        [{"k": "bytes"}, ["AAH/AA==", ""], [], ["AA==", "not base64"]],
        [{"k": "boolean"}, [true], [], [false, 1]],
        [{"k": "float"}, [0.0, 1.5, -2.25], [-0.0, 0], [2.5, "1.5"]],
        [{"k": "timestamp"}, ["2024-02-29T12:00:00.5Z"], ["2024-02-29T13:30:00.500+01:30"], ["2024-02-29T12:00:00Z", "2023-02-29T12:00:00Z"]],
        [{"a": "string", "b": "integer"}, [["t", 1], ["", -1]], [], [["t", 2], ["t"], "t"]],
        [{"k": "string, oneOf: [a, b]"}, ["a"], [], ["b", "c"]],
    ]);
    type Case = (serde_json::Map<String, Value>, Vec<Value>, Vec<Value>, Vec<Value>);
    let cases: Vec<Case> = serde_json::from_value(cases).unwrap();
    let manifest = |(number, (key, ..)): (usize, &Case)| {
        let fields = key.iter().map(|(name, kind)| format!("{{name: {name}, type: {}}}, ", kind.as_str().unwrap()));
        let names = json!(key.keys().collect::<Vec<_>>());
        table_manifest(
            &format!("t{number}"),
            &format!("key: {names}, fields: [{}{{name: 'n', type: integer}}]", String::from_iter(fields)),
        )
    };
    let dev = Dev::start(&cases.iter().enumerate().map(manifest).collect::<String>(), 1, 1);
    let sidecar = &dev.sidecars[0];
    let mut pod = Pod::on(&dev, 0, 60);
    for (number, (_, present, spellings, others)) in cases.iter().enumerate() {
        let table = format!("t{number}");
        let path = |key: &Value| {
            let key =
                percent_encoding::utf8_percent_encode(&key.to_string(), percent_encoding::NON_ALPHANUMERIC).to_string();
            format!("/v1/tables/{table}/rows?key={key}")
        };
        (0..).zip(present).for_each(|(n, key)| drop(sidecar.put(&path(key), json!({"n": n})).ok()));
        let over_the_socket = |keys: &[Value]| -> Value {
            let outcome = |mut found: Value| match found["code"].take() {
                code if code.is_null() || code == "row_not_found" => found["row"]["n"].clone(),
                code => code,
            };
            keys.iter().map(|key| outcome(sidecar.get(&path(key)).body)).collect()
        };
        let command = |keys: &[Value]| json!({"op": "getKeys", "table": table, "keys": keys});
        pod.all_answer_from_the_file(&command(present), Value::from_iter(0..present.len()));
        pod.all_answer(&command(spellings), json!(vec![0; spellings.len()]));
        pod.all_answer(&command(others), over_the_socket(others));
    }
}

#[test]
fn a_table_that_is_not_to_be_mapped_is_read_over_the_socket_and_says_why() {
    let tables = |mapped: bool| {
        table_manifest("rows", &format!("{ITEMS}, mapped: {mapped}"))
            + &table_manifest("disk", &format!("{ITEMS}, replication: {{copies: [{{storage: Disk}}]}}"))
            + &table_manifest("elsewhere", &format!("{ITEMS}, replication: {{copies: []}}"))
            + &table_manifest("bag", &ITEMS.replace("OrderedSet", "Bag"))
    };
    let dev = Dev::start(&tables(true), 1, 1);
    let sidecar = &dev.sidecars[0];
    let mut pod = Pod::on(&dev, 0, 60);
    pod.all_answer_from_the_file(&gets("rows", &[1], 1, 0), json!([null]));
    let file = sidecar.await_mapped_file("rows");
    dev.apply(&tables(false));
    until_true("the file to go", || !file.exists());
    let reason = |table: &str| sidecar.post(&format!("/v1/tables/{table}/map"), "").ok()["reason"].take();
    assert_eq!([reason("rows"), reason("bag")], ["the table has `mapped: false`", "the table is a Bag"]);
    assert_eq!([reason("disk"), reason("elsewhere")], ["this pod does not hold the table in memory"; 2]);
    sidecar.post("/v1/tables/missing/map", "").problem(404, "unknown_table");
    for table in ["rows", "disk", "elsewhere"] {
        sidecar.put_all(table, [item(1, 1), item(3, 3)]).ok();
        pod.all_answer(&gets(table, &[1, 2], 2, 0), json!([1, null, 1, null]));
        let many = json!({"op": "getMany", "table": table, "ids": [3, 2, 1, 3]});
        pod.all_answer(&many, json!([item(3, 3), null, item(1, 1), item(3, 3)]));
    }
}

#[test]
fn todays_clients_work_with_a_sidecar_of_the_last_release_and_map_once_it_is_replaced() {
    let mut dev = Dev::prepare(&table_manifest("rows", ITEMS), 1, &[]);
    dev.begin_with_last_release(&["sidecar-0"]);
    dev.run(1);
    let mut pod = Pod::on(&dev, 0, 60);
    for driver in &mut pod.drivers {
        let read = driver.ask(json!({"op": "putAndGet", "table": "rows", "id": 1, "from": 0, "count": 20}));
        assert_eq!(read, Value::from_iter(0..20));
    }
    dev.replace("sidecar-0", podtable_e2e::Release::This);
    until("the sidecar", || dev.sidecars[0].get("/readyz").success());
    pod.all_answer_from_the_file(&gets("rows", &[1, 2], 1, 0), json!([19, null]));
}
