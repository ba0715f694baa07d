use podtable_e2e::{Dev, Reply, table_manifest};
use podtable_model::limits;
use reqwest::Method;
use reqwest::blocking::Body;
use serde_json::{Value, json};

use crate::USERS;

const ROWS: &str = "/v1/tables/users/rows";

#[test]
fn rows_are_written_read_and_deleted_across_sidecars() {
    let dev = Dev::start(USERS, 1, 2);
    let one = &dev.sidecars[0];
    let other = &dev.sidecars[1];

    let written = one.post(ROWS, json!({"id": i64::MAX, "email": "a@example.com"})).ok();
    assert_eq!(written["row"], json!({"id": i64::MAX, "email": "a@example.com", "role": "member", "logins": 0}));
    let path = format!("{ROWS}/{}", i64::MAX);
    assert_eq!(one.get(&path).ok(), written);
    assert_eq!(other.get(&format!("{path}?after={}", written["revision"])).ok(), written);

    let replaced = other.put(&path, json!({"email": "b@example.com", "role": "admin"})).ok();
    assert!(replaced["revision"].as_u64() > written["revision"].as_u64());
    assert_eq!(one.get(&format!("{path}?consistency=linearizable")).ok(), replaced);
    let info = |sidecar: &podtable_e2e::Sidecar| sidecar.get("/v1/tables/users?consistency=linearizable").ok();
    assert_eq!((&info(one)["rows"], info(one)), (&json!(1), info(other)));

    assert!(one.delete(&path).ok()["revision"].as_u64() > replaced["revision"].as_u64());
    one.get(&path).problem(404, "row_not_found");
    assert!(one.delete(&path).ok()["revision"].is_u64());
    assert_eq!(info(other)["digest"], "0000000000000000");
}

