use std::collections::BTreeMap;

use podtable_e2e::{Dev, Event, Events, Reply, Sidecar, table_manifest, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::writers;

/// Only the first sidecar holds it, so the second watches through a voter.
fn ledger_on_first_sidecar() -> String {
    let placed = "replication: {copies: [{selector: {matchLabels: {podtable.io/sidecar: '0'}}}]}";
    table_manifest("ledger", &format!("{}, {placed}", podtable_e2e::LEDGER))
}

fn watch(sidecar: &Sidecar, parameters: &str) -> Events {
    Events::open(sidecar.request(Method::GET, &format!("/v1/tables/ledger/watch?{parameters}")))
}

fn row(id: u64, text: &str) -> Value {
    json!({"id": id, "text": text})
}

#[test]
fn events_carry_whole_transactions_with_old_and_new_rows() {
    let dev = Dev::start(&ledger_on_first_sidecar(), 1, 2);
    let writer = &dev.sidecars[0];
    let mut all = dev.sidecars.iter().map(|sidecar| watch(sidecar, "")).collect::<Vec<_>>();
    let mut filtered =
        [watch(writer, "match={%22text%22:%22a%22}"), watch(&dev.sidecars[1], "where=row.text%3C%27b%27")];
    let first = writer.put_all("ledger", [row(1, "a"), row(2, "line\nbreak")]).ok();
    writer.put("/v1/tables/ledger/rows/1", row(1, "b")).ok();
    writer.delete("/v1/tables/ledger/rows/2").ok();
    writer.delete("/v1/tables/ledger/rows/2").ok();
    writer.post("/v1/tables/ledger/clear", "").ok();

    let put = |old: Value, new: Value| json!({"op": "put", "key": new["id"], "old": old, "new": new});
    let changes = |events: &mut Events, count| {
        events.take(count).map(|mut event| event.data["changes"].take()).collect::<Vec<_>>()
    };
    for events in &mut all {
        let Event { name, id, data } = events.next().unwrap();
        assert_eq!((name.as_str(), id), ("change", first["revision"].as_u64()));
        assert_eq!(data["changes"], json!([put(Value::Null, row(1, "a")), put(Value::Null, row(2, "line\nbreak"))]));
        let deleted = json!({"op": "delete", "key": 2, "old": row(2, "line\nbreak"), "new": null});
        assert_eq!(
            changes(events, 3),
            [json!([put(row(1, "a"), row(1, "b"))]), json!([deleted]), json!([{"op": "clear"}])]
        );
    }
    for events in &mut filtered {
        let left = json!({"op": "leave", "key": 1, "old": row(1, "a"), "new": row(1, "b")});
        assert_eq!(
            changes(events, 3),
            [json!([put(Value::Null, row(1, "a"))]), json!([left]), json!([{"op": "clear"}])]
        );
    }
    writer.get("/v1/tables/ledger/watch?where=row.nope").problem(422, "schema_mismatch");
}

#[test]
fn a_watcher_that_moves_between_pods_sees_each_write_once_and_in_order() {
    let dev = Dev::start(&ledger_on_first_sidecar(), 3, 2);
    let writers = writers(&dev, 10);
    let mut last_id = 0;
    let mut seen = Vec::new();
    let mut read = |sidecar: &Sidecar, count: usize, seen: &mut Vec<u64>| {
        let request = sidecar.request(Method::GET, "/v1/tables/ledger/watch").header("last-event-id", last_id);
        for event in Events::open(request).take(count) {
            assert!(event.name == "change" && event.id > Some(last_id), "{event:?} after {last_id}");
            last_id = event.id.unwrap();
            seen.push(event.data["changes"][0]["key"].as_u64().unwrap());
        }
    };
    for turn in 0..12 {
        match turn {
            3 | 9 => dev.restart(&dev.leader().0, Signal::KILL),
            // It comes back with nothing in memory, and must get the older changes from a voter.
            6 => dev.restart(&dev.member("sidecar-0"), Signal::KILL),
            _ => {}
        }
        until_true("the sidecar", || {
            dev.sidecars[turn % 2].get("/v1/tables/ledger?consistency=linearizable").status == 200
        });
        read(&dev.sidecars[turn % 2], 30, &mut seen);
    }
    drop(writers);
    let stored: Vec<u64> =
        dev.sidecars[0].all_rows("ledger").unwrap().iter().map(|row| row["id"].as_u64().unwrap()).collect();
    read(&dev.sidecars[1], stored.len() - seen.len(), &mut seen);
    seen.sort();
    assert_eq!(seen, stored);
}

#[test]
fn the_first_rows_and_the_changes_add_up_to_the_table() {
    let dev = Dev::start(&ledger_on_first_sidecar(), 1, 2);
    let writer = &dev.sidecars[0];
    writer.put_all("ledger", (0..3_000).map(|id| row(id, &"x".repeat(2_000)))).ok();
    for (round, sidecar) in dev.sidecars.iter().enumerate() {
        let mut cache = BTreeMap::new();
        let mut ready = false;
        let mut last_write = None;
        for (step, event) in watch(sidecar, "initial=true&consistency=linearizable").enumerate() {
            assert_eq!(
                event.id.is_some(),
                ready || event.name == "ready",
                "only what follows the rows can be resumed from"
            );
            ready |= event.name == "ready";
            for row in event.data["rows"].as_array().into_iter().flatten() {
                assert_eq!(cache.insert(row["id"].as_u64(), row.clone()), None);
            }
            for change in event.data["changes"].as_array().into_iter().flatten() {
                let old = cache.insert(change["key"].as_u64(), change["new"].clone());
                assert_eq!(old.unwrap_or_default(), change["old"], "a change follows on from what was sent");
            }
            // Rows that have been sent, and rows that have not.
            if step < 20 {
                last_write = writer
                    .put_all("ledger", [0, 150 * step as u64, 2_999].map(|id| row(id, &format!("{round}.{step}"))))
                    .ok()["revision"]
                    .as_u64();
            } else if ready && event.id >= last_write {
                break;
            }
        }
        assert!(cache.into_values().eq(writer.all_rows("ledger").unwrap()));
    }
}

#[test]
fn a_watcher_that_stops_reading_holds_nothing_and_is_told_to_resync() {
    let dev = Dev::start_with(
        &crate::ledger(),
        1,
        1,
        &[("PODTABLE_HISTORY_BYTES", 1 << 20), ("PODTABLE_MEMORY_LIMIT", 64 << 20)],
    );
    let sidecar = &dev.sidecars[0];
    let resident = || dev.member("sidecar-0").resident_mib();
    let stalled: Vec<Events> = (0..4).map(|_| watch(sidecar, "")).collect();
    let write = |rounds: usize| {
        (0..rounds).for_each(|n| drop(sidecar.put("/v1/tables/ledger/rows/1", row(1, &format!("{n:x>50000}"))).ok()))
    };
    write(300);
    let before = resident();
    // Each watcher misses another 100 MB.
    write(1_000);
    assert!(resident() < before + 40, "from {before} to {} MiB", resident());

    for events in stalled {
        let events: Vec<Event> = events.collect();
        let (last, delivered) = events.split_last().unwrap();
        assert_eq!((last.name.as_str(), &last.data["code"]), ("resync", &json!("history_gone")));
        assert!(
            delivered.windows(2).all(|pair| pair[1].data["changes"][0]["old"] == pair[0].data["changes"][0]["new"]),
            "no gap before it"
        );
    }
    Reply::from(sidecar.request(Method::GET, "/v1/tables/ledger/watch?after=2")).problem(410, "history_gone");
}
