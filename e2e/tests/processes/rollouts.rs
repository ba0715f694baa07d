use podtable_e2e::people::{self, FIRST, ROWS, SECOND, await_phase};
use podtable_e2e::{Dev, Events, LEDGER, isolated, table_manifest, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

const ADA: &str = "/v1/tables/people/rows/ada";

fn ada(name: &str) -> Value {
    json!({"id": "ada", "name": name, "email": "ada@example.com"})
}

#[test]
fn a_rollout_ends_the_same_whoever_is_killed_in_each_phase_or_is_down_throughout() {
    const PEOPLE: usize = 20_000;
    let dev = Dev::start(FIRST, 5, 3);
    let sidecar = &dev.sidecars[0];
    people::load(sidecar, PEOPLE);
    dev.converge();
    let down = [dev.leader().1.remove(0), dev.member("sidecar-2")];
    down.iter().for_each(|member| member.signal(Signal::STOP));
    dev.apply(SECOND);
    for phase in ["Validating", "Distributing", "Backfilling"] {
        await_phase(sidecar, 2, phase);
        let leader = dev.leader().0;
        let victim = dev.member("sidecar-1");
        [&leader, &victim].into_iter().for_each(|member| member.signal(Signal::KILL));
        assert_eq!(sidecar.get("/v1/tables/people").ok()["rollout"]["phase"], phase, "the kill came too late");
        until_true("both to be back", || {
            [&leader, &victim].iter().all(|member| dev.member(&member.name).pid != member.pid)
        });
    }
    await_phase(sidecar, 2, "Complete");
    down.iter().for_each(|member| member.signal(Signal::CONT));
    dev.converge();
    let expected: Vec<Value> = (0..PEOPLE).map(people::new).collect();
    for sidecar in &dev.sidecars {
        assert!(sidecar.all_rows("people").unwrap() == expected);
        assert_eq!(
            sidecar.rows("people", json!({"index": "by-last", "match": {"last": "Last7"}})).unwrap(),
            [people::new(7)]
        );
    }
}

#[test]
fn a_dry_run_and_then_the_rollout_name_a_bad_row_and_go_on_once_it_is_fixed() {
    let dev = Dev::start(FIRST, 1, 1);
    let sidecar = &dev.sidecars[0];
    people::load(sidecar, 600);
    sidecar.post(ROWS, ada("Ada")).ok();
    let digest = sidecar.digests();
    let dry_run = || dev.cli(&format!("rollout dry-run -f {}/../examples/rollout/v2.yaml", env!("CARGO_MANIFEST_DIR")));
    let fault = r#"row "ada" cannot be converted to version 2: "last": the list has nothing at 1"#;
    let tried = dry_run().unwrap_err();
    assert!(
        tried.contains(fault) && tried.contains(r#""name":"First0 Last0""#) && tried.contains(r#""last":"Last0""#),
        "{tried}"
    );

    dev.apply(SECOND);
    await_phase(sidecar, 2, "Blocked");
    assert!(dev.cli("rollout status people --watch").unwrap_err().contains(fault));
    assert_eq!((sidecar.digests(), &sidecar.get(ADA).ok()["row"]), (digest, &ada("Ada")));
    sidecar.speaking(2).get(ADA).problem(503, "unavailable");
    let stranded =
        sidecar.post(ROWS, json!({"id": "cher", "name": "Cher", "email": ""})).problem(422, "schema_mismatch");
    assert!(stranded.contains("cannot be converted to version 2"), "{stranded}");

    dev.cli("rollout pause people").unwrap();
    sidecar.post(ROWS, ada("Ada King")).ok();
    assert!(dry_run().unwrap().contains("All 601 rows can be converted"));
    assert!(dev.cli("rollout status people").unwrap().contains("Blocked (paused)"));
    dev.cli("rollout resume people").unwrap();
    await_phase(sidecar, 2, "Complete");
    assert!(dev.cli("rollout status people --watch").unwrap().contains("601 of 601 rows"));
    assert_eq!(sidecar.get(ADA).ok()["row"]["last"], "King");
}

#[test]
fn pinned_pods_watches_transactions_and_expiry_go_on_through_a_rollout() {
    let mut dev = Dev::start(FIRST, 1, 2);
    dev.stop(Signal::TERM);
    dev.arguments = vec!["--schema", "people=1"];
    dev.run(1);
    let pinned = &dev.sidecars[0];
    let unpinned = &dev.sidecars[1];
    people::load(pinned, 300);
    let revision = pinned.post(&format!("{ROWS}?ttl=1h"), ada("Ada King")).ok()["revision"].take();
    let mut watch = Events::open(pinned.request(Method::GET, "/v1/tables/people/watch"));
    dev.apply(SECOND);
    await_phase(unpinned, 2, "Complete");

    let read = unpinned.get(ADA);
    assert_eq!(read.headers["podtable-schema-version"], "2");
    assert!(read.body["revision"] == revision && read.body["ttlMs"].as_u64() > Some(3_500_000), "{}", read.text);
    let login = json!({"op": "patch", "table": "people", "key": "ada", "increment": {"logins": 1}});
    unpinned
        .post("/v1/txn", json!({"checks": [{"table": "people", "key": "ada", "revision": revision}], "ops": [login]}))
        .ok();
    let rename = json!({"op": "put", "table": "people", "row": ada("Ada Byron")});
    let answer = pinned.post("/v1/txn", json!({"ops": [rename, {"op": "get", "table": "people", "key": "ada"}]})).ok();
    assert_eq!(answer["results"][1]["row"], ada("Ada Byron"));
    let renamed = unpinned.rows("people", json!({"index": "by-last", "match": {"last": "Byron"}})).unwrap();
    assert_eq!((renamed.len(), &renamed[0]["logins"]), (1, &json!(1)));
    let seen: Vec<Value> = watch.by_ref().take(2).map(|event| event.data["changes"][0]["new"].clone()).collect();
    assert_eq!(seen, [ada("Ada King"), ada("Ada Byron")], "the backfill shows in no watch");
    assert!(dev.cli("rollout status people").unwrap().contains("version 1 is pinned by sidecar-0"));

    let served = || unpinned.get("/v1/tables/people").ok()["servedVersions"].take();
    assert_eq!(served(), json!([1, 2]));
    dev.member("sidecar-0").signal(Signal::STOP);
    until_true("version 1 to be retired", || served() == json!([2]));
    dev.member("sidecar-0").signal(Signal::CONT);
    assert_eq!(pinned.get(ADA).ok()["row"], ada("Ada Byron"));
    until_true("version 1 to be taken up again", || served() == json!([1, 2]));
}

#[test]
fn rolling_back_during_and_after_keeps_the_writes_made_meanwhile() {
    const PEOPLE: usize = 20_000;
    let dev = Dev::start(FIRST, 1, 1);
    let sidecar = &dev.sidecars[0];
    people::load(sidecar, PEOPLE);
    let expect = |name: &str| {
        await_phase(sidecar, 1, "Complete");
        assert!(
            sidecar.all_rows("people").unwrap()
                == [ada(name)].into_iter().chain((0..PEOPLE).map(people::old)).collect::<Vec<_>>()
        );
    };
    let write_new = |last: &str| {
        sidecar.post(ROWS, json!({"id": "ada", "first": "Ada", "last": last, "email": "ada@example.com"})).ok()
    };

    dev.apply(SECOND);
    until_true("some rows to be moved", || await_phase(sidecar, 2, "Backfilling")["rowsDone"] != 0);
    dev.cli("rollout pause people").unwrap();
    write_new("During");
    await_phase(sidecar, 2, "Backfilling");
    dev.cli("rollout undo people").unwrap();
    expect("Ada During");

    dev.apply(&format!("{SECOND}  ttl: 720h\n"));
    await_phase(sidecar, 2, "Complete");
    write_new("After");
    dev.apply(FIRST);
    expect("Ada After");
}

#[test]
fn a_cut_off_pods_held_writes_arrive_two_versions_later() {
    isolated(|network| {
        let available =
            |manifest: &str| format!("{manifest}  replication: {{mode: Available}}\n  flush: {{onSplit: Manual}}\n");
        let third = SECOND.replace("logins", "visits").replace("version: 2", "version: 3")
            + "    - {to: 3, up: {visits: row.logins}, down: {logins: row.visits}}\n";
        let dev = Dev::start(&available(FIRST), 1, 2);
        let away = &dev.sidecars[0];
        let other = &dev.sidecars[1];
        away.post(ROWS, ada("Ada King")).ok();
        network.cut_off(&dev, &["sidecar-0"]);
        dev.apply(&available(SECOND));
        await_phase(other, 2, "Complete");
        other.patch(ADA, json!({"increment": {"logins": 3}})).ok();
        dev.apply(&available(&third));
        await_phase(other, 3, "Complete");
        away.post(ROWS, ada("Ada Byron")).tentative();
        away.get(&format!("{ADA}?consistency=linearizable")).problem(503, "unavailable");
        network.heal();

        let recovery = dev.await_recovery("Split", "AwaitingDecision");
        dev.cli(&format!("recover {} --decide people=Merge --yes", recovery["metadata"]["name"].as_str().unwrap()))
            .unwrap();
        dev.await_recovery("Split", "Complete");
        let rows = until("the rows", || away.all_rows("people"));
        assert_eq!(
            rows,
            [json!({"id": "ada", "first": "Ada", "last": "Byron", "email": "ada@example.com", "visits": 3})]
        );
    });
}

#[test]
fn gets_that_run_a_costly_migration_hold_up_no_other_read() {
    const COSTLY_GETS: usize = 10;
    let flags = || (0..10).map(|number| format!("flag{number}"));
    let fields = "key: [id], fields: [{name: id, type: integer}, {name: v, type: list, items: integer}";
    let flag_fields: String = flags().map(|flag| format!(", {{name: {flag}, type: boolean}}")).collect();
    let down: String = flags().map(|flag| format!("{flag}: 'row.v.all(a, row.v.all(b, a == b))', ")).collect();
    let plain = table_manifest("plain", LEDGER);
    let dev = Dev::start(&(table_manifest("lists", &format!("{fields}{flag_fields}]")) + &plain), 1, 1);
    let sidecar = &dev.sidecars[0];
    let second = format!("{fields}], version: 2, migrations: [{{to: 2, down: {{{down}}}}}]");
    dev.apply(&(table_manifest("lists", &second) + &plain));
    until_true("version 1 to be retired", || sidecar.get("/v1/tables/lists").ok()["servedVersions"] == json!([2]));
    sidecar.put("/v1/tables/lists/rows/1", json!({"v": vec![0; 300]})).ok();
    sidecar.put("/v1/tables/plain/rows/1", json!({"text": ""})).ok();

    let plain_gets = std::thread::scope(|scope| {
        let old = sidecar.speaking(1);
        let costly_get = move |_| assert_eq!(old.get("/v1/tables/lists/rows/1").ok()["row"]["flag9"], true);
        let costly = scope.spawn(move || (0..COSTLY_GETS).for_each(costly_get));
        std::iter::from_fn(|| (!costly.is_finished()).then(|| sidecar.get("/v1/tables/plain/rows/1").ok())).count()
    });
    // If they took turns on one thread, there would be about as many of each.
    assert!(plain_gets > 10 * COSTLY_GETS, "{plain_gets} plain gets");
}
