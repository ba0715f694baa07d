//! One split with writes on both sides, for a table of each policy. Processes and Kubernetes are put through the same.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::{Sidecar, table_manifest, until, until_true};

pub const POLICIES: [(&str, &str); 4] =
    [("merged", "Merge"), ("majority", "KeepMajority"), ("oldest", "KeepOldest"), ("manual", "Manual")];
pub const FIELDS: &str = "type: OrderedSet, key: [id],
  fields: [{name: id, type: integer}, {name: text, type: string, default: ''}, {name: count, type: integer, default: 0}]";

#[derive(Clone, Copy)]
pub enum Winner {
    Newest,
    Majority,
    Island,
}

pub fn available(table: &str, flush: &str) -> String {
    table_manifest(table, &format!("{FIELDS}, replication: {{mode: Available}}, flush: {{{flush}}}"))
}

pub fn manifests() -> String {
    POLICIES.map(|(table, policy)| available(table, &format!("onSplit: {policy}"))).concat()
        + &table_manifest("strong", FIELDS)
}

pub fn write_before(sidecars: [&Sidecar; 2]) {
    for (table, _) in POLICIES {
        let written = sidecars[0].put_all(table, (1..=6).map(|id| json!({"id": id, "text": "before"}))).ok();
        sidecars[1].get(&format!("/v1/tables/{table}?after={}", written["revision"])).ok();
    }
}

/// Returns once the split has lasted long enough to be one.
pub fn write_apart(island: &Sidecar, majority: &Sidecar) {
    until_true("the island to notice", || island.island().is_some());
    until("a write on the majority's side", || majority.put("/v1/tables/strong/rows/1", "{}").success());
    until_true("the majority's sidecar to be in touch", || majority.island().is_none());
    for (table, _) in POLICIES {
        let path = |id: u64| format!("/v1/tables/{table}/rows/{id}");
        let text = |text: &str| json!({"text": text});
        island.put(&path(1), text("island-1")).tentative();
        island.put(&path(3), text("superseded")).tentative();
        island.delete(&path(5)).tentative();
        // Two pods' clocks agree only to within the network's delay.
        std::thread::sleep(std::time::Duration::from_millis(250));
        [1, 2, 4, 5, 8].into_iter().for_each(|id| drop(majority.put(&path(id), text(&format!("majority-{id}"))).ok()));
        majority.delete(&path(6)).ok();
        std::thread::sleep(std::time::Duration::from_millis(250));
        [2, 3, 6, 7].into_iter().for_each(|id| drop(island.put(&path(id), text(&format!("island-{id}"))).tentative()));
    }
    island.put("/v1/tables/strong/rows/2", "{}").problem(503, "unavailable");
    island.get("/v1/tables/strong/rows/1?consistency=linearizable").problem(503, "unavailable");
}

/// Checks that each write of [`write_apart`] is in the table or in the conflict log, as `winner` implies.
#[track_caller]
pub fn check(sidecar: &Sidecar, table: &str, winner: Winner) {
    let (kept, lost) = match winner {
        Winner::Newest => {
            ("majority-1 island-2 island-3 majority-4 island-7 majority-8", "island-1 majority-2 majority-5 island-6")
        }
        Winner::Majority => (
            "majority-1 majority-2 before majority-4 majority-5 majority-8",
            "island-1 island-2 superseded island-3 delete-5 island-6 island-7",
        ),
        Winner::Island => (
            "island-1 island-2 island-3 before island-6 island-7",
            "majority-1 majority-2 majority-4 majority-5 delete-6 majority-8",
        ),
    };
    let rows = sidecar.all_rows(table).unwrap();
    assert_eq!(rows.iter().map(|row| row["text"].as_str().unwrap()).collect::<Vec<_>>().join(" "), kept, "in {table}");
    let name = |entry: &Value| entry["lost"]["text"].as_str().map_or(format!("delete-{}", entry["key"]), str::to_owned);
    let log = sidecar.conflicts(table);
    assert_eq!(
        log.iter().map(name).collect::<BTreeSet<_>>(),
        lost.split(' ').map(str::to_owned).collect(),
        "in {table}"
    );
    assert!(log.iter().all(|entry| entry["member"] != "" && entry["split"].is_u64()), "{log:?}");
}

/// Each table's winner and counts in a `SplitRecovery`.
pub fn tally(recovery: &Value) -> Value {
    let entry = |table: &Value| {
        (
            table["name"].as_str().unwrap().to_owned(),
            json!([table["winner"], table["merged"], table["flushed"], table["held"]]),
        )
    };
    recovery["status"]["tables"].as_array().unwrap().iter().map(entry).collect()
}

/// What [`tally`] gives while the island is oldest, and `manual` waits.
pub fn undecided_tally() -> Value {
    json!({"merged": [null, 5, 4, 0], "majority": ["majority", 0, 7, 0], "oldest": ["island-1", 7, 6, 0], "manual": [null, 0, 0, 7]})
}
