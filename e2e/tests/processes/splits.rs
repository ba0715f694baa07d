//! Real partitions, made by a packet filter in a network namespace.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use podtable_e2e::split::{self, Winner, available};
use podtable_e2e::{Dev, Network, Sidecar, isolated, store_manifest, until, until_true};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rustix::process::Signal;
use serde_json::{Value, json};

const TWO: &[&str] = &["voter-0", "sidecar-0"];
const THREE: &[&str] = &["voter-1", "voter-2", "sidecar-1"];
const THIRDS: [&[&str]; 3] = [&["voter-0", "sidecar-0"], &["voter-1", "sidecar-1"], &["voter-2", "sidecar-2"]];

/// Splits 2 | 3 after restarting `younger`, writes on both sides, and heals.
fn split_two_three(network: &Network, younger: &[&str]) -> Dev {
    let dev = Dev::start(&split::manifests(), 3, 2);
    for name in younger {
        dev.restart(&dev.member(name), Signal::TERM);
        dev.converge();
    }
    split::write_before([&dev.sidecars[0], &dev.sidecars[1]]);
    network.split(&dev, &[TWO, THREE]);
    split::write_apart(&dev.sidecars[0], &dev.sidecars[1]);
    network.heal();
    dev
}

fn await_tally(dev: &Dev, expected: Value) -> Value {
    until("the tally", || {
        let recovery = dev.await_recovery("Split", "AwaitingDecision");
        if split::tally(&recovery) == expected { Ok(recovery) } else { Err(recovery) }
    })
}

#[test]
fn each_policy_settles_a_split_and_manual_waits_for_a_person() {
    isolated(|network| {
        let dev = split_two_three(network, THREE);
        let recovery = await_tally(&dev, split::undecided_tally());
        let sidecar = &dev.sidecars[0];
        let islands = &recovery["status"]["islands"];
        assert_eq!(
            (&islands[0]["members"], &islands[1]["members"], &islands[1]["writes"]),
            (&json!(THREE), &json!(TWO), &json!(28))
        );
        dev.converge();
        split::check(sidecar, "merged", Winner::Newest);
        split::check(sidecar, "majority", Winner::Majority);
        split::check(sidecar, "oldest", Winner::Island);

        assert_eq!(sidecar.get("/v1/tables/manual/rows/2").ok()["row"]["text"], "majority-2");
        sidecar.put("/v1/tables/manual/rows/9", "{}").ok();
        sidecar.delete("/v1/tables/manual/rows/9").ok();
        let name = recovery["metadata"]["name"].as_str().unwrap();
        let plans = dev.cli(&format!("recover {name}")).unwrap();
        // The island's row is what would be kept, not the one from before the split.
        let with_the_oldest = plans.split("With manual=KeepOldest").nth(1).unwrap();
        let first = with_the_oldest.lines().find(|line| line.contains("majority-1")).unwrap();
        assert!(first.contains("island-1"), "{first}");
        assert!(
            plans.contains("With manual=KeepOldest, island-1 wins, 7 held writes are kept and 6 writes go"),
            "{plans}"
        );
        let unconfirmed = dev.cli(&format!("recover {name} --decide manual=Merge")).unwrap_err();
        assert!(unconfirmed.contains("majority-5") && unconfirmed.contains("nothing was changed"), "{unconfirmed}");
        assert_eq!(
            (sidecar.conflicts("manual").len(), &sidecar.get("/v1/splits").ok()["splits"][0]["phase"]),
            (0, &json!("AwaitingDecision"))
        );
        dev.cli(&format!("recover {name} --decide manual=Merge --yes")).unwrap();
        dev.await_recovery("Split", "Complete");
        dev.converge();
        split::check(sidecar, "manual", Winner::Newest);

        let lost = sidecar.conflicts("majority").into_iter().find(|entry| entry["key"] == 2).unwrap();
        assert_eq!(
            (&lost["member"], &lost["reason"], &lost["kept"]["text"]),
            (&json!("sidecar-0"), &json!("KeepMajority"), &json!("majority-2"))
        );
        assert!(dev.cli("conflicts majority").unwrap().contains("island-7"));
        let plan = dev.cli(&format!("conflicts majority --restore {}", lost["id"])).unwrap_err();
        assert!(plan.contains("majority-2") && plan.contains("island-2"), "{plan}");
        dev.cli(&format!("conflicts majority --restore {} --yes", lost["id"])).unwrap();
        assert_eq!(sidecar.get("/v1/tables/majority/rows/2").ok()["row"]["text"], "island-2");
        assert_eq!(sidecar.conflicts("majority").pop().unwrap()["lost"]["text"], "majority-2");
    });
}

