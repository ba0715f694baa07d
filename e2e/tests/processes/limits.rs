use std::io::{BufRead, BufReader, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Reply, manifest, table_manifest, until, until_true};
use podtable_model::limits;
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::SetOnDrop;

const THINGS: &str = "key: [id], fields: [{name: id, type: integer}, {name: v, type: any, optional: true}]";

fn elections(dev: &Dev) -> usize {
    dev.voters().iter().map(|voter| voter.log().matches("the store changed").count()).sum()
}

#[test]
fn what_real_users_bring_fits_and_more_is_refused_with_both_figures() {
    let dev = Dev::start(&table_manifest("things", THINGS), 3, 1);
    let sidecar = &dev.sidecars[0];
    let before = elections(&dev);
    let answer =
        sidecar.put_all("things", (0..limits::OPERATIONS).map(|id| json!({"id": id, "v": "x".repeat(100)}))).ok();
    assert_eq!(answer["results"].as_array().unwrap().len(), limits::OPERATIONS);
    for id in 0..17 {
        sidecar.put(&format!("/v1/tables/things/rows/{id}"), json!({"v": "x".repeat(limits::ROW_BYTES - 100)})).ok();
    }

    let too_large = |reply: podtable_e2e::Reply, actual: usize, limit: usize| {
        let detail = reply.problem(413, "too_large");
        assert!(
            detail.contains(&format!(" has {actual} ")) && detail.ends_with(&format!("the limit is {limit}")),
            "{detail}"
        );
    };
    let rows = (0..=limits::OPERATIONS).map(|id| json!({"id": id}));
    too_large(sidecar.put_all("things", rows), limits::OPERATIONS + 1, limits::OPERATIONS);
    too_large(
        sidecar.put("/v1/tables/things/rows/1", json!({"v": "x".repeat(3 << 20)})),
        (3 << 20) + 2,
        limits::ROW_BYTES,
    );
    too_large(
        sidecar.put("/v1/tables/things/rows/1", format!("{{\"v\":{}{}}}", "[".repeat(9_000), "]".repeat(9_000))),
        9_000,
        limits::NESTING,
    );
    too_large(
        sidecar.post("/v1/tables/things/query", json!({"where": " ".repeat(5_000)})),
        5_000,
        limits::EXPRESSION_BYTES,
    );
    too_large(sidecar.post("/v1/tables/things/query", json!({"limit": 10_001})), 10_001, limits::PAGE_ROWS);
    let deletes: Vec<_> = (0..17).map(|id| json!({"op": "delete", "table": "things", "key": id})).collect();
    assert!(
        sidecar
            .post("/v1/txn", json!({"ops": deletes}))
            .problem(413, "too_large")
            .ends_with(&limits::TRANSACTION_BYTES.to_string())
    );
    let scans = vec![json!({"op": "query", "table": "things", "query": {"from": 100, "fold": {}}}); 6];
    sidecar.post("/v1/txn", json!({"ops": scans})).problem(422, "over_budget");

    // Refused on its header alone, before any of the body is sent.
    let mut connection = std::net::TcpStream::connect(sidecar.url.trim_start_matches("http://")).unwrap();
    let mut answer = String::new();
    connection
        .write_all(b"POST /v1/txn HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: 99999999\r\n\r\n")
        .unwrap();
    let mut lines = BufReader::new(connection);
    while !answer.contains("the limit is") {
        let mut part = Vec::new();
        assert_ne!(lines.read_until(b'}', &mut part).unwrap(), 0, "{answer}");
        answer.push_str(std::str::from_utf8(&part).unwrap());
    }
    assert!(
        answer.contains(&format!("the request has 99999999 bytes; the limit is {}", limits::REQUEST_BYTES)),
        "{answer}"
    );

    assert_eq!(sidecar.get("/v1/tables/things?consistency=linearizable").ok()["rows"], limits::OPERATIONS);
    assert_eq!(elections(&dev), before);
}

