use std::time::Duration;

use podtable_e2e::{Dev, DevMember, until, until_true};
use rustix::process::Signal;

use crate::{ledger, writers};

const SHORT_HISTORY: &[(&str, u64)] = &[("PODTABLE_HISTORY_BYTES", 256 << 10)];
const ROW_BYTES: usize = 8 << 10;

/// Lets `member` run only a quarter of the time, until `done`.
fn throttle(member: &DevMember, what: &str, mut done: impl FnMut() -> bool) {
    until_true(what, || {
        member.signal(Signal::STOP);
        std::thread::sleep(Duration::from_millis(150));
        member.signal(Signal::CONT);
        done()
    });
}

#[test]
fn a_slow_new_voter_gets_a_snapshot_under_steady_writes_and_can_lead() {
    let dev = Dev::start_with(&ledger(), 3, 1, SHORT_HISTORY);
    let writers = writers(&dev, ROW_BYTES);
    writers.await_more(400);
    let name = dev.leader().1[0].name.clone();
    dev.wipe(&dev.member(&name));
    let joiner = dev.member(&name);
    throttle(&joiner, "the new voter to get its vote", || dev.log().contains("the voters are now"));
    assert_eq!(joiner.log().matches("installed a snapshot").count(), 1, "the log was compacted, and then kept for it");

    // With the other two replaced in turn, every row comes from what the joiner was sent or helped to commit.
    for (replaced, other) in dev.voters().iter().filter(|voter| voter.name != name).enumerate() {
        dev.wipe(other);
        until_true("the next voter to be replaced", || dev.log().matches("the voters are now").count() == replaced + 2);
    }
    dev.wipe(&dev.member("sidecar-0"));
    writers.check("replacing every voter", &dev.sidecars);
}

#[test]
fn a_sidecar_behind_the_history_replaces_its_copy() {
    let dev = Dev::start_with(&ledger(), 1, 2, SHORT_HISTORY);
    let fast = dev.sidecars[0].clone();
    let slow = &dev.sidecars[1];
    slow.post("/v1/tables/ledger/rows", r#"{"id": 1000000, "text": "deleted while away"}"#).ok();
    let away = dev.member("sidecar-1");
    away.signal(Signal::STOP);
    let writers = podtable_e2e::Writers::start(8, ROW_BYTES, move |_| Some(fast.clone()));
    // More than the history and the connection's window hold together.
    writers.await_more(500);
    dev.sidecars[0].delete("/v1/tables/ledger/rows/1000000").ok();
    writers.await_more(200);

    away.signal(Signal::CONT);
    until_true("the copy to be fetched again", || {
        away.log().matches("fetching the tables afresh").count() >= 2
            && slow.get("/v1/status").ok()["tables"][0]["loading"] == false
    });
    writers.check("falling behind the history", &dev.sidecars);
    drop(writers);
    let digests = dev
        .sidecars
        .iter()
        .map(|sidecar| sidecar.get("/v1/tables/ledger?consistency=linearizable").ok()["digest"].clone());
    assert_eq!(digests.map(|digest| digest.to_string()).collect::<std::collections::BTreeSet<_>>().len(), 1);
}

#[test]
fn a_restarted_sidecar_fetches_only_what_it_missed() {
    let dev = Dev::start(&ledger(), 1, 2);
    let writers = writers(&dev, 10);
    writers.await_more(50);
    let sidecar = dev.member("sidecar-1");
    dev.restart(&sidecar, Signal::KILL);
    until("the sidecar to be ready", || dev.sidecars[1].get("/readyz").success());
    writers.check("restarting a sidecar", &dev.sidecars);
    assert_eq!(sidecar.log().matches("fetching the tables afresh").count(), 1);
}