#[test]
fn the_majority_wins_when_it_is_oldest() {
    isolated(|network| {
        let dev = split_two_three(network, TWO);
        let mut tally = split::undecided_tally();
        tally["oldest"] = json!(["majority", 0, 7, 0]);
        let id = await_tally(&dev, tally)["status"]["id"].take();
        let sidecar = &dev.sidecars[1];
        let decide =
            |policy: &str| sidecar.post(&format!("/v1/splits/{id}/tables/manual/decision"), json!({"policy": policy}));
        decide("KeepOldest").ok();
        decide("Merge").problem(409, "conflict");
        dev.await_recovery("Split", "Complete");
        dev.converge();
        ["oldest", "manual"].into_iter().for_each(|table| split::check(sidecar, table, Winner::Majority));
    });
}

fn count(sidecar: &Sidecar, key: &str) -> podtable_e2e::Reply {
    let request = sidecar.request(reqwest::Method::PATCH, "/v1/tables/t/rows/0").header("idempotency-key", key);
    request.json(&json!({"increment": {"count": 1}})).into()
}

#[test]
fn three_islands_without_a_majority_converge_in_any_order_of_healing() {
    isolated(|network| {
        let dev = Dev::start(&(store_manifest("recovery: {splitAfter: 2s}") + &available("t", "")), 3, 3);
        dev.acquaint();
        for (round, last) in (1..).zip([2, 0, 1]) {
            network.split(&dev, &THIRDS);
            for (at, sidecar) in dev.sidecars.iter().enumerate() {
                until_true("the island to form", || sidecar.island().is_some_and(|members| members.len() == 2));
                sidecar.put(&format!("/v1/tables/t/rows/{round}"), json!({"text": at.to_string()})).tentative();
                count(sidecar, &format!("{round}-{at}")).tentative();
                std::thread::sleep(Duration::from_millis(100));
            }
            let first_two = [THIRDS[(last + 1) % 3], THIRDS[(last + 2) % 3]].concat();
            network.split(&dev, &[&first_two, THIRDS[last]]);
            until("two islands to heal", || dev.sidecars[(last + 1) % 3].post("/v1/flush", "").success());
            network.heal();
            dev.converge();
            let sidecar = &dev.sidecars[0];
            let rows = sidecar.all_rows("t").unwrap();
            assert_eq!((&rows[0]["count"], &rows[round]["text"]), (&json!(3 * round), &json!("2")));
            let mut lost: Vec<String> = sidecar
                .conflicts("t")
                .iter()
                .filter(|entry| entry["key"] == round)
                .map(|entry| entry["lost"]["text"].to_string())
                .collect();
            lost.sort();
            assert_eq!(lost, ["\"0\"", "\"1\""]);
        }
    });
}

