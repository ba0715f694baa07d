//! Queries against a plain list of rows that is filtered and sorted here, with none of the store's code.

use std::cmp::Ordering;

use base64::Engine;
use podtable_model::wire::{Op, Reading, command, op};
use podtable_model::{Labels, Storage};
use podtable_store::Placement;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use prost::Message;
use serde_json::{Value, json};

use crate::member::{Member, PLENTY, write};

const INDEXES: [(&str, &[&str]); 2] = [("by-n", &["n"]), ("by-s-n", &["s", "n"])];
const KEY: &[&str] = &["a", "b"];

fn schema(kind: &str, indexed: bool) -> Value {
    let copies = ["Memory", "MemoryAndDisk", "Disk"]
        .map(|storage| json!({"selector": {"matchLabels": {"on": storage}}, "storage": storage}));
    json!({
        "type": kind,
        "key": KEY,
        "fields": [
            {"name": "a", "type": "string"}, {"name": "b", "type": "integer"},
            {"name": "n", "type": "integer", "optional": true}, {"name": "s", "type": "string"},
        ],
        "indexes": INDEXES.iter().filter(|_| indexed).map(|(name, fields)| json!({"name": name, "fields": fields})).collect::<Vec<_>>(),
        "replication": {"copies": copies},
    })
}

fn row() -> impl Strategy<Value = Value> {
    ("[ab\0]{0,2}", -1..2i64, prop::option::weighted(0.8, -2..3i64), "[xy]{0,2}")
        .prop_map(|(a, b, n, s)| json!({"a": a, "b": b, "n": n, "s": s}))
}

/// A row to put, or to delete the key of.
fn edit() -> impl Strategy<Value = (bool, Value)> {
    (prop::bool::weighted(0.85), row())
}

fn query() -> impl Strategy<Value = Value> {
    let bounds = prop::collection::vec(
        (prop::sample::select(vec!["from", "above", "to", "through", "prefix"]), row(), 1..3usize),
        0..3,
    );
    (0..4usize, row(), prop::sample::subsequence(vec!["a", "b", "n", "s"], 0..3), bounds, any::<bool>(), 1..6usize)
        .prop_map(|(index, sample, matched, bounds, reverse, limit)| {
            let index = INDEXES.get(index);
            let matching: serde_json::Map<_, _> =
                matched.iter().map(|name| (name.to_string(), sample[name].clone())).collect();
            let mut query =
                json!({"index": index.map(|index| index.0), "match": matching, "reverse": reverse, "limit": limit});
            for (name, row, length) in bounds {
                query[name] =
                    index.map_or(KEY, |index| index.1).iter().take(length).map(|field| row[field].clone()).collect();
            }
            query
        })
}

fn compare(a: &Value, b: &Value) -> Ordering {
    (a.as_i64(), a.as_str()).cmp(&(b.as_i64(), b.as_str()))
}

fn order_of(query: &Value) -> &'static [&'static str] {
    INDEXES.iter().find(|index| query["index"] == index.0).map_or(KEY, |index| index.1)
}