#[test]
fn conditional_writes_compare_the_rows_revision() {
    let dev = Dev::start(USERS, 1, 1);
    let put = |header: &str, value: String| -> Reply {
        dev.sidecars[0].request(Method::PUT, &format!("{ROWS}/1")).header(header, value).body(r#"{"email":"a"}"#).into()
    };
    put("if-match", "*".into()).problem(412, "precondition_failed");
    let first = put("if-none-match", "*".into()).ok()["revision"].clone();
    put("if-none-match", "*".into()).problem(412, "precondition_failed");
    assert_eq!(dev.sidecars[0].get(&format!("{ROWS}/1")).headers["etag"], format!("\"{first}\""));
    put("if-match", format!("\"{first}\"")).ok();
    put("if-match", format!("\"{first}\"")).problem(412, "precondition_failed");
    put("if-match", "soon".into()).problem(400, "malformed");
}

#[test]
fn pages_cover_a_range_in_either_direction() {
    let spec = "type: OrderedSet, key: [a, b], fields: [{name: a, type: string}, {name: b, type: integer}]";
    let dev = Dev::start(&table_manifest("pairs", spec), 1, 1);
    let sidecar = &dev.sidecars[0];
    let all: Vec<Value> =
        ["", "..", "a", "a/b", "é"].iter().flat_map(|a| [-1, 0, 10].map(|b| json!({"a": a, "b": b}))).collect();
    all.iter().rev().for_each(|row| drop(sidecar.post("/v1/tables/pairs/rows", row).ok()));

    assert_eq!(sidecar.rows("pairs", json!({"limit": 4})).unwrap(), all);
    assert_eq!(sidecar.rows("pairs", json!({"limit": 2, "from": ["..", 0], "to": "a/b"})).unwrap(), all[4..9]);
    let reversed: Vec<Value> = all[6..].iter().rev().cloned().collect();
    assert_eq!(sidecar.rows("pairs", json!({"limit": 2, "from": "a", "reverse": true})).unwrap(), reversed);
    assert_eq!(sidecar.rows("pairs", json!({"from": "z", "to": "a"})).unwrap(), all[..0]);
    assert_eq!(sidecar.post("/v1/tables/pairs/query", json!({"limit": 15})).ok().get("cursor"), None);

    assert_eq!(sidecar.get("/v1/tables/pairs/rows/a%2Fb/-1").ok()["row"], all[9]);
    assert_eq!(sidecar.get("/v1/tables/pairs/rows?key=[%22..%22,10]").ok()["row"], all[5]);
    assert_eq!(sidecar.get("/v1/tables/pairs/rows?key=[%22%22,0]").ok()["row"], all[1]);
}

#[test]
fn several_keys_are_read_at_one_revision_with_or_without_a_copy() {
    let copies = r#"replication: {copies: [{selector: {matchLabels: {podtable.io/sidecar: "0"}}}]}"#;
    let fields = "key: [a, b], fields: [{name: a, type: string}, {name: b, type: integer}, {name: 'n', type: integer}]";
    let manifests = table_manifest("pairs", &format!("{fields}, {copies}"))
        + &table_manifest("bag", &format!("{fields}, type: Bag"));
    let dev = Dev::start(&manifests, 1, 2);
    let row = |b: i64, n: i64| json!({"a": "x", "b": b, "n": n});
    let get = |sidecar: usize, table: &str, keys: Value| {
        dev.sidecars[sidecar].post(&format!("/v1/tables/{table}/get?consistency=linearizable"), json!({"keys": keys}))
    };
    let revision = dev.sidecars[0].put_all("pairs", [row(1, 0), row(2, 0)]).ok()["revision"].take();
    let found = |b| json!({"row": row(b, 0), "revision": revision});
    for sidecar in [0, 1] {
        let results = json!([found(2), {"row": null, "revision": 0}, found(1)]);
        let answer = get(sidecar, "pairs", json!([["x", 2], ["y", 2], ["x", 1]])).ok();
        assert_eq!(answer, json!({"results": results, "revision": revision}));
    }
    std::thread::scope(|scope| {
        let writing =
            scope.spawn(|| (1..100).for_each(|n| drop(dev.sidecars[0].put_all("pairs", [row(1, n), row(2, n)]).ok())));
        for sidecar in [0, 1].into_iter().cycle().take_while(|_| !writing.is_finished()) {
            let results = get(sidecar, "pairs", json!([["x", 1], ["x", 2]])).ok()["results"].take();
            assert_eq!(results[0]["row"]["n"], results[1]["row"]["n"]);
        }
    });
    dev.sidecars[0].put_all("bag", [row(1, 1), row(1, 2)]).ok();
    let bags = get(0, "bag", json!([["x", 1], ["x", 2]])).ok();
    assert_eq!([0, 1].map(|at| bags["results"][at]["rows"].as_array().unwrap().len()), [2, 0]);
    assert_eq!(get(0, "pairs", json!([])).ok()["results"], json!([]));
    assert!(get(0, "pairs", json!([["x", 1], ["x", "2"]])).problem(422, "schema_mismatch").contains("keys[1]"));
    assert!(get(0, "pairs", json!(vec![json!(["x", 1]); limits::KEYS + 1])).problem(413, "too_large").contains("1000"));
    get(0, "pairs", json!("x")).problem(400, "malformed");
}

#[test]
fn bad_requests_get_problems_that_name_the_cause_and_store_nothing() {
    let dev = Dev::start(USERS, 1, 1);
    let sidecar = &dev.sidecars[0];
    let detail = sidecar.post(ROWS, json!({"id": 1, "email": "a", "logins": "20"})).problem(422, "schema_mismatch");
    assert_eq!(detail, r#"expected "logins" to be an integer, got "20""#);
    assert!(sidecar.post(ROWS, "{").problem(400, "malformed").contains("not valid JSON"));
    assert!(sidecar.get("/v1/tables/nope/rows/1").problem(404, "unknown_table").contains("nope"));
    assert!(sidecar.get(&format!("{ROWS}/1?consistancy=local")).problem(400, "malformed").contains("consistancy"));
    assert!(sidecar.get(&format!("{ROWS}/1?after=x")).problem(400, "malformed").contains("after"));
    assert!(sidecar.post("/v1/tables/users/query", json!({"limit": "1"})).problem(400, "malformed").contains("limit"));
    sidecar.post("/v1/tables/users/query", json!({"cursor": "AAAA"})).problem(400, "malformed");
    sidecar.get(&format!("{ROWS}/one")).problem(422, "schema_mismatch");
    sidecar.get(&format!("{ROWS}/%ff")).problem(400, "malformed");
    sidecar.get("/v2").problem(404, "unknown_route");
    sidecar.delete("/v1/tables/users").problem(405, "method_not_allowed");
    sidecar.get(&format!("{ROWS}/1?after=1000000")).problem(503, "unavailable");

    let large = json!({"id": 1, "email": "x".repeat(limits::ROW_BYTES)});
    assert!(sidecar.post(ROWS, large).problem(413, "too_large").contains(&limits::ROW_BYTES.to_string()));
    for (header, value) in [("host", "example.com"), ("origin", "http://example.com"), ("origin", "null")] {
        Reply::from(sidecar.request(Method::POST, ROWS).header(header, value).body(r#"{"id":1,"email":"a"}"#))
            .problem(403, "forbidden");
    }
    assert_eq!(sidecar.get("/v1/tables/users?consistency=linearizable").ok()["rows"], 0);
}

#[test]
fn a_chunked_body_of_a_large_row_is_taken() {
    let dev = Dev::start(USERS, 1, 1);
    let email = "x".repeat(limits::ROW_BYTES - 100);
    let body = Body::new(std::io::Cursor::new(json!({"id": 1, "email": email}).to_string()));
    Reply::from(dev.sidecars[0].request(Method::POST, ROWS).body(body)).ok();
    assert_eq!(dev.sidecars[0].get(&format!("{ROWS}/1")).ok()["row"]["email"], email);
}

#[test]
fn a_full_disk_refuses_writes_but_takes_deletes_and_reads() {
    let mut dev = Dev::start(USERS, 1, 1);
    dev.sidecars[0].post(ROWS, json!({"id": 1, "email": "a"})).ok();
    dev.stop(rustix::process::Signal::TERM);
    dev.environment.push(("PODTABLE_DISK_RESERVE", u64::MAX.to_string()));
    dev.run(1);
    let sidecar = &dev.sidecars[0];
    sidecar.post(ROWS, json!({"id": 2, "email": "b"})).problem(507, "disk_full");
    sidecar.get(&format!("{ROWS}/1")).ok();
    sidecar.delete(&format!("{ROWS}/1")).ok();
}