/// As Python's `http.client` does, which reads nothing until it has sent everything.
#[test]
fn a_caller_that_sends_all_of_too_large_a_body_gets_its_refusal() {
    let dev = Dev::start(&table_manifest("things", THINGS), 1, 1);
    let mut connection = std::net::TcpStream::connect(dev.sidecars[0].url.trim_start_matches("http://")).unwrap();
    let body = " ".repeat(3 * limits::REQUEST_BYTES);
    let request = format!("POST /v1/txn HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    connection.write_all(request.as_bytes()).unwrap();
    assert!(BufReader::new(connection).lines().next().unwrap().unwrap().starts_with("HTTP/1.1 413"));
}

#[test]
fn writes_whose_callers_have_given_up_do_not_pile_up() {
    let dev = Dev::start(&table_manifest("things", THINGS), 1, 1);
    dev.member("voter-0").signal(Signal::STOP);
    let row = json!({"v": "x".repeat(2_000_000)}).to_string();
    let is_refused = AtomicBool::new(false);
    let give_up = || {
        let request = dev.sidecars[0].request(Method::PUT, "/v1/tables/things/rows/1").body(row.clone());
        let reply = Reply::from(request.timeout(Duration::from_secs(1)));
        is_refused.fetch_or(reply.text.contains("bytes are already waiting"), Ordering::SeqCst)
    };
    std::thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(|| until_true("a refusal", give_up)))));
    dev.member("voter-0").signal(Signal::CONT);
    until("a write", || dev.sidecars[0].put("/v1/tables/things/rows/1", &row).success());
}

#[test]
fn the_largest_single_writes_hold_up_no_other_table_and_cost_no_leadership() {
    let bag =
        table_manifest("bag", "type: Bag, key: [id], fields: [{name: id, type: integer}, {name: v, type: string}]");
    let dev =
        Dev::start(&[table_manifest("things", THINGS), bag, manifest("ReplicatedTopic", "news", "")].concat(), 3, 1);
    let sidecar = &dev.sidecars[0];
    // In small steps: unoptimised and on busy cores, four members take longer over a large one than a write may wait.
    for (id, rows) in [(1, 0..200_000), (2, 0..2_000)] {
        for first in rows.step_by(1_000) {
            sidecar.put_all("bag", (first..first + 1_000).map(|n| json!({"id": id, "v": format!("{n:x>90}")}))).ok();
        }
    }
    let before = elections(&dev);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = SetOnDrop(&is_done);
        scope.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                sidecar.put("/v1/tables/things/rows/1", "{}").ok();
            }
        });
        assert!(sidecar.delete("/v1/tables/bag/rows/1").problem(413, "too_large").contains("one by one"));
        sidecar.delete("/v1/tables/bag/rows/2").ok();
        let tags: Vec<String> = (0..32).map(|tag| format!("t{tag}")).collect();
        let messages = vec![json!({"body": 0, "tags": tags}); 10_000];
        let published = sidecar.post("/v1/topics/news/messages", json!({"messages": messages}));
        assert!(published.problem(413, "too_large").contains("320000 tags"));
    });
    assert_eq!(sidecar.get("/v1/tables/bag").ok()["rows"], 200_000);
    assert_eq!(elections(&dev), before);
}

#[test]
fn costly_queries_are_cut_off_and_hold_up_no_point_read() {
    let dev = Dev::start(&table_manifest("things", THINGS), 1, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.put_all("things", (0..3_000).map(|id| json!({"id": id, "v": vec![0; 300]}))).ok();
    let query = |body| sidecar.post("/v1/tables/things/query", body);
    let detail = query(json!({"where": "row.v.all(a, row.v.all(b, row.v.all(c, true)))"})).problem(422, "over_budget");
    assert!(detail.ends_with(&format!("the limit is {}", limits::EXPRESSION_COST)), "{detail}");

    let slow = "row.v.all(a, row.v.all(b, a == b)) && row.id < 0";
    std::thread::scope(|scope| {
        let fold = scope.spawn(|| query(json!({"where": slow, "fold": {}})));
        let pages = [(); 3].map(|()| scope.spawn(|| query(json!({"where": slow})).ok()));
        let mut reads = 0;
        let mut slowest = Duration::ZERO;
        while !fold.is_finished() {
            let began = Instant::now();
            sidecar.get("/v1/tables/things/rows/1").ok();
            reads += 1;
            slowest = slowest.max(began.elapsed());
            std::thread::sleep(Duration::from_millis(20));
        }
        assert!(reads > 20 && slowest < limits::PAGE_TIME, "{reads} reads, the slowest in {slowest:?}");
        assert!(fold.join().unwrap().problem(422, "over_budget").ends_with("the limit is 10s"));
        for page in pages.map(|page| page.join().unwrap()) {
            assert!(page["cutOff"] == true && page["cursor"].is_string(), "{page}");
        }
    });
}
