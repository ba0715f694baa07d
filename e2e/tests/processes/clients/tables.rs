//! Each client reads and writes a table as the HTTP API would, whatever its kind, its key and the app's row type.
//!
//! | `op` | does, on `table` | answers |
//! |---|---|---|
//! | `bump` | gets `id` as a type with `id`, `nick` and `n`, or with `how` "plain" as a map, and puts it with one more `n` | nothing |
//! | `putMixed` | in a transaction puts the item `row`, then `id` as that type, and `row` into `rows` too | nothing |
//! | `limit` | queries at most `count` rows, `pageSize` at a time | the rows |
//! | `getAll`, `getBag` | reads the rows of `id`; does so with a plain get | the rows; or the error's text |
//! | `lookup` | reads `id` | the rows, and whether they are stale |
//! | `putForEver` | puts `row` so that it never expires | nothing |
//! | `cachePlain`, `cachedFind` | caches maps; finds `key`, with `how` "native" as a date, a float and bytes | its size; the row |
//! | `bytes` | puts a map with `body` as bytes in `id` and `data`, and gets it | `data` as text |
//!
//! `how` may also be "transaction" or, for `bump`, "cached".

use podtable_e2e::{people, table_manifest, until};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::driver::{Driver, Relay};
use super::{AWKWARD, ITEMS, Scene, item};

const PROFILES: &str = "key: [id], fields: [{name: id, type: integer}, {name: name, type: string, default: ''}, {name: nick, type: string, optional: true}, {name: 'n', type: integer, default: 0}, {name: settings, type: map, optional: true}]";
const MOMENTS: &str = "key: [at], fields: [{name: at, type: timestamp}]";
const READINGS: &str = "key: [at, level, tag], fields: [{name: at, type: timestamp}, {name: level, type: float}, {name: tag, type: bytes}]";
const FILES: &str = "key: [id], fields: [{name: id, type: bytes}, {name: data, type: bytes}]";

fn manifests(people_manifest: &str) -> String {
    [
        table_manifest("rows", ITEMS),
        table_manifest("paged", ITEMS),
        table_manifest("bag", &ITEMS.replace("OrderedSet", "Bag")),
        table_manifest("expiring", &format!("{ITEMS}, ttl: 1h")),
        table_manifest("profiles", PROFILES),
        table_manifest("moments", MOMENTS),
        table_manifest("readings", READINGS),
        table_manifest("files", FILES),
        format!("---\n{people_manifest}"),
    ]
    .concat()
}

fn run(client: &'static str) {
    let mut scene = Scene::start(client, &manifests(people::FIRST));
    for scenario in [
        a_limit_counts_all_pages,
        a_bag_gives_all_rows_of_a_key,
        a_row_can_outlive_the_tables_ttl,
        plain_rows_take_bytes,
        a_cached_key_is_found_in_any_spelling,
        a_lookup_tells_of_staleness,
        typed_puts_name_their_fields,
        unknown_fields_are_kept,
        a_cached_table_takes_the_new_shape,
    ] {
        scenario(&mut scene);
    }
}

for_each_client!(rust, python_sync, python_async, typescript, go);

#[track_caller]
fn await_answer(driver: &mut Driver, command: Value, wanted: Value) {
    until(&format!("{command} to give {wanted}"), || {
        let answer = driver.ask(command.clone());
        if answer == wanted { Ok(()) } else { Err(answer) }
    });
}

/// The `limit` of each query that has been sent.
fn page_sizes(relay: &Relay) -> Vec<usize> {
    let requests = relay.take_requests();
    let rests = requests.split("\"limit\":").skip(1);
    rests.map(|rest| rest.split([',', '}']).next().unwrap().parse().unwrap()).collect()
}

/// Each `Podtable-Fields` that has been sent.
fn declared_fields(relay: &Relay) -> Vec<String> {
    let requests = relay.take_requests().to_lowercase();
    requests.lines().filter_map(|line| line.strip_prefix("podtable-fields: ")).map(str::to_owned).collect()
}

