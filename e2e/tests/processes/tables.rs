use podtable_e2e::{Dev, Reply, table_manifest, until_true};
use reqwest::Method;
use serde_json::json;

const ORDERS: &str = "type: OrderedSet, key: [id], autoIncrement: true,
  fields: [{name: id, type: integer}, {name: item, type: string}, {name: count, type: integer, default: 0}]";
const TAGS: &str = "type: Bag, key: [post], fields: [{name: post, type: integer}, {name: tag, type: string}]";

#[test]
fn generated_keys_are_never_handed_out_twice() {
    let dev = Dev::start(&table_manifest("orders", ORDERS), 1, 2);
    let add = |sidecar: usize| dev.sidecars[sidecar].post("/v1/tables/orders/rows", json!({"item": "a"}));
    let sidecar = &dev.sidecars[0];
    assert_eq!(add(0).ok()["row"], json!({"id": 1, "item": "a", "count": 0}));
    assert_eq!(add(1).ok()["row"]["id"], 2);
    sidecar.post("/v1/tables/orders/rows", json!({"id": 50, "item": "explicit"})).ok();
    sidecar.delete("/v1/tables/orders/rows/50").ok();
    assert_eq!(add(0).ok()["row"]["id"], 51);

    sidecar.post("/v1/tables/orders/clear", "").ok();
    assert_eq!(sidecar.get("/v1/tables/orders").ok()["rows"], 0);
    assert_eq!(add(1).ok()["row"]["id"], 52);
    sidecar.post("/v1/tables/orders/rows", json!({"count": 1})).problem(422, "schema_mismatch");
    sidecar.put(&format!("/v1/tables/orders/rows/{}", i64::MAX), json!({"item": "last"})).ok();
    add(0).problem(422, "out_of_range");
}

#[test]
fn a_bag_holds_distinct_rows_under_one_key() {
    let dev = Dev::start(&table_manifest("tags", TAGS), 1, 1);
    let sidecar = &dev.sidecars[0];
    let tags = || {
        let mut rows = sidecar.get("/v1/tables/tags/rows/1").ok()["rows"].as_array().unwrap().clone();
        rows.sort_by_key(|row| row["tag"].to_string());
        rows.into_iter().map(|row| row["tag"].clone()).collect::<Vec<_>>()
    };
    ["a", "b", "a", "c"].iter().for_each(|tag| drop(sidecar.put("/v1/tables/tags/rows/1", json!({"tag": tag})).ok()));
    sidecar.post("/v1/tables/tags/rows", json!({"post": 2, "tag": "a"})).ok();
    assert_eq!(tags(), ["a", "b", "c"]);

    let before = sidecar.get("/v1/tables/tags/rows/1").ok()["revision"].clone();
    Reply::from(sidecar.request(Method::DELETE, "/v1/tables/tags/rows/1").body(r#"{"tag": "a"}"#)).ok();
    assert_eq!(tags(), ["b", "c"]);
    sidecar
        .post("/v1/txn", json!({"checks": [{"table": "tags", "key": 1, "revision": before}]}))
        .problem(409, "conflict");
    sidecar.patch("/v1/tables/tags/rows/1", json!({"set": {"tag": "x"}})).problem(400, "malformed");
    sidecar.delete("/v1/tables/tags/rows/1").ok();
    sidecar.get("/v1/tables/tags/rows/1").problem(404, "row_not_found");
    assert_eq!(sidecar.all_rows("tags").unwrap(), [json!({"post": 2, "tag": "a"})]);
}

#[test]
fn increments_from_many_pods_add_up_and_a_repeated_one_counts_once() {
    let dev = Dev::start(&table_manifest("orders", ORDERS), 1, 2);
    dev.sidecars[0].put("/v1/tables/orders/rows/1", json!({"item": "a"})).ok();
    let increment = |sidecar: usize, key: &str, amount: i64| -> Reply {
        let request =
            dev.sidecars[sidecar].request(Method::PATCH, "/v1/tables/orders/rows/1").header("idempotency-key", key);
        request.json(&json!({"increment": {"count": amount}})).into()
    };
    // Both pods send the same hundred requests.
    let answers = std::thread::scope(|scope| {
        let senders = [0, 1].map(|sidecar| {
            scope.spawn(move || (0..100).map(|n| increment(sidecar, &n.to_string(), 1).ok()).collect::<Vec<_>>())
        });
        senders.map(|sender| sender.join().unwrap())
    });
    assert_eq!(answers[0], answers[1]);
    assert_eq!(dev.sidecars[1].get("/v1/tables/orders/rows/1").ok()["row"]["count"], 100);
    increment(0, "7", 2).problem(422, "idempotency_mismatch");
    assert!(increment(0, "large", i64::MAX).problem(422, "out_of_range").contains("\"count\", which is 100"));
}

#[test]
fn several_tables_can_be_waited_for() {
    let dev = Dev::start(&table_manifest("orders", ORDERS), 1, 1);
    let sidecar = &dev.sidecars[0];
    assert!(
        sidecar.get("/v1/tables?names=orders,tags&wait=100ms").problem(404, "unknown_table").contains("[\"tags\"]")
    );
    dev.apply(&(table_manifest("orders", ORDERS) + &table_manifest("tags", TAGS)));
    let listed = sidecar.get("/v1/tables?names=orders,tags&wait=30s").ok();
    assert_eq!((&listed["tables"][0]["name"], &listed["tables"][1]["name"]), (&json!("orders"), &json!("tags")));
}

#[test]
fn an_index_is_added_and_dropped_while_the_table_is_in_use() {
    let dev = Dev::start(&table_manifest("orders", ORDERS), 1, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.put_all("orders", (0..5_000).map(|n| json!({"item": n.min(4_998).to_string()}))).ok();
    let state = || sidecar.get("/v1/tables/orders").ok()["indexes"][0]["state"].clone();
    dev.apply(&table_manifest(
        "orders",
        &format!("{ORDERS}, indexes: [{{name: by-item, fields: [item], unique: true}}]"),
    ));
    until_true("the duplicates to be named", || dev.log().contains(r#"rows 4999 and 5000 both have item "4998""#));
    until_true("the sidecar to hear of it", || state() == "Failed");
    sidecar.post("/v1/tables/orders/query", json!({"index": "by-item"})).problem(409, "conflict");

    sidecar.delete("/v1/tables/orders/rows/5000").ok();
    until_true("the index to be built", || state() == "Ready");
    assert!(
        sidecar.post("/v1/tables/orders/rows", json!({"item": "7"})).problem(409, "duplicate").contains("item \"7\"")
    );
    let found = sidecar.post("/v1/tables/orders/query", json!({"match": {"item": "7"}, "explain": true})).ok();
    assert_eq!(
        (&found["rows"][0]["id"], &found["explain"]["index"], &found["explain"]["scanned"]),
        (&json!(8), &json!("by-item"), &json!(1))
    );

    dev.apply(&table_manifest("orders", ORDERS));
    until_true("the index to go", || state().is_null());
    sidecar.post("/v1/tables/orders/rows", json!({"item": "7"})).ok();
}
