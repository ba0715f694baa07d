//! Flush policies, what readers see of tentative writes, and how an outbox outlives its pod.

use podtable_e2e::split::{FIELDS, available};
use podtable_e2e::{Dev, Events, Reply, Sidecar, isolated, table_manifest, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

const ROW: &str = "/v1/tables/t/rows/1";

fn waiting(sidecar: &Sidecar) -> Value {
    sidecar.get("/v1/status").ok()["outbox"]["writes"].take()
}

fn committed_rows(sidecar: &Sidecar) -> usize {
    sidecar.all_rows("t").unwrap().len()
}

#[test]
fn buffered_writes_wait_for_their_number_a_flush_or_a_stop_and_keep_their_order() {
    let dev = Dev::start(&available("t", "mode: Buffered, interval: 1h, maxWrites: 10"), 1, 2);
    let writer = &dev.sidecars[0];
    let other = &dev.sidecars[1];
    let write = |id: u64, text: &str| writer.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": text})).tentative();
    (1..=9).for_each(|version| drop(write(1, &version.to_string())));
    let read = writer.get(ROW);
    assert!(!read.headers.contains_key("etag"));
    assert_eq!(read.ok(), json!({"row": {"id": 1, "text": "9", "count": 0}, "tentative": true}));
    assert_eq!((waiting(writer), committed_rows(other)), (json!(9), 0));
    write(1, "10");
    until_true("maxWrites to send them", || other.get(ROW).body["row"]["text"] == "10");

    let increment = || {
        let request = writer.request(Method::PATCH, ROW).header("idempotency-key", "k");
        Reply::from(request.json(&json!({"increment": {"count": 1}}))).tentative()
    };
    let first = increment();
    assert_eq!(increment(), first);
    writer.post("/v1/flush", "").ok();
    assert_eq!((increment(), &writer.get(ROW).ok()["row"]["count"]), (first, &json!(1)));

    write(2, "flushed");
    let revision = writer.post("/v1/flush", "").ok()["revision"].take();
    assert_eq!(other.get(&format!("/v1/tables/t/rows/2?after={revision}")).ok()["row"]["text"], "flushed");

    write(3, "before a transaction");
    let answer = writer.post("/v1/txn", json!({"ops": [{"op": "get", "table": "t", "key": 3}]})).ok();
    assert_eq!(answer["results"][0]["row"]["text"], "before a transaction");
    write(4, "before a linearizable read");
    assert!(writer.get("/v1/tables/t/rows/4?consistency=linearizable").ok()["revision"].is_u64());

    write(5, "before a stop");
    let member = dev.member("sidecar-0");
    member.signal(Signal::TERM);
    until_true("the sidecar to end", || !member.is_running());
    assert_eq!((committed_rows(other), other.conflicts("t").len()), (5, 0));

    dev.apply(&available("t", "mode: Buffered, interval: 300ms"));
    until_true("the new interval", || other.get("/v1/tables/t").ok()["schema"]["flush"]["interval"] == "300ms");
    other.put("/v1/tables/t/rows/6", "{}").tentative();
    until_true("the interval to send it", || waiting(other) == 0);
}

#[test]
fn with_a_majority_an_available_table_answers_like_a_strong_one() {
    let dev = Dev::start(&available("t", ""), 1, 2);
    let one = &dev.sidecars[0];
    let other = &dev.sidecars[1];
    one.patch(ROW, json!({"set": {"text": "x"}})).problem(404, "row_not_found");
    let increment = |sidecar: &Sidecar, by: u64| {
        Reply::from(
            sidecar
                .request(Method::PATCH, ROW)
                .header("idempotency-key", "k")
                .json(&json!({"increment": {"count": by}})),
        )
    };
    let first = increment(one, 2).ok();
    assert_eq!((increment(other, 2).ok(), &first["row"]["count"]), (first.clone(), &json!(2)));
    increment(other, 3).problem(422, "idempotency_mismatch");
    let stale = one.request(Method::PUT, ROW).header("if-match", "\"1\"").body("{}");
    Reply::from(stale).problem(412, "precondition_failed");
    assert_eq!(one.get(ROW).ok()["revision"], first["revision"]);
    one.delete(ROW).ok();
    assert_eq!(committed_rows(other), 0);
}

#[test]
fn queries_indexes_and_watches_show_tentative_writes_until_they_are_withdrawn() {
    isolated(|network| {
        let spec = format!(
            "{FIELDS}, indexes: [{{name: by-text, fields: [text]}}], replication: {{mode: Available}}, flush: {{onSplit: KeepMajority}}"
        );
        let bag = "type: Bag, key: [id], fields: [{name: id, type: integer}, {name: tag, type: string}], replication: {mode: Available}";
        let dev = Dev::start(&(table_manifest("t", &spec) + &table_manifest("tags", bag)), 1, 1);
        let sidecar = &dev.sidecars[0];
        sidecar.put_all("t", [json!({"id": 1, "text": "a"}), json!({"id": 2, "text": "b"})]).ok();
        sidecar.put("/v1/tables/tags/rows/1", json!({"tag": "old"})).ok();
        let watch =
            |parameters: &str| Events::open(sidecar.request(Method::GET, &format!("/v1/tables/t/watch{parameters}")));
        let mut all = watch("");
        let mut committed = watch("?tentative=false");
        let mut next =
            || all.next().map(|event| (event.name, event.id, event.data["changes"][0]["new"]["text"].clone())).unwrap();

        network.split(&dev, &[&["sidecar-0"], &["voter-0"]]);
        // The sidecar has not noticed yet, so this one waits for the quorum first.
        sidecar.put(ROW, json!({"text": "c"})).tentative();
        assert_eq!(next(), ("tentative".into(), None, json!("c")));
        let query = |body: Value| sidecar.post("/v1/tables/t/query", body).ok();
        let by_text = query(json!({"index": "by-text", "keysOnly": true, "check": true}));
        assert_eq!((&by_text["keys"], &by_text["tentative"]), (&json!([2, 1]), &json!(true)));
        assert_eq!(query(json!({"match": {"text": "a"}}))["rows"], json!([]));
        let late = watch("?initial=true").take(3).map(|event| event.name).collect::<Vec<_>>();
        assert_eq!(late, ["rows", "ready", "tentative"]);

        sidecar.delete("/v1/tables/tags/rows/1").tentative();
        sidecar.put("/v1/tables/tags/rows/1", json!({"tag": "new"})).tentative();
        assert_eq!(
            sidecar.get("/v1/tables/tags/rows/1").ok(),
            json!({"rows": [{"id": 1, "tag": "new"}], "tentative": true})
        );
        let conditional = sidecar.request(Method::PUT, ROW).header("if-match", "*").body("{}");
        assert!(Reply::from(conditional).problem(503, "unavailable").contains("needs the quorum"));
        sidecar.post("/v1/flush?wait=10ms", "").problem(503, "unavailable");

        network.heal();
        assert_eq!(next(), ("withdrawn".into(), None, json!("a")));
        dev.converge();
        assert_eq!(sidecar.all_rows("tags").unwrap(), [json!({"id": 1, "tag": "new"})]);
        sidecar
            .post("/v1/txn", json!({"checks": [{"table": "t", "query": by_text["check"]}]}))
            .problem(409, "conflict");
        let revision = sidecar.put(ROW, json!({"text": "d"})).ok()["revision"].as_u64();
        assert_eq!((next(), committed.next().unwrap().id), (("change".into(), revision, json!("d")), revision));
    });
}

#[test]
fn a_full_outbox_pushes_back_and_loses_nothing() {
    isolated(|network| {
        let dev = Dev::start_with(&available("t", "mode: Local"), 1, 1, &[("PODTABLE_MEMORY_LIMIT", 64 << 20)]);
        let sidecar = &dev.sidecars[0];
        network.cut_off(&dev, &["sidecar-0"]);
        let write = |id: usize| sidecar.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": "x".repeat(100_000)}));
        let taken = (0..1_000).take_while(|id| write(*id).status == 202).count();
        assert!(write(taken).problem(429, "overloaded").contains(&format!("{taken} writes")));
        dev.restart(&dev.member("sidecar-0"), Signal::KILL);
        network.heal();
        dev.converge();
        assert_eq!(committed_rows(sidecar), taken);
        write(taken).tentative();
    });
}

#[test]
fn an_island_reads_its_own_writes_and_survives_losing_pods() {
    isolated(|network| {
        let dev = Dev::start(&available("t", "mode: Local"), 1, 3);
        let [first, second, third] = &dev.sidecars[..] else { panic!() };
        let count = |sidecar: &Sidecar| {
            sidecar.patch(ROW, json!({"increment": {"count": 1}})).tentative()["row"]["count"].take()
        };
        dev.acquaint();
        network.cut_off(&dev, &["sidecar-0", "sidecar-1"]);
        count(first);
        until("the peer to have it", || second.get(ROW).success());
        dev.wipe(&dev.member("sidecar-0"));
        assert_eq!(count(second), 2);

        // The second is alone when it must stop.
        network.cut_off(&dev, &["sidecar-1"]);
        let member = dev.member("sidecar-1");
        dev.restart(&member, Signal::TERM);
        assert!(member.log().contains(
            r#"stopping with 2 acknowledged writes that are not committed, and no peer to take them: 2 to \"t\""#
        ));

        // Now it reaches a peer, but no voter.
        until("the sidecar to serve", || second.get("/readyz").success());
        assert_eq!(count(second), 3);
        network.split(&dev, &[&["sidecar-1"], &["voter-0"]]);
        dev.restart(&dev.member("sidecar-1"), Signal::TERM);
        assert!(member.log().contains("handed the outbox to a peer"));
        dev.wipe(&dev.member("sidecar-1"));
        third.post("/v1/flush", "").ok();
        assert_eq!(third.get(&format!("{ROW}?consistency=linearizable")).ok()["row"]["count"], 3);
    });
}

#[test]
fn writes_accepted_for_a_store_that_has_been_deleted_end_in_its_successors_conflict_log() {
    isolated(|network| {
        let mut dev = Dev::start(&available("t", "mode: Local"), 1, 1);
        let sidecar = dev.sidecars[0].clone();
        let backup = dev.folder.path().join("backup");
        sidecar.put(ROW, json!({"text": "backed up"})).tentative();
        dev.converge();
        dev.cli(&format!("backup {}", backup.display())).unwrap();
        network.cut_off(&dev, &["sidecar-0"]);
        [1, 2]
            .iter()
            .for_each(|id| drop(sidecar.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": "late"})).tentative()));

        dev.stop(Signal::KILL);
        ["voter-0", "authority"].iter().for_each(|name| std::fs::remove_dir_all(dev.data().join(name)).unwrap());
        network.heal();
        dev.run(1);
        dev.converge();
        dev.cli(&format!("restore {}", backup.display())).unwrap();
        assert_eq!(sidecar.all_rows("t").unwrap(), [json!({"id": 1, "text": "backed up", "count": 0})]);
        let kept: Vec<Value> =
            sidecar.conflicts("t").iter().map(|entry| json!([entry["key"], entry["lost"]["text"]])).collect();
        assert_eq!(kept, [json!([1, "late"]), json!([2, "late"])]);
    });
}

#[test]
fn a_watch_never_goes_back_behind_a_buffered_write_that_it_has_shown() {
    let dev = Dev::start(&available("t", "mode: Buffered, interval: 20ms"), 1, 1);
    let sidecar = &dev.sidecars[0];
    let events = Events::open(sidecar.request(Method::GET, "/v1/tables/t/watch"));
    (1..=500).for_each(|count| drop(sidecar.put(ROW, json!({"count": count})).tentative()));
    sidecar.post("/v1/flush", "").ok();
    let last = sidecar.post("/v1/txn", json!({"ops": [{"op": "put", "table": "t", "row": {"id": 1, "count": 501}}]}));
    let last = last.ok()["revision"].as_u64();
    let mut shown = Vec::new();
    let mut committed = Vec::new();
    for event in events {
        let counts = |list: &str| {
            let changes = event.data[list].as_array().into_iter().flatten();
            changes.map(|change| change["new"]["count"].as_u64().unwrap()).collect::<Vec<_>>()
        };
        shown.extend(counts("changes"));
        committed
            .extend([counts("changes"), counts("covered")].concat().into_iter().filter(|_| event.name == "change"));
        if event.id == last {
            break;
        }
    }
    assert!(shown.is_sorted() && shown.last() == Some(&501), "{shown:?}");
    assert!(committed.into_iter().eq(1..=501), "each committed change is still told");
}
