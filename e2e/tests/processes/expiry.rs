use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Events, Sidecar, table_manifest, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

fn sessions(ttl: &str) -> String {
    table_manifest(
        "sessions",
        &format!(
            "key: [id], ttl: {ttl}, fields: [{{name: id, type: string}}, {{name: 'n', type: integer, default: 0}}]"
        ),
    )
}

fn left(sidecar: &Sidecar, id: &str) -> Option<Duration> {
    let row =
        until("the row", || sidecar.get(&format!("/v1/tables/sessions/rows/{id}?consistency=linearizable")).success());
    row["ttlMs"].as_u64().map(Duration::from_millis)
}

#[test]
fn a_lifetime_comes_from_the_table_or_the_write_and_can_be_renewed() {
    let dev = Dev::start(&sessions("1h"), 1, 1);
    let sidecar = &dev.sidecars[0];
    let minutes = || left(sidecar, "a").map(|left| (left.as_secs() + 30) / 60);
    sidecar.put("/v1/tables/sessions/rows/a", "{}").ok();
    assert_eq!(minutes(), Some(60));
    sidecar.patch("/v1/tables/sessions/rows/a?ttl=5m", "").ok();
    sidecar.patch("/v1/tables/sessions/rows/a", json!({"increment": {"n": 1}})).ok();
    assert_eq!(minutes(), Some(5));
    sidecar.patch("/v1/tables/sessions/rows/a?ttl=never", "").ok();
    assert_eq!(minutes(), None);
    assert!(sidecar.put("/v1/tables/sessions/rows/a?ttl=30", "{}").problem(400, "malformed").contains("such as"));
}

#[test]
fn each_row_of_a_bag_says_how_long_it_has_left() {
    let dev = Dev::start(&sessions("1h").replace("key:", "type: Bag, key:"), 1, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.put("/v1/tables/sessions/rows/a?ttl=never", json!({"n": 0})).ok();
    assert!(sidecar.get("/v1/tables/sessions/rows/a").ok().get("ttlsMs").is_none());
    sidecar.put("/v1/tables/sessions/rows/a?ttl=5m", json!({"n": 5})).ok();
    let found = sidecar.get("/v1/tables/sessions/rows/a").ok();
    for at in 0..2 {
        let minutes = found["ttlsMs"][at].as_u64().map_or(0, |left| left.div_ceil(60_000));
        assert_eq!(found["rows"][at]["n"], minutes, "{found}");
    }
}

#[test]
fn rows_expire_on_time_however_often_the_leader_changes() {
    const TTL: Duration = Duration::from_secs(6);
    let dev = Dev::start(&sessions("6s"), 3, 1);
    let sidecar = &dev.sidecars[0];
    let mut events = Events::open(sidecar.request(Method::GET, "/v1/tables/sessions/watch"));
    let sent = Instant::now();
    sidecar.put("/v1/tables/sessions/rows/a", "{}").ok();
    let acknowledged = Instant::now();

    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            loop {
                let asked = Instant::now();
                let status = sidecar.get("/v1/tables/sessions/rows/a").status;
                if status == 404 {
                    return assert!(sent.elapsed() > TTL - Duration::from_millis(100), "it expired early");
                }
                // Members' clocks agree only as closely as a message's delay.
                assert!(
                    status == 200 && asked < acknowledged + TTL + Duration::from_millis(500),
                    "it was read after it had expired"
                );
                std::thread::sleep(Duration::from_millis(20));
            }
        });
        while !reader.is_finished() {
            dev.restart(&dev.leader().0, Signal::KILL);
            until("a new leader", || sidecar.get("/v1/tables/sessions?consistency=linearizable").success());
        }
    });
    let expiry = events.nth(1).unwrap();
    assert_eq!(expiry.data["changes"], json!([{"op": "expire", "key": "a", "old": {"id": "a", "n": 0}, "new": null}]));
    assert_eq!(sidecar.get("/v1/tables/sessions").ok()["rows"], 0);
}

#[test]
fn a_member_whose_clock_is_an_hour_off_expires_nothing() {
    let dev = Dev::start(&sessions("30m"), 3, 1);
    dev.sidecars[0].put("/v1/tables/sessions/rows/old", "{}").ok();
    let dev = dev.with_fake_clocks(3);
    let sidecar = &dev.sidecars[0];
    let restart_with = |name: &str, hours: i64| {
        dev.restart_shifted(name, &format!("{hours:+}h"));
        let clock_file = dev.member(name).data_dir.join("clock");
        until_true("the member to have noticed its clock", || {
            std::fs::read_to_string(&clock_file).is_ok_and(|saved| saved.parse::<i64>().unwrap() * -hours > 3_500_000)
        });
        until("a write", || sidecar.put("/v1/tables/sessions/rows/new", "{}").success());
        for row in ["old", "new"] {
            let left = left(sidecar, row).unwrap().as_secs();
            assert!((27 * 60..=30 * 60 + 1).contains(&left), "{row} has {left} s left with {name} at {hours:+} h");
        }
    };
    restart_with("sidecar-0", 1);
    // Every voter in turn, since one whose election timeout is the longest might never lead.
    for hours in [1, -1] {
        ["voter-0", "voter-1", "voter-2"].into_iter().for_each(|voter| restart_with(voter, hours));
    }
}
