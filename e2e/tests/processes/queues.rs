use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Reply, Sidecar, manifest, until, until_true};
use rustix::process::Signal;
use serde_json::{Value, json};

fn start(spec: &str, voters: usize, sidecars: u16) -> Dev {
    Dev::start(&(manifest("ReplicatedQueue", "q", spec) + &crate::ledger()), voters, sidecars)
}

fn call(sidecar: &Sidecar, route: &str, body: Value) -> Reply {
    sidecar.post(&format!("/v1/queues/q/{route}"), body)
}

fn take(sidecar: &Sidecar, options: Value) -> Vec<Value> {
    serde_json::from_value(call(sidecar, "take", options).ok()["messages"].take()).unwrap()
}

fn bodies(messages: &Value) -> Value {
    messages.as_array().unwrap().iter().map(|message| message["body"].clone()).collect()
}

fn listed(sidecar: &Sidecar, parameters: &str) -> Value {
    bodies(&sidecar.get(&format!("/v1/queues/q/messages?{parameters}")).ok()["messages"])
}

#[test]
fn messages_keep_their_order_from_either_end_and_can_be_looked_at() {
    let dev = start("", 1, 1);
    let sidecar = &dev.sidecars[0];
    let several = json!({"messages": [{"body": "b"}, {"body": null}, {"body": {"d": [1]}}]});
    assert_eq!(call(sidecar, "messages", several).ok()["ids"], json!([1, 2, 3]));
    assert_eq!(call(sidecar, "messages", json!({"body": "a", "front": true})).ok()["id"], 4);
    call(sidecar, "messages", json!({"body": "later", "delay": "1h"})).ok();
    assert_eq!(listed(sidecar, ""), json!(["a", "b", null, {"d": [1]}]));
    assert_eq!(
        (listed(sidecar, "state=delayed"), listed(sidecar, "from=back&limit=1")),
        (json!(["later"]), json!([{"d": [1]}]))
    );
    let cursor = sidecar.get("/v1/queues/q/messages?limit=3").ok()["cursor"].take();
    assert_eq!(listed(sidecar, &format!("cursor={}", cursor.as_str().unwrap())), json!([{"d": [1]}]));
    assert_eq!(bodies(&sidecar.get("/v1/queues/q/peek").ok()["messages"]), json!(["a"]));

    let last = take(sidecar, json!({"from": "back"})).remove(0);
    let first = take(sidecar, json!({})).remove(0);
    assert_eq!((&last["id"], &first["body"], &first["deliveries"]), (&json!(3), &json!("a"), &json!(1)));
    assert_eq!(sidecar.get("/v1/queues/q/messages/4").ok()["state"], "inFlight");
    call(sidecar, "reject", json!({"receipt": first["receipt"]})).ok();
    call(sidecar, "ack", json!({"receipt": first["receipt"]})).problem(409, "conflict");
    let acked = call(sidecar, "ack", json!({"receipts": [first["receipt"], last["receipt"]]})).ok();
    assert_eq!(acked["stale"], json!([first["receipt"]]));
    sidecar.get("/v1/queues/q/messages/3").problem(404, "not_found");
    assert_eq!(sidecar.delete("/v1/queues/q/messages/2").ok()["count"], 1);
    assert_eq!(listed(sidecar, ""), json!(["b", "a"]));

    let counts =
        || ["waiting", "inFlight", "delayed"].map(|state| sidecar.get("/v1/queues/q").ok()[state].as_u64().unwrap());
    call(sidecar, "messages", json!({"messages": vec![json!({"body": 0}); 2_500]})).ok();
    assert_eq!(counts(), [2_502, 0, 1]);
    let purge = || {
        let request = sidecar.request(reqwest::Method::POST, "/v1/queues/q/purge").header("idempotency-key", "once");
        Reply::from(request.body(r#"{"state": "waiting"}"#)).ok()["count"].take()
    };
    assert_eq!((purge(), counts()), (json!(2_502), [0, 0, 1]));
    call(sidecar, "messages", json!({"body": 0})).ok();
    assert_eq!((purge(), counts()), (json!(2_502), [1, 0, 1]), "a repeat spares what has come since");
    call(sidecar, "purge", json!({})).ok();
    assert_eq!((counts(), take(sidecar, json!({}))), ([0, 0, 0], vec![]));
    assert_eq!(call(sidecar, "messages", json!({"body": 0})).ok()["id"], 2_507, "no id is used twice");
    assert_eq!(take(sidecar, json!({})).len(), 1);

    assert_eq!(sidecar.get("/v1/queues/other").problem(404, "unknown_table"), r#"there is no queue "other""#);
    sidecar.delete("/v1/tables/queue:q/rows/1").problem(403, "forbidden");
    for (route, body) in
        [("take", json!({"max": 0})), ("ack", json!({"receipt": "x"})), ("messages", json!({"bdoy": 1}))]
    {
        call(sidecar, route, body).problem(400, "malformed");
    }
}

#[test]
fn a_message_that_keeps_coming_back_is_dead_until_it_is_redriven() {
    let dev = start(
        "visibilityTimeout: 200ms, maxDeliveries: 2, onAck: Mark, retention: 3s, fields: [{name: to, type: string}]",
        1,
        2,
    );
    let sidecar = &dev.sidecars[0];
    let other = &dev.sidecars[1];
    assert!(call(sidecar, "messages", json!({"body": {"to": 7}})).problem(422, "schema_mismatch").contains(r#""to""#));
    let began = Instant::now();
    call(other, "messages", json!({"body": {"to": "ada"}, "delay": "500ms"})).ok();
    let first = take(sidecar, json!({"wait": "30s"})).remove(0);
    assert!(began.elapsed() >= Duration::from_millis(490));
    assert_eq!(take(sidecar, json!({"wait": "30s"}))[0]["deliveries"], 2);
    call(sidecar, "ack", json!({"receipt": first["receipt"]})).problem(409, "conflict");
    until_true("the dead letter", || listed(other, "state=dead") == json!([{"to": "ada"}]));

    assert_eq!(call(other, "redrive", json!({})).ok()["count"], 1);
    let again = take(sidecar, json!({"visibilityTimeout": "3s"})).remove(0);
    call(sidecar, "extend", json!({"receipt": again["receipt"], "visibilityTimeout": "1h"})).ok();
    assert!(take(other, json!({"wait": "3500ms"})).is_empty());
    call(other, "ack", json!({"receipt": again["receipt"], "status": "sent"})).ok();
    let marked = other.get("/v1/queues/q/messages/1").ok();
    assert_eq!((&marked["state"], &marked["status"]), (&json!("acked"), &json!("sent")));
    until_true("the retention to end", || other.get("/v1/queues/q").ok()["acked"] == 0);
    dev.converge();
}

#[test]
fn a_waiting_consumer_costs_nothing_until_a_message_wakes_it() {
    let dev = start("", 1, 2);
    let log_end = || dev.statuses().unwrap()[0].last_log;
    std::thread::scope(|scope| {
        let consumers: Vec<_> =
            (0..4).map(|_| scope.spawn(|| take(&dev.sidecars[0], json!({"wait": "30s"})))).collect();
        until_true("the log to stand still", || {
            let before = log_end();
            std::thread::sleep(Duration::from_millis(700));
            log_end() == before
        });
        (0..4).for_each(|body| drop(call(&dev.sidecars[1], "messages", json!({"body": body})).ok()));
        let ids: BTreeSet<_> =
            consumers.into_iter().map(|consumer| consumer.join().unwrap()[0]["id"].as_i64().unwrap()).collect();
        assert_eq!(ids, (1..=4).collect());
    });
}

#[test]
fn adding_and_acking_are_part_of_a_transaction() {
    let dev = start("", 1, 1);
    let sidecar = &dev.sidecars[0];
    let put = |text: &str| json!({"op": "put", "table": "ledger", "row": {"id": 1, "text": text}});
    let enqueue = json!({"op": "enqueue", "queue": "q", "body": 1});
    let failing = json!({"op": "patch", "table": "ledger", "key": 2, "set": {"text": "absent"}});
    sidecar.post("/v1/txn", json!({"ops": [enqueue, failing]})).problem(404, "row_not_found");
    assert_eq!(sidecar.post("/v1/txn", json!({"ops": [put("queued"), enqueue]})).ok()["results"][1], json!({"id": 1}));

    let ack = json!({"op": "ack", "queue": "q", "receipt": take(sidecar, json!({"max": 9})).pop().unwrap()["receipt"]});
    sidecar.post("/v1/txn", json!({"ops": [ack, failing]})).problem(404, "row_not_found");
    sidecar.post("/v1/txn", json!({"ops": [put("done"), ack]})).ok();
    sidecar.post("/v1/txn", json!({"ops": [put("done twice"), ack]})).problem(409, "conflict");
    assert_eq!(sidecar.get("/v1/tables/ledger/rows/1").ok()["row"]["text"], "done");
    assert_eq!(sidecar.get("/v1/queues/q").ok()["inFlight"], 0);
}

const TIMEOUT: Duration = Duration::from_secs(1);
/// The store's time is the leader's, which a new leader takes up to within the network's delay.
const CLOCK_SLACK: Duration = Duration::from_millis(100);

/// A message was taken at some moment between the first two times.
struct Delivery {
    asked: Instant,
    answered: Instant,
    number: u64,
    is_acked: bool,
}

fn consume(sidecar: &Sidecar, stop: &AtomicBool, history: &Mutex<BTreeMap<u64, Vec<Delivery>>>) {
    while !stop.load(Ordering::SeqCst) {
        let asked = Instant::now();
        let Ok(taken) = call(sidecar, "take", json!({"max": 3, "wait": "50ms"})).success() else {
            std::thread::sleep(Duration::from_millis(50));
            continue;
        };
        let answered = Instant::now();
        for message in taken["messages"].as_array().unwrap() {
            let body = message["body"].as_u64().unwrap();
            let number = message["deliveries"].as_u64().unwrap();
            // Its consumer dies with it.
            let is_dropped = body % 7 == 0 && number == 1;
            let is_acked = !is_dropped && call(sidecar, "ack", json!({"receipt": message["receipt"]})).status == 200;
            history.lock().unwrap().entry(body).or_default().push(Delivery { asked, answered, number, is_acked });
        }
    }
}

/// Returns the bodies that were acknowledged.
fn produce(sidecar: &Sidecar, first: u64, stop: &AtomicBool) -> Vec<u64> {
    let add = |body: &u64| {
        std::thread::sleep(Duration::from_millis(20));
        call(sidecar, "messages", json!({"body": body})).status == 200
    };
    (first..).take_while(|_| !stop.load(Ordering::SeqCst)).filter(add).collect()
}

#[test]
fn every_message_is_held_by_one_consumer_at_a_time_while_leaders_and_consumers_die() {
    let dev = start(&format!("visibilityTimeout: {TIMEOUT:?}"), 3, 3);
    let history = &Mutex::default();
    let stop_producing = &AtomicBool::new(false);
    let stop = &AtomicBool::new(false);
    let added: Vec<u64> = std::thread::scope(|scope| {
        let _guards = [crate::SetOnDrop(stop_producing), crate::SetOnDrop(stop)];
        let mut producers = Vec::new();
        for (at, sidecar) in (0..).zip(&dev.sidecars) {
            producers.push(scope.spawn(move || produce(sidecar, at << 32, stop_producing)));
            (0..2).for_each(|_| drop(scope.spawn(move || consume(sidecar, stop, history))));
        }
        let await_progress = || {
            let before = history.lock().unwrap().len();
            until_true("more deliveries", || history.lock().unwrap().len() > before + 60);
        };
        for round in 0..3 {
            await_progress();
            dev.restart(&dev.leader().0, Signal::KILL);
            await_progress();
            dev.restart(&dev.member(&format!("sidecar-{round}")), Signal::KILL);
        }
        stop_producing.store(true, Ordering::SeqCst);
        let added = producers.into_iter().flat_map(|producer| producer.join().unwrap()).collect();
        until("the queue to drain", || {
            let counts = dev.sidecars[0].get("/v1/queues/q?consistency=linearizable").success()?;
            if counts["waiting"] == 0 && counts["inFlight"] == 0 { Ok(()) } else { Err(counts.to_string()) }
        });
        added
    });
    let mut history = history.lock().unwrap();
    assert_eq!(added.iter().find(|body| !history.contains_key(body)), None, "it was never delivered");
    for (body, deliveries) in history.iter_mut() {
        deliveries.sort_by_key(|delivery| delivery.number);
        for [earlier, later] in deliveries.array_windows() {
            assert!(!earlier.is_acked, "{body} came back after its ack");
            assert!(
                earlier.number < later.number && earlier.asked + TIMEOUT <= later.answered + CLOCK_SLACK,
                "{body} was held twice"
            );
        }
    }
    assert!(history.values().filter(|deliveries| deliveries.len() > 1).count() > 30);
    dev.converge();
}