#[test]
fn increments_add_up_once_through_one_way_splits_flapping_and_kills() {
    isolated(|network| {
        let tables =
            store_manifest("recovery: {splitAfter: 2s}") + &available("t", "") + &available("local", "mode: Local");
        let dev = Dev::start(&tables, 3, 3);
        let stop = AtomicBool::new(false);
        dev.acquaint();
        let write = |at: usize| {
            let sidecar = &dev.sidecars[at];
            let mut done = 0;
            while !stop.load(Ordering::SeqCst) {
                let acknowledged = |reply: podtable_e2e::Reply| {
                    if matches!(reply.status, 200 | 202) { Ok(()) } else { Err(reply.text) }
                };
                until("an increment", || acknowledged(count(sidecar, &format!("{at}-{done}"))));
                until("a row", || acknowledged(sidecar.put(&format!("/v1/tables/local/rows/{}", 3 * done + at), "{}")));
                done += 1;
                std::thread::sleep(Duration::from_millis(10));
            }
            done
        };
        let written: usize = std::thread::scope(|scope| {
            let writers = [0, 1, 2].map(|at| scope.spawn(move || write(at)));
            let mut random = StdRng::seed_from_u64(5);
            for turn in 0..9 {
                let one = THIRDS[turn % 3];
                let rest = [THIRDS[(turn + 1) % 3], THIRDS[(turn + 2) % 3]].concat();
                match turn % 4 {
                    0 => network.drop_between(&dev, &[(one, &rest)]),
                    1 => network.drop_between(&dev, &[(&rest, one)]),
                    2 => network.split(&dev, &THIRDS),
                    _ => network
                        .split(&dev, &[&["sidecar-0", "sidecar-1"], &["voter-0", "voter-1", "voter-2", "sidecar-2"]]),
                }
                std::thread::sleep(Duration::from_millis(random.random_range(500..5_000)));
                network.heal();
                std::thread::sleep(Duration::from_millis(random.random_range(0..2_000)));
                if turn % 3 == 2 {
                    dev.restart(&dev.member(one[1]), Signal::KILL);
                }
            }
            stop.store(true, Ordering::SeqCst);
            writers.map(|writer| writer.join().unwrap()).into_iter().sum()
        });
        dev.converge();
        let sidecar = &dev.sidecars[0];
        assert_eq!(
            (&sidecar.all_rows("t").unwrap()[0]["count"], sidecar.all_rows("local").unwrap().len()),
            (&json!(written), written)
        );
        dev.await_recovery("Split", "Complete");
    });
}

#[test]
fn a_drain_survives_a_kill_and_a_second_split() {
    const INCREMENTS: u64 = 9_000;
    isolated(|network| {
        let dev = Dev::start(&available("t", "mode: Buffered"), 1, 2);
        let away = &dev.sidecars[0];
        let other = &dev.sidecars[1];
        let committed = || other.get("/v1/tables/t/rows/0").body["row"]["count"].as_u64().unwrap_or(0);
        network.cut_off(&dev, &["sidecar-0"]);
        // Padded, so that the outbox takes many runs.
        let patch = format!("{{\"increment\": {{\"count\": 1}}{}}}", " ".repeat(2_000));
        (0..INCREMENTS).for_each(|_| drop(away.patch("/v1/tables/t/rows/0", &patch).tentative()));
        assert_eq!(away.get("/v1/tables/t/rows/0").ok()["row"]["count"], INCREMENTS);

        network.heal();
        while committed() == 0 {}
        dev.restart(&dev.member("sidecar-0"), Signal::KILL);
        let at_kill = committed();
        until_true("the drain to go on", || committed() > at_kill);
        network.cut_off(&dev, &["sidecar-0"]);
        assert!(committed() < INCREMENTS, "the drain was over before it could be disturbed");
        assert_eq!(away.get("/v1/tables/t/rows/0").ok()["row"]["count"], INCREMENTS);
        network.heal();
        dev.converge();
        assert_eq!(committed(), INCREMENTS);
    });
}

