//! A small store with something of every kind. `e2e/formats` holds it as earlier releases wrote it, so it may only be added to.

use podtable_e2e::{Dev, Sidecar, manifest, people, table_manifest};
use serde_json::json;

pub fn manifests(people: &str) -> String {
    [
        format!("{people}---\n{}", crate::USERS),
        table_manifest("tags", "type: Bag, key: [id], fields: [{name: id, type: string}, {name: tag, type: string}], replication: {mode: Available}"),
        table_manifest("tickets", "key: [id], autoIncrement: true, fields: [{name: id, type: integer}, {name: v, type: any, optional: true}]"),
        table_manifest("visits", "key: [id], fields: [{name: id, type: integer}, {name: who, type: sketch, sketch: {kind: hll}}]"),
        manifest("ReplicatedQueue", "jobs", "visibilityTimeout: 30s"),
        manifest("ReplicatedTopic", "news", "retention: 800000h"),
    ]
    .concat()
}

pub fn start(voters: usize) -> Dev {
    let dev = Dev::start(&manifests(people::FIRST), voters, 1);
    fill(&dev, "");
    dev
}

/// `further` are manifests that `dev` was started with, beside the first version of these.
pub fn fill(dev: &Dev, further: &str) {
    let sidecar = &dev.sidecars[0];
    people::load(sidecar, 3);
    dev.apply(&(manifests(people::SECOND) + further));
    people::await_phase(sidecar, 2, "Complete");
    sidecar.post("/v1/tables/users/rows?ttl=800000h", json!({"id": i64::MAX, "email": "åda@example.com"})).ok();
    ["a", "b"]
        .into_iter()
        .for_each(|tag| drop(sidecar.post("/v1/tables/tags/rows", json!({"id": "x", "tag": tag})).ok()));
    for _ in 0..2 {
        sidecar.post("/v1/tables/tickets/rows", r#"{"v": [1.10, {"z": null}]}"#).ok();
    }
    sidecar.delete("/v1/tables/tickets/rows/2").ok();
    sidecar.post("/v1/queues/jobs/messages", json!({"messages": [{"body": 1}, {"body": 0, "front": true}]})).ok();
    sidecar.post("/v1/topics/news/messages", json!({"body": "first", "tags": ["t"]})).ok();
    sidecar.patch("/v1/tables/visits/rows/1", json!({"add": {"who": ["a", "b", "c"]}})).ok();
    sidecar.put("/v1/events/greet/plugins/polite", json!({"expression": "data + ', please'"})).ok();
}

/// It also writes, so it can be asked only once.
pub fn check(sidecar: &Sidecar) {
    sidecar.get("/v1/tables?names=people,users,tags,tickets,visits&wait=30s&consistency=linearizable").ok();
    assert_eq!(
        sidecar.rows("people", json!({"index": "by-last", "match": {"last": "Last1"}})),
        Ok(vec![people::new(1)])
    );
    assert_eq!(sidecar.speaking(1).all_rows("people"), Ok((0..3).map(people::old).collect()));
    let user = sidecar.get(&format!("/v1/tables/users/rows/{}", i64::MAX)).ok();
    assert!(user["row"]["email"] == "åda@example.com" && user["ttlMs"].as_u64() > Some(0), "{user}");
    assert_eq!(sidecar.get("/v1/tables/tags/rows/x").ok()["rows"].as_array().unwrap().len(), 2);
    assert!(sidecar.get("/v1/tables/tickets/rows/1").text.contains(r#"[1.10,{"z":null}]"#));
    assert_eq!(sidecar.post("/v1/tables/tickets/rows", "{}").ok()["row"]["id"], 3);
    sidecar.post("/v1/queues/jobs/messages", json!({"body": 2})).ok();
    let taken = sidecar.post("/v1/queues/jobs/take", json!({"max": 9})).ok();
    assert_eq!(
        taken["messages"].as_array().unwrap().iter().map(|message| &message["body"]).collect::<Vec<_>>(),
        [0, 1, 2]
    );
    assert_eq!(sidecar.get("/v1/topics/news/messages?tag=t").ok()["messages"][0]["body"], "first");
    sidecar.patch("/v1/tables/visits/rows/1", json!({"add": {"who": ["c", "d"]}})).ok();
    let visitors = sidecar.post("/v1/tables/visits/estimate", json!({"key": 1, "field": "who"})).ok();
    assert_eq!(visitors["estimate"].as_f64().map(f64::round), Some(4.0), "{visitors}");
    assert_eq!(sidecar.post("/v1/events/greet", json!({"data": "tea"})).ok()["data"], "tea, please");
}
