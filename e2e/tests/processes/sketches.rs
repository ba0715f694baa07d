use std::collections::{BTreeMap, BTreeSet};
use std::process::{Command, Stdio};

use podtable_e2e::{Dev, Reply, Sidecar, isolated, languages, table_manifest};
use serde_json::{Value, json};

const KINDS: [&str; 6] = ["hll", "theta", "countMin", "frequentItems", "tDigest", "bloom"];
const RANKS: [f64; 3] = [0.1, 0.5, 0.99];

/// A field of each kind, named after it.
fn table(rest: &str) -> String {
    let fields = KINDS.map(|kind| format!("{{name: {kind}, type: sketch, sketch: {{kind: {kind}}}}}")).join(", ");
    table_manifest("t", &format!("key: [id], fields: [{{name: id, type: integer}}, {fields}], {rest}"))
}

fn patch(sidecar: &Sidecar, id: u64, changes: Value) -> Reply {
    sidecar.patch(&format!("/v1/tables/t/rows/{id}"), changes)
}

fn estimate(sidecar: &Sidecar, id: u64, kind: &str, mut question: Value) -> Value {
    question["key"] = id.into();
    question["field"] = kind.into();
    sidecar.post("/v1/tables/t/estimate", question).ok()
}

fn python(request: Value) -> Value {
    let folder = env!("CARGO_MANIFEST_DIR");
    let mut command = Command::new(format!("{folder}/../scripts/python"));
    let mut child = command
        .arg(format!("{folder}/tests/processes/sketches.py"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    serde_json::to_writer(child.stdin.take().unwrap(), &request).unwrap();
    serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

/// The words of the languages' names, of which a few are frequent.
fn words() -> Vec<Value> {
    let name = |language: &Value| language["name"].as_str().unwrap().to_owned();
    languages().iter().map(name).flat_map(|name| name.split(' ').map(Value::from).collect::<Vec<_>>()).collect()
}

/// Where each language's code lies between aaa and zzz.
fn places() -> Vec<Value> {
    languages()
        .iter()
        .map(|language| i64::from_str_radix(language["alpha_3"].as_str().unwrap(), 36).unwrap().into())
        .collect()
}

/// Checks an answer against the truth, and returns its figures.
fn within_stated_error(kind: &str, answer: &Value, items: &[Value], asked: &[Value]) -> Vec<f64> {
    let figure = |name: &str| answer[name].as_f64().unwrap();
    let mut counts = BTreeMap::<String, f64>::new();
    items.iter().for_each(|item| *counts.entry(item.to_string()).or_default() += 1.0);
    match kind {
        "hll" | "theta" => {
            assert!(
                (figure("lowerBound")..=figure("upperBound")).contains(&(counts.len() as f64)),
                "{answer} of {}",
                counts.len()
            );
            assert!(figure("upperBound") < 1.1 * figure("lowerBound") + 100.0, "{answer}");
            vec![figure("estimate")]
        }
        "tDigest" => {
            for (rank, value) in RANKS.into_iter().zip(numbers(&answer["quantiles"])) {
                let below = items.iter().filter(|item| item.as_f64().unwrap() < value).count() as f64;
                assert!((below / items.len() as f64 - rank).abs() < 0.01, "{answer}");
            }
            numbers(&answer["quantiles"])
        }
        _ => {
            assert_eq!(answer["total"], items.len());
            for (item, count) in asked.iter().zip(numbers(&answer["counts"])) {
                assert!((count - counts[&item.to_string()]).abs() <= figure("error"), "{item} in {answer}");
            }
            numbers(&answer["counts"])
        }
    }
}

#[test]
fn sketches_go_to_and_from_python_and_are_within_their_error_on_real_data() {
    let dev = Dev::start(&table(""), 3, 1);
    let sidecar = &dev.sidecars[0];
    let frequent = ["Language", "Sign", "Northern", "Zapotec"].map(Value::from);
    for kind in &KINDS[..5] {
        let (items, question, asked) = match *kind {
            "tDigest" => (places(), json!({"quantiles": RANKS}), RANKS.map(Value::from).to_vec()),
            "hll" | "theta" => ([words(), places()].concat(), json!({}), vec![]),
            _ => (words(), json!({"items": frequent}), frequent.to_vec()),
        };
        let is_alike = |here: &[f64], there: &Value, tolerance: f64| {
            assert_eq!(here.len(), numbers(&there["answers"]).len());
            let differ = here
                .iter()
                .zip(numbers(&there["answers"]))
                .any(|(here, there)| (here - there).abs() > tolerance * here);
            assert!(!differ, "{kind}: {here:?} here, and {} in Python", there["answers"]);
        };
        let tolerance = if *kind == "tDigest" { 0.01 } else { 1e-6 };
        let (theirs, ours) = items.split_at(items.len() / 2);
        let whole = python(json!({"kind": kind, "items": items, "ask": asked}));
        sidecar.put("/v1/tables/t/rows/1", json!({*kind: whole["sketch"]})).ok();
        is_alike(
            &within_stated_error(kind, &estimate(sidecar, 1, kind, question.clone()), &items, &asked),
            &whole,
            tolerance,
        );

        patch(sidecar, 2, json!({"add": {*kind: ours}})).ok();
        let half = python(json!({"kind": kind, "items": theirs, "ask": []}));
        let merged = patch(sidecar, 2, json!({"merge": {*kind: half["sketch"]}})).ok()["row"][kind].take();
        let figures = within_stated_error(kind, &estimate(sidecar, 2, kind, question.clone()), &items, &asked);
        is_alike(&figures, &python(json!({"kind": kind, "sketch": merged, "ask": asked})), tolerance);

        // Unless both sides hash alike, the same items count twice.
        if asked.is_empty() {
            patch(sidecar, 1, json!({"add": {*kind: items}})).ok();
            within_stated_error(kind, &estimate(sidecar, 1, kind, question), &items, &asked);
        }
    }
    let seen: BTreeSet<String> = words().iter().map(|word| word.as_str().unwrap().to_owned()).collect();
    patch(sidecar, 3, json!({"add": {"bloom": seen}})).ok();
    let found = |items: Value| {
        let answer = estimate(sidecar, 3, "bloom", json!({"items": items}));
        let present = answer["present"].as_array().unwrap();
        (
            present.iter().filter(|is| **is == true).count() as f64 / present.len() as f64,
            answer["falsePositiveRate"].as_f64().unwrap(),
        )
    };
    let (unseen, stated) = found(places().into());
    assert!(found(json!(seen)).0 == 1.0 && unseen <= 2.0 * stated && stated < 0.01, "{unseen} against {stated}");
    dev.converge();
}

#[test]
fn a_wrong_sketch_is_refused_by_name() {
    let dev = Dev::start(&table(""), 1, 1);
    let sidecar = &dev.sidecars[0];
    let row = patch(sidecar, 1, json!({"add": {"hll": ["a"], "theta": ["a"]}})).ok()["row"].take();
    let cut_short = &row["theta"].as_str().unwrap()[..12];
    for (changes, fault) in [
        (json!({"merge": {"hll": row["theta"]}}), r#"the sketch "hll": expected the kind hll, got theta"#),
        (json!({"merge": {"theta": cut_short}}), r#"the sketch "theta": it is damaged"#),
        (json!({"set": {"bloom": "AAAA"}}), r#"the sketch "bloom": it is damaged"#),
        (json!({"add": {"tDigest": ["a"]}}), r#"the sketch "tDigest": its items are numbers"#),
        (json!({"add": {"hll": [[]]}}), "add.hll"),
    ] {
        let detail = patch(sidecar, 1, changes).problem(422, "schema_mismatch");
        assert!(detail.contains(fault), "{detail}");
    }
    assert_eq!(sidecar.get("/v1/tables/t/rows/1").ok()["row"], row);
    patch(sidecar, 1, json!({"unset": ["hll"]})).ok();
    assert_eq!(estimate(sidecar, 1, "hll", json!({}))["estimate"], 0.0);
}

#[test]
fn sketches_merge_across_a_split() {
    isolated(|network| {
        let dev = Dev::start(&table("replication: {mode: Available}"), 1, 2);
        let island = &dev.sidecars[0];
        let majority = &dev.sidecars[1];
        let add = |sidecar: &Sidecar, items: std::ops::Range<u64>| {
            let items: Vec<u64> = items.collect();
            patch(sidecar, 1, json!({"add": {"theta": items, "countMin": items}}))
        };
        add(island, 0..10).ok();
        network.cut_off(&dev, &["sidecar-0"]);
        add(island, 10..40).tentative();
        assert_eq!(estimate(island, 1, "theta", json!({}))["estimate"], 40.0);
        add(majority, 30..100).ok();
        network.heal();
        dev.converge();
        assert_eq!(estimate(majority, 1, "theta", json!({}))["estimate"], 100.0);
        assert_eq!(estimate(island, 1, "countMin", json!({"items": [5, 35]}))["counts"], json!([1, 2]));
        assert_eq!(majority.conflicts("t"), Vec::<Value>::new());
    });
}