#[test]
fn a_row_that_was_deleted_while_a_member_was_down_past_all_retention_stays_deleted() {
    isolated(|network| {
        let tables = store_manifest("recovery: {historyRetention: 1s}") + &available("t", "");
        let dev = Dev::start_with(&tables, 1, 2, &[("PODTABLE_HISTORY_BYTES", 10_000)]);
        let down = &dev.sidecars[0];
        let other = &dev.sidecars[1];
        down.put_all("t", (1..=3).map(|id| json!({"id": id}))).ok();
        network.cut_off(&dev, &["sidecar-0"]);
        [1, 3]
            .into_iter()
            .for_each(|id| drop(down.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": "late"})).tentative()));
        dev.member("sidecar-0").signal(Signal::STOP);
        [1, 2].into_iter().for_each(|id| drop(other.delete(&format!("/v1/tables/t/rows/{id}")).ok()));
        (0..30).for_each(|_| drop(other.put("/v1/tables/t/rows/4", json!({"text": "x".repeat(1_000)})).ok()));
        until_true("the tombstones to go", || {
            let (_, stats) = dev.statuses().unwrap().remove(0).catalog.unwrap().table("t").unwrap();
            stats.forgotten_through > 0 && stats.journal_bytes == 0
        });
        network.heal();
        dev.restart(&dev.member("sidecar-0"), Signal::KILL);

        let recovery = dev.await_recovery("Split", "AwaitingDecision");
        assert!(recovery["status"]["tables"][0]["obstacle"].as_str().unwrap().contains("older than"));
        dev.cli(&format!("recover {} --decide t=Merge --yes", recovery["metadata"]["name"].as_str().unwrap())).unwrap();
        dev.await_recovery("Split", "Complete");
        dev.converge();
        let rows = down.all_rows("t").unwrap();
        assert_eq!((rows.len(), &rows[0]["id"], &rows[0]["text"]), (2, &json!(3), &json!("late")));
        assert_eq!(down.conflicts("t")[0]["reason"], "Deleted");
    });
}

#[test]
fn a_clock_that_is_an_hour_off_makes_no_row_stick_and_is_reported() {
    isolated(|network| {
        let dev = Dev::start(&available("t", "mode: Local"), 1, 3).with_fake_clocks(1);
        let [ahead, behind, right] = &dev.sidecars[..] else { panic!() };
        // Started while cut off, they have nothing but their own clocks to go by.
        network.cut_off(&dev, &["sidecar-0", "sidecar-1"]);
        dev.restart_shifted("sidecar-0", "+1h");
        dev.restart_shifted("sidecar-1", "-1h");
        for (id, sidecar) in [ahead, behind].into_iter().enumerate() {
            until("the sidecar to serve", || sidecar.get("/readyz").success());
            sidecar.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": "skewed"})).tentative();
        }
        // The later write does not even see the skewed ones.
        network.cut_off(&dev, &["sidecar-2"]);
        [ahead, behind].into_iter().for_each(|sidecar| drop(sidecar.post("/v1/flush", "").ok()));
        std::thread::sleep(Duration::from_millis(100));
        let write_all = |sidecar: &Sidecar, text: &str| {
            (0..2).for_each(|id| {
                drop(sidecar.put(&format!("/v1/tables/t/rows/{id}"), json!({"text": text})).tentative())
            });
            network.heal();
            dev.converge();
            assert!(right.all_rows("t").unwrap().iter().all(|row| row["text"] == text));
        };
        write_all(right, "later");
        write_all(ahead, "ahead");
        write_all(behind, "behind");

        for (sidecar, skew) in [(ahead, 3_600), (behind, -3_600), (right, 0)] {
            until_true("the skew in the status", || {
                (sidecar.get("/v1/status").ok()["clockSkewSeconds"].as_i64().unwrap() - skew).abs() < 5
            });
        }
        let remarks = dev.statuses().unwrap().remove(0).remarks;
        assert_eq!(remarks.iter().map(|remark| &remark.member).collect::<Vec<_>>(), ["sidecar-0", "sidecar-1"]);
    });
}