fn a_limit_counts_all_pages(Scene { driver, relay, dev, .. }: &mut Scene) {
    dev.sidecars[0].put_all("paged", (0..10).map(|id| item(id, 0))).ok();
    let cases: [(i64, Option<u32>, Vec<usize>); 5] = [
        (3, None, vec![3]),
        (5, Some(2), vec![2, 2, 1]),
        (4, Some(2), vec![2, 2]),
        (0, None, vec![]),
        (20_000, None, vec![1_000]),
    ];
    for how in ["alone", "transaction"] {
        for (count, page_size, pages) in cases.clone() {
            let mut command = json!({"op": "limit", "table": "paged", "count": count, "how": how});
            if let Some(page_size) = page_size {
                command["pageSize"] = json!(page_size);
            }
            let rows: Value = (0..count.min(10)).map(|id| item(id, 0)).collect();
            assert_eq!(driver.ask(command), rows);
            assert_eq!(page_sizes(relay), pages);
        }
    }
}

fn a_bag_gives_all_rows_of_a_key(Scene { client, driver, dev, .. }: &mut Scene) {
    dev.sidecars[0].put_all("bag", [item(1, 1), item(1, 2), item(2, 3)]).ok();
    let rows = dev.sidecars[0].get("/v1/tables/bag/rows/1").ok()["rows"].take();
    for how in ["alone", "transaction"] {
        assert_eq!(driver.ask(json!({"op": "getAll", "table": "bag", "id": 1, "how": how})), rows);
        assert_eq!(driver.ask(json!({"op": "getAll", "table": "bag", "id": 9, "how": how})), json!([]));
        assert_eq!(driver.ask(json!({"op": "getAll", "table": "paged", "id": 1, "how": how})), json!([item(1, 0)]));
    }
    let plain = driver.ask(json!({"op": "getBag", "table": "bag", "id": 1}));
    match *client {
        "rust" => assert!(plain.to_string().contains("use get_all"), "{plain}"),
        "go" => assert!(plain.to_string().contains("use GetAll"), "{plain}"),
        _ => assert_eq!(plain, rows),
    }
}

fn a_row_can_outlive_the_tables_ttl(Scene { driver, dev, .. }: &mut Scene) {
    let expires = || dev.sidecars[0].get("/v1/tables/expiring/rows/1").ok()["ttlMs"].is_u64();
    for how in ["alone", "transaction"] {
        driver.ask(json!({"op": "put", "table": "expiring", "row": item(1, 0)}));
        assert!(expires());
        driver.ask(json!({"op": "putForEver", "table": "expiring", "row": item(1, 0), "how": how}));
        assert!(!expires());
    }
}

fn plain_rows_take_bytes(Scene { client, driver, .. }: &mut Scene) {
    // A `serde_json::Value` cannot hold bytes.
    if *client != "rust" {
        assert_eq!(driver.ask(json!({"op": "bytes", "table": "files", "body": AWKWARD})), AWKWARD);
    }
}

fn a_cached_key_is_found_in_any_spelling(Scene { driver, dev, .. }: &mut Scene) {
    let find = |key: Value| json!({"op": "cachedFind", "key": key});
    let noon = json!({"at": "2026-05-01T12:00:00.500+02:00"});
    let last = json!({"at": "9999-12-31T23:59:59.999999999Z"});
    dev.sidecars[0].put_all("moments", [noon.clone(), last.clone()]).ok();
    assert_eq!(driver.ask(json!({"op": "cachePlain", "table": "moments"})), 2);
    for (key, row) in [
        ("2026-05-01T10:00:00.5Z", &noon),
        ("2026-04-30t23:30:00.500000-10:30", &noon),
        ("2026-05-01 10:00:00.5z", &noon),
        ("2026-05-01T10:00:00.500000001Z", &Value::Null),
        ("9999-12-31T22:59:59.999999999-01:00", &last),
        ("noon", &Value::Null),
    ] {
        assert_eq!(driver.ask(find(json!(key))), *row, "{key}");
        assert_eq!(dev.sidecars[0].get(&format!("/v1/tables/moments/rows/{key}")).body["row"], *row, "{key}");
    }
    let respelt = json!({"at": "2026-05-01T10:00:00.5Z"});
    dev.sidecars[0].put_all("moments", [respelt.clone()]).ok();
    await_answer(driver, find(noon["at"].clone()), respelt);

    let half = json!({"at": "2026-05-01T12:00:00+02:00", "level": 0.5, "tag": "/+8="});
    let zero = json!({"at": "2026-05-01T12:00:00+02:00", "level": 0, "tag": ""});
    dev.sidecars[0].put_all("readings", [half.clone(), zero.clone()]).ok();
    assert_eq!(driver.ask(json!({"op": "cachePlain", "table": "readings"})), 2);
    for how in ["json", "native"] {
        let mut find_by = |level: f64, tag: &str| {
            driver.ask(json!({"op": "cachedFind", "key": ["2026-05-01T10:00:00Z", level, tag], "how": how}))
        };
        assert_eq!(find_by(0.5, "/+8="), half);
        assert_eq!(find_by(-0.0, ""), zero);
        assert_eq!(find_by(0.5, ""), Value::Null);
    }
}