fn by(fields: &[&str], a: &Value, b: &Value) -> Ordering {
    fields.iter().map(|field| compare(&a[field], &b[field])).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

fn expected(rows: &[Value], query: &Value) -> Vec<Value> {
    let order = order_of(query);
    let within = |row: &Value, name: &str| {
        let Some(bound) = query[name].as_array() else { return true };
        let as_row: Value =
            order.iter().map(|field| field.to_string()).zip(bound.clone()).collect::<serde_json::Map<_, _>>().into();
        let fields = &order[..bound.len()];
        let last = bound.len() - 1;
        match (name, bound[last].as_str()) {
            ("from", _) => by(fields, row, &as_row).is_ge(),
            ("above", _) => by(fields, row, &as_row).is_gt(),
            ("to", _) => by(fields, row, &as_row).is_lt(),
            ("through", _) => by(fields, row, &as_row).is_le(),
            (_, Some(start)) => {
                by(&fields[..last], row, &as_row).is_eq() && row[fields[last]].as_str().unwrap().starts_with(start)
            }
            (_, None) => by(fields, row, &as_row).is_eq(),
        }
    };
    let matches = |row: &Value| query["match"].as_object().unwrap().iter().all(|(name, value)| row[name] == *value);
    let mut rows = rows.to_vec();
    rows.retain(|row| {
        matches(row) && ["from", "above", "to", "through", "prefix"].iter().all(|name| within(row, name))
    });
    rows.sort_by(|a, b| by(order, a, b).then(by(KEY, a, b)));
    if query["reverse"] == true {
        rows.reverse();
    }
    rows
}

fn pages(member: &Member, mut query: Value, list: &str) -> Vec<Value> {
    let mut items = Vec::new();
    loop {
        let mut page = member.query("t", query.clone()).unwrap();
        items.append(page[list].as_array_mut().unwrap());
        match page.get("cursor") {
            Some(cursor) => query["cursor"] = cursor.clone(),
            None => return items,
        }
    }
}

fn sorted(mut values: Vec<Value>) -> Vec<Value> {
    values.sort_by_key(Value::to_string);
    values
}

fn apply(voter: &Member, rows: &mut Vec<Value>, is_bag: bool, (is_put, row): (bool, Value)) {
    let op = if is_put { voter.put("t", row.clone()) } else { voter.delete("t", json!([row["a"], row["b"]])) };
    assert_eq!(voter.execute(write(vec![op])).error, None);
    rows.retain(|old| if is_put && is_bag { *old != row } else { by(KEY, old, &row).is_ne() });
    rows.extend(is_put.then_some(row));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 18, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// The indexes are added to a table in use, while the sidecars are still fetching it.
    #[test]
    fn every_query_equals_a_filtered_scan_on_every_storage(
        kind in prop::sample::select(vec!["Set", "OrderedSet", "Bag"]),
        edits in prop::collection::vec(edit(), 90),
        queries in prop::collection::vec(query(), 40),
    ) {
        let voter = Member::voter_with("t", schema(kind, false));
        let mut rows = Vec::new();
        let sidecars = [Storage::Memory, Storage::MemoryAndDisk, Storage::Disk]
            .map(|storage| (storage, Member::new(Placement::Sidecar(Labels::from([("on".into(), format!("{storage:?}"))])), PLENTY)));
        for (at, edit) in edits.into_iter().enumerate() {
            apply(&voter, &mut rows, kind == "Bag", edit);
            match at {
                10 => drop((voter.execute(command::Kind::ClearTable("t".into())), rows.drain(..))),
                50 => drop(voter.define("t", schema(kind, true))),
                60 => voter.do_chores(0),
                _ => {}
            }
            for (_, sidecar) in sidecars.iter().filter(|_| at >= 45) {
                sidecar.follow_once(&voter, 40);
            }
        }
        for (storage, sidecar) in &sidecars {
            sidecar.catch_up(&voter);
            prop_assert_eq!(sidecar.store.view().table("t").unwrap().storage(), Some(*storage));
        }
        for (query, member) in queries.iter().flat_map(|query| sidecars.iter().map(|(_, member)| member).chain([&voter]).map(move |member| (query, member))) {
            let expected = expected(&rows, query);
            let actual = pages(member, query.clone(), "rows");
            prop_assert_eq!(sorted(actual.clone()), sorted(expected.clone()), "{}", query);
            if kind == "OrderedSet" || !query["index"].is_null() {
                prop_assert!(actual.iter().zip(&expected).all(|(a, b)| by(order_of(query), a, b).is_eq() && by(KEY, a, b).is_eq()), "{}", query);
            }

            let mut folded = query.clone();
            let mut keyed = query.clone();
            folded["limit"] = Value::Null;
            folded["fold"] = json!({"sum": ["n"]});
            keyed["keysOnly"] = json!(true);
            let fold = member.query("t", folded).unwrap();
            let sum = expected.iter().filter_map(|row| row["n"].as_i64()).sum::<i64>();
            prop_assert_eq!((&fold["count"], &fold["sum"]["n"]), (&json!(expected.len()), &json!(sum)));
            let mut keys = sorted(pages(member, keyed, "keys"));
            let mut expected_keys = sorted(expected.iter().map(|row| json!([row["a"], row["b"]])).collect());
            expected_keys.dedup();
            if kind == "Bag" && !query["index"].is_null() {
                keys.dedup();
            }
            prop_assert_eq!(keys, expected_keys, "{}", query);
        }
    }

    #[test]
    fn a_querys_check_passes_only_if_its_answer_still_holds(
        kind in prop::sample::select(vec!["OrderedSet", "Bag"]),
        first in prop::collection::vec(edit(), 20),
        rounds in prop::collection::vec((query(), edit()), 60),
    ) {
        let voter = Member::voter_with("t", schema(kind, true));
        let mut rows = Vec::new();
        first.into_iter().for_each(|edit| apply(&voter, &mut rows, kind == "Bag", edit));
        let mut passed_despite_a_write = 0;
        for (mut query, edit) in rounds {
            query["check"] = json!(true);
            let before = voter.query("t", query.clone()).unwrap();
            let passes = || passes_check(&voter, &before);
            prop_assert!(passes());
            apply(&voter, &mut rows, kind == "Bag", edit);
            if passes() {
                passed_despite_a_write += 1;
                prop_assert_eq!(&voter.query("t", query.clone()).unwrap()["rows"], &before["rows"], "{}", query);
            }
        }
        prop_assert!(passed_despite_a_write > 20, "writes elsewhere in the table must not fail a check");
    }
}

fn passes_check(voter: &Member, page: &Value) -> bool {
    let token = base64::prelude::BASE64_URL_SAFE_NO_PAD.decode(page["check"].as_str().unwrap()).unwrap();
    let action = Some(op::Action::CheckReading(Reading::decode(token.as_slice()).unwrap()));
    voter.execute(write(vec![Op { action, ..voter.delete("t", json!(["", 0])) }])).error.is_none()
}

#[test]
fn a_query_that_saw_lost_writes_fails_its_check() {
    let with_values = |values: &[u64]| {
        let voter = Member::voter_with("t", schema("OrderedSet", false));
        for n in values {
            let put = voter.put("t", json!({"a": "", "b": 0, "n": n, "s": ""}));
            assert_eq!(voter.execute_at(write(vec![put]), 1_000).error, None);
        }
        voter
    };
    let checked_page = |voter: &Member| voter.query("t", json!({"check": true})).unwrap();
    let lost = checked_page(&with_values(&[1, 2]));

    let on_a_snapshot = with_values(&[1]);
    on_a_snapshot.leave_gap(2_000);
    let refounded = with_values(&[1]);
    refounded.store.begin_epoch(1, 0, Default::default()).unwrap();
    let deposed = with_values(&[1]);
    for voter in [on_a_snapshot, refounded, deposed] {
        assert!(!passes_check(&voter, &lost));
        assert!(passes_check(&voter, &checked_page(&voter)));
    }
}

#[test]
fn the_planner_looks_only_where_it_must() {
    let voter = Member::voter_with("t", schema("OrderedSet", true));
    voter.execute(write(
        (0..100)
            .map(|i| {
                voter.put("t", json!({"a": format!("{}", i / 10), "b": i, "n": i % 20, "s": format!("{}", i % 2)}))
            })
            .collect(),
    ));
    for (mut query, using, index, scanned) in [
        (json!({}), "scan", None, 100),
        (json!({"match": {"b": 5}}), "scan", None, 100),
        (json!({"match": {"a": "3"}}), "key", None, 10),
        (json!({"match": {"a": "3", "b": 31, "n": 11}}), "key", None, 1),
        (json!({"from": "8"}), "key", None, 20),
        (json!({"match": {"n": 7}}), "index", Some("by-n"), 5),
        (json!({"match": {"n": 7}, "from": "5"}), "index", Some("by-n"), 2),
        (json!({"match": {"n": 7, "s": "1"}}), "index", Some("by-s-n"), 5),
        (json!({"match": {"s": "1"}, "fold": {}}), "index", Some("by-s-n"), 50),
        (json!({"index": "by-n", "above": 17}), "index", Some("by-n"), 10),
    ] {
        query["explain"] = json!(true);
        let explain = &voter.query("t", query.clone()).unwrap()["explain"];
        assert_eq!(
            (&explain["using"], &explain["index"], &explain["scanned"]),
            (&json!(using), &json!(index), &json!(scanned)),
            "{query}"
        );
    }
}

#[test]
fn folds_group_and_are_exact() {
    let voter = Member::voter_with("t", schema("Set", false));
    let rows = [("x", json!(i64::MAX)), ("x", json!(i64::MAX)), ("x", json!(-3)), ("y", Value::Null)];
    voter.execute(write(
        rows.iter().enumerate().map(|(b, (s, n))| voter.put("t", json!({"a": "", "b": b, "n": n, "s": s}))).collect(),
    ));
    let fold = json!({"groupBy": ["s"], "sum": ["n"], "min": ["n", "b"], "max": ["n"], "distinct": ["n"]});
    let x = json!({"group": {"s": "x"}, "count": 3, "sum": {"n": u64::MAX - 4}, "min": {"n": -3, "b": 0}, "max": {"n": i64::MAX}, "distinct": {"n": [-3, i64::MAX]}});
    let y = json!({"group": {"s": "y"}, "count": 1, "sum": {"n": 0}, "min": {"n": null, "b": 3}, "max": {"n": null}, "distinct": {"n": []}});
    assert_eq!(voter.query("t", json!({"fold": fold})).unwrap()["groups"], json!([x, y]));
    assert_eq!(voter.query("t", json!({"fold": {}, "where": "row.s == 'z'"})).unwrap()["count"], 0);
    assert_eq!(voter.query("t", json!({"select": ["s"], "match": {"n": null}})).unwrap()["rows"], json!([{"s": "y"}]));
}

#[test]
fn a_cursor_keeps_its_order_when_an_index_is_added() {
    let voter = Member::voter_with("t", schema("Set", false));
    voter.execute(write((0..10).map(|b| voter.put("t", json!({"a": "", "b": b, "n": -b, "s": "x"}))).collect()));
    let first = voter.query("t", json!({"match": {"s": "x"}, "limit": 4})).unwrap();
    voter.define("t", schema("Set", true));
    voter.do_chores(0);
    let rest = pages(&voter, json!({"match": {"s": "x"}, "cursor": first["cursor"]}), "rows");
    assert_eq!(rest.iter().map(|row| row["b"].as_i64().unwrap()).collect::<Vec<_>>(), [4, 5, 6, 7, 8, 9]);
}
