//! One set of scenarios for every client. Each client has a driver, which takes a JSON command a line and answers with a line.
//!
//! | `op` | does, on `table` | answers |
//! |---|---|---|
//! | `put`, `delete` | writes `row`, if it has `revision`; deletes `id` | the revision |
//! | `get`, `increment` | reads `id`; adds one to its `n` | the row; `n` |
//! | `query` | reads from `id` on, three rows at a time | the rows |
//! | `transfer` | in a transaction, moves one from `id` to row 0 and queues a job | the total that it saw, or "empty" |
//! | `watch` | watches after `revision`, or with the first rows | the first `count` operations and keys |
//! | `publish`, `follow` | uses the topic `news`, following after the id `revision` | the id; the first `count` bodies |
//! | `enqueue`, `work` | uses the queue `jobs`, until "last"; "flaky" fails once, and "slow" outlasts its lease | the id; bodies and deliveries |
//! | `cache`, `cachedPut`, `cachedDelete`, `cachedGet` | uses a cached table | its size; the cached row; also whether it is stale |

/// Makes a test for each client of the `run` that is in scope.
macro_rules! for_each_client {
    ($($client:ident),*) => { $(#[test] fn $client() { run(stringify!($client)); })* };
}

mod driver;
mod forks;
mod mapped;
mod tables;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use podtable_e2e::{Dev, Release, Sidecar, manifest, table_manifest, until, until_true};
use rustix::process::Signal;
use serde_json::{Value, json};

use self::driver::{Driver, Relay};

const CLIENTS: [&str; 5] = ["rust", "python_sync", "python_async", "typescript", "go"];
const ITEMS: &str = "type: OrderedSet, key: [id], fields: [{name: id, type: integer}, {name: name, type: string, default: ''}, {name: 'n', type: integer, default: 0}]";
const AWKWARD: &str = "é\u{2028}\n\"<&>\\ 12345678901234567890 😀";

struct Scene {
    client: &'static str,
    dev: Dev,
    /// Of another pod than the driver's.
    other: Sidecar,
    relay: Arc<Relay>,
    url: String,
    driver: Driver,
}

fn item(id: i64, n: i64) -> Value {
    json!({"id": id, "name": AWKWARD, "n": n})
}

fn manifests() -> String {
    ["rows", "retried", "bank", "watched"].map(|name| table_manifest(name, ITEMS)).concat()
        + &table_manifest("cached", &format!("{ITEMS}, replication: {{mode: Available}}, flush: {{mode: Buffered}}"))
        + &manifest("ReplicatedQueue", "jobs", "")
        + &manifest("ReplicatedTopic", "news", "")
}

fn run(client: &'static str) {
    let mut scene = Scene::start(client, &manifests());
    for scenario in [
        rows_are_exact,
        lost_answers_are_asked_for_again,
        a_worker_sees_each_job_through,
        transactions_start_again,
        streams_resume,
        a_cached_table_keeps_up,
        a_socket_works,
    ] {
        scenario(&mut scene);
    }
}

for_each_client!(rust, python_sync, python_async, typescript, go);

#[test]
fn the_last_releases_clients_work_with_todays_sidecar() {
    for client in CLIENTS {
        let mut scene = Scene::start(client, &manifests());
        scene.driver = Driver::of_release(Release::Last, client, ("PODTABLE_URL", &scene.url), 30);
        // So that their gets go through the hash index.
        scene.dev.sidecars[0].await_mapped_file("rows");
        rows_are_exact(&mut scene);
        transactions_start_again(&mut scene);
    }
}

fn rows_are_exact(Scene { driver, other, .. }: &mut Scene) {
    let ids = [i64::MIN, -1, 0, 1, 2, 3, (1 << 53) + 1, i64::MAX];
    for id in ids {
        assert!(driver.ask(json!({"op": "put", "table": "rows", "row": item(id, id), "revision": 0})).is_u64());
        assert_eq!(driver.ask(json!({"op": "get", "table": "rows", "id": id})), item(id, id));
    }
    assert_eq!(other.all_rows("rows").unwrap(), ids.map(|id| item(id, id)));
    assert_eq!(driver.ask(json!({"op": "query", "table": "rows", "id": 0})), json!(ids.map(|id| item(id, id))[2..]));
    assert_eq!(driver.ask(json!({"op": "increment", "table": "rows", "id": ids[6]})), ids[6] + 1);
    assert_eq!(driver.ask(json!({"op": "increment", "table": "rows", "id": i64::MAX}))["error"], "out_of_range");
    assert_eq!(
        driver.ask(json!({"op": "put", "table": "rows", "row": item(1, 0), "revision": 0}))["error"],
        "precondition_failed"
    );
    assert!(driver.ask(json!({"op": "delete", "table": "rows", "id": 1})).is_u64());
    assert_eq!(driver.ask(json!({"op": "get", "table": "rows", "id": 1})), Value::Null);
    assert_eq!(driver.ask(json!({"op": "get", "table": "no/such", "id": 1}))["error"], "unknown_table");
}

fn lost_answers_are_asked_for_again(Scene { client, driver, relay, dev, url, .. }: &mut Scene) {
    let increment = || json!({"op": "increment", "table": "retried", "id": 1});
    relay.answers_to_lose.store(3, SeqCst);
    assert_eq!((driver.ask(increment()), relay.answers_to_lose.load(SeqCst)), (json!(1), 0));
    dev.member("voter-0").signal(Signal::KILL);
    assert_eq!(driver.ask(increment()), 2);

    relay.answers_to_lose.store(usize::MAX, SeqCst);
    assert_eq!(Driver::start(client, ("PODTABLE_URL", url), 1).ask(increment())["error"], "outcome_unknown");
    relay.answers_to_lose.store(0, SeqCst);
    assert_eq!(driver.ask(increment()), 4);
    assert_eq!(
        Driver::start(client, ("PODTABLE_SOCKET", "/nowhere/podtable.sock"), 1).ask(increment())["error"],
        "unreachable"
    );
}

fn a_worker_sees_each_job_through(Scene { driver, other, .. }: &mut Scene) {
    for body in ["flaky", "slow", "plain"] {
        assert!(driver.ask(json!({"op": "enqueue", "body": body})).is_i64());
    }
    driver.order(json!({"op": "work"}));
    until_true("the queue to be empty", || {
        other.get("/v1/tables/queue:jobs?consistency=linearizable").ok()["rows"] == 0
    });
    other.post("/v1/queues/jobs/messages", json!({"body": "last"})).ok();
    assert_eq!(driver.answer(), json!([["flaky", 1], ["slow", 1], ["plain", 1], ["flaky", 2], ["last", 1]]));
    other.post("/v1/queues/jobs/purge", "").ok();
}

fn transactions_start_again(Scene { client, driver, other, .. }: &mut Scene) {
    other.put_all("bank", [item(0, 0), item(1, 20)]).ok();
    let mut drivers = [driver, &mut Driver::start(client, ("PODTABLE_URL", &other.url), 30)];
    drivers[1].ask(json!({"op": "get", "table": "bank", "id": 1}));
    let mut answers = Vec::new();
    for _ in 0..12 {
        drivers.iter_mut().for_each(|driver| driver.order(json!({"op": "transfer", "table": "bank", "id": 1})));
        answers.extend(drivers.iter_mut().map(|driver| driver.answer()));
    }
    assert_eq!(answers, [vec![json!(20); 20], vec![json!("empty"); 4]].concat());
    assert_eq!(other.all_rows("bank").unwrap(), [item(0, 20), item(1, 0)]);
    assert_eq!(other.get("/v1/queues/jobs").ok()["waiting"], 20);
}

impl Scene {
    fn start(client: &'static str, manifests: &str) -> Scene {
        let dev = Dev::start_with(manifests, 1, 2, &[("PODTABLE_HISTORY_BYTES", 64 << 10)]);
        let (relay, url) = Relay::to(&dev.sidecars[0].url);
        let driver = Driver::start(client, ("PODTABLE_URL", &url), 30);
        Scene { client, other: dev.sidecars[1].clone(), dev, relay, driver, url }
    }

    /// Returns once the driver has a new stream.
    fn streaming(&mut self, cause: impl FnOnce(&mut Scene)) {
        let before = self.relay.streams.load(SeqCst);
        cause(self);
        until_true("a stream to begin", || self.relay.streams.load(SeqCst) > before);
    }
}

fn streams_resume(scene: &mut Scene) {
    let other = scene.other.clone();
    let put = |id: i64| other.post("/v1/tables/watched/rows", item(id, 0)).ok()["revision"].take();
    let first = put(0);
    let expected = (1..=6).map(|id| json!(["put", id])).collect::<Value>();
    scene.streaming(|scene| {
        scene.driver.order(json!({"op": "watch", "table": "watched", "revision": first, "count": 6}))
    });
    for id in 1..=5 {
        put(id);
        scene.streaming(
            |scene| if id == 3 { scene.dev.member("sidecar-0").signal(Signal::KILL) } else { scene.relay.cut() },
        );
    }
    put(6);
    assert_eq!(scene.driver.answer(), expected);
    assert_eq!(
        scene.driver.ask(json!({"op": "watch", "table": "watched", "count": 3})),
        json!([["clear", null], ["put", 0], ["put", 1]])
    );

    assert_eq!(scene.driver.ask(json!({"op": "publish", "body": "before"})), 1);
    scene.streaming(|scene| scene.driver.order(json!({"op": "follow", "revision": 1, "count": 3})));
    for (body, tag) in [("one", "a"), ("other", "b"), (AWKWARD, "a")] {
        other.post("/v1/topics/news/messages", json!({"body": body, "tags": [tag]})).ok();
        scene.streaming(|scene| scene.relay.cut());
    }
    other.post("/v1/topics/news/messages", json!({"body": "three", "tags": ["a"]})).ok();
    assert_eq!(scene.driver.answer(), json!(["one", AWKWARD, "three"]));
    assert_eq!(scene.driver.ask(json!({"op": "follow", "revision": 99, "count": 1}))["error"], "history_gone");
}

fn a_cached_table_keeps_up(Scene { driver, other, relay, dev, .. }: &mut Scene) {
    let revision = other.put_all("cached", (100..1_100).map(|id| item(id, 0))).ok()["revision"].take();
    dev.sidecars[0].get(&format!("/v1/tables/cached?after={revision}")).ok();
    assert_eq!(driver.ask(json!({"op": "cache", "table": "cached"})), 1_000);
    let write = |driver: &mut Driver, n: i64| {
        assert_eq!(driver.ask(json!({"op": "cachedPut", "row": item(i64::MAX, n)})), item(i64::MAX, n));
        assert_eq!(driver.ask(json!({"op": "cachedDelete", "id": 100 + n})), Value::Null);
    };
    let expect = |driver: &mut Driver, id: i64, row: Value, stale: bool| {
        let wanted = json!({"row": row, "stale": stale});
        until("the cached row", || {
            Some(driver.ask(json!({"op": "cachedGet", "id": id}))).filter(|found| *found != wanted).map_or(Ok(()), Err)
        });
    };
    let busy = &dev.sidecars[0];
    let is_over = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = crate::SetOnDrop(is_over);
        for id in 2..5 {
            scope.spawn(move || {
                while !is_over.load(SeqCst) {
                    busy.post("/v1/tables/rows/rows", item(id, id)).ok();
                }
            });
        }
        (0..20).for_each(|n| write(driver, n));
    });
    other.put_all("cached", [item(1, 1)]).ok();
    expect(driver, 1, item(1, 1), false);

    dev.member("voter-0").signal(Signal::STOP);
    expect(driver, 1, item(1, 1), true);
    write(driver, 20);
    dev.member("voter-0").signal(Signal::CONT);
    expect(driver, i64::MAX, item(i64::MAX, 20), false);

    relay.is_down.store(true, SeqCst);
    relay.cut();
    other.delete("/v1/tables/cached/rows/1").tentative();
    expect(driver, 1, item(1, 1), true);
    relay.is_down.store(false, SeqCst);
    expect(driver, 1, Value::Null, false);
}

fn a_socket_works(Scene { client, dev, .. }: &mut Scene) {
    let socket = dev.folder.path().join("podtable.sock").display().to_string();
    let (_process, sidecar) = dev.new_sidecar(&[format!("--socket={socket}")]);
    until("the sidecar", || sidecar.get("/readyz").success());
    assert_eq!(
        Driver::start(client, ("PODTABLE_SOCKET", &socket), 30).ask(json!({"op": "get", "table": "rows", "id": 2})),
        item(2, 2)
    );
}