fn a_lookup_tells_of_staleness(Scene { driver, dev, .. }: &mut Scene) {
    for (signal, stale) in [(Signal::STOP, true), (Signal::CONT, false)] {
        dev.member("voter-0").signal(signal);
        for (id, rows) in [(1, json!([item(1, 0)])), (99, json!([]))] {
            let lookup = json!({"op": "lookup", "table": "paged", "id": id});
            await_answer(driver, lookup, json!({"rows": rows, "stale": stale}));
        }
    }
}

fn profile(n: usize) -> Value {
    json!({"id": 1, "name": "Ada", "n": n, "settings": {"theme": "dark", "font": "serif"}})
}

fn typed_puts_name_their_fields(Scene { client, driver, relay, dev, .. }: &mut Scene) {
    // TypeScript's objects keep unknown fields by themselves.
    let is_typed = *client != "typescript";
    let expected = |header: &str| Vec::from_iter(is_typed.then(|| header.to_owned()));
    dev.sidecars[0].put_all("profiles", [profile(0)]).ok();
    relay.take_requests();
    driver.ask(json!({"op": "bump", "table": "profiles", "id": 1, "how": "plain"}));
    assert_eq!(declared_fields(relay), Vec::<String>::new());
    assert_eq!(dev.sidecars[0].get("/v1/tables/profiles/rows/1").ok()["row"], profile(1));
    for how in ["alone", "cached", "transaction"] {
        driver.ask(json!({"op": "bump", "table": "profiles", "id": 1, "how": how}));
        assert_eq!(declared_fields(relay), expected("profiles=id,nick,n"), "{how}");
    }
    driver.ask(json!({"op": "putMixed", "table": "profiles", "id": 2, "row": item(3, 0)}));
    assert_eq!(declared_fields(relay), expected("profiles=id,n&rows=id,name,n"));
}

fn unknown_fields_are_kept(Scene { driver, dev, .. }: &mut Scene) {
    dev.sidecars[0].put_all("profiles", [profile(0)]).ok();
    for (before, how) in ["alone", "cached", "transaction"].into_iter().enumerate() {
        driver.ask(json!({"op": "bump", "table": "profiles", "id": 1, "how": how}));
        let mut row = dev.sidecars[0].get("/v1/tables/profiles/rows/1").ok()["row"].take();
        // A dataclass writes null for a field that has no value.
        row.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        assert_eq!(row, profile(before + 1), "{how}");
    }
}

fn a_cached_table_takes_the_new_shape(Scene { driver, dev, .. }: &mut Scene) {
    let find = json!({"op": "cachedFind", "key": people::old(1)["id"]});
    people::load(&dev.sidecars[0], 3);
    assert_eq!(driver.ask(json!({"op": "cachePlain", "table": "people"})), 3);
    assert_eq!(driver.ask(find.clone()), people::old(1));
    dev.apply(&manifests(people::SECOND));
    await_answer(driver, find.clone(), people::new(1));

    // A field with a default is added without a new version.
    let added = "    - {name: plan, type: string, default: free}\n  indexes:";
    dev.apply(&manifests(&people::SECOND.replace("  indexes:", added)));
    let mut row = people::new(1);
    row["plan"] = json!("free");
    await_answer(driver, find, row);
}
