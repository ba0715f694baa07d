use podtable_e2e::{Dev, until, until_true};
use rustix::process::Signal;
use serde_json::json;

use crate::{ledger, writers};

const ROWS: &str = "/v1/tables/ledger/rows";

#[test]
fn no_acknowledged_write_is_lost_when_members_die() {
    let dev = Dev::start(&ledger(), 3, 2);
    let writers = writers(&dev, 10);
    writers.await_more(20);

    for _ in 0..3 {
        dev.restart(&dev.leader().0, Signal::KILL);
        assert_eq!(writers.check("killing the leader", &dev.sidecars), 0, "writes wait out an election");
    }
    let voters = dev.voters();
    voters.iter().for_each(|voter| voter.signal(Signal::KILL));
    writers.check("killing all voters", &dev.sidecars);
    dev.restart(&dev.member("sidecar-1"), Signal::KILL);
    writers.check("killing a sidecar", &dev.sidecars);

    let (paused, _) = dev.leader();
    paused.signal(Signal::STOP);
    writers.check("pausing the leader", &dev.sidecars);
    paused.signal(Signal::CONT);
    writers.check("resuming the old leader", &dev.sidecars);
}

#[test]
fn a_stopping_leader_hands_over_and_no_write_fails() {
    let dev = Dev::start(&ledger(), 3, 1);
    let writers = writers(&dev, 10);
    writers.await_more(20);
    let (leader, _) = dev.leader();
    dev.restart(&leader, Signal::TERM);
    assert_eq!(writers.check("stopping the leader", &dev.sidecars), 0);
    assert!(leader.log().contains("handed the lead over"));
}

#[test]
fn without_a_majority_local_reads_go_on_marked_stale_and_nothing_else_does() {
    let dev = Dev::start(&ledger(), 3, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.post(ROWS, json!({"id": 1, "text": "before"})).ok();
    let (_, followers) = dev.leader();
    followers.iter().for_each(|voter| voter.signal(Signal::STOP));

    until_true("the sidecar to notice", || sidecar.get("/v1/status").is_stale());
    sidecar.post(ROWS, json!({"id": 2, "text": "during"})).problem(503, "unavailable");
    sidecar.get(&format!("{ROWS}/1?consistency=linearizable")).problem(503, "unavailable");
    dev.restart(&dev.member("sidecar-0"), Signal::KILL);
    until("the sidecar to be ready again from its own copy", || sidecar.get("/readyz").success());
    let read = sidecar.get(&format!("{ROWS}/1"));
    assert!(read.is_stale());
    assert_eq!(read.ok()["row"]["text"], "before");

    // One that has never had a copy must not pass an empty one off as the table.
    dev.wipe(&dev.member("sidecar-0"));
    until("the sidecar to listen", || sidecar.get("/healthz").success());
    sidecar.get(&format!("{ROWS}/1")).problem(503, "unavailable");
    assert_eq!(sidecar.get("/readyz").status, 503);

    followers.iter().for_each(|voter| voter.signal(Signal::CONT));
    until("the sidecar to join without a restart", || sidecar.get("/readyz").success());
    assert_eq!(until("the rows", || sidecar.all_rows("ledger")), [json!({"id": 1, "text": "before"})]);
}

#[test]
fn a_wiped_voter_does_not_help_a_stale_one_to_a_majority() {
    let dev = Dev::start(&ledger(), 3, 1);
    let sidecar = &dev.sidecars[0];
    let (first, others) = dev.leader();
    let wiped = &others[0];
    let stale = &others[1];
    stale.signal(Signal::STOP);
    until("a write on two voters", || sidecar.post(ROWS, json!({"id": 1, "text": "kept"})).success());
    first.signal(Signal::STOP);
    dev.wipe(wiped);
    // Killed, because it would otherwise find the write waiting in its socket.
    dev.restart(stale, Signal::KILL);

    // The refusal takes the time of several elections.
    assert!(matches!(sidecar.post(ROWS, json!({"id": 2, "text": "early"})).status, 503 | 504));
    sidecar.get(&format!("{ROWS}/1?consistency=linearizable")).problem(503, "unavailable");

    first.signal(Signal::CONT);
    until_true("the wiped voter to be replaced", || dev.log().contains("the voters are now"));
    dev.wipe(&dev.member("sidecar-0"));
    assert_eq!(until("the rows", || sidecar.all_rows("ledger"))[0], json!({"id": 1, "text": "kept"}));
}

#[test]
fn a_voter_with_a_damaged_log_refuses_to_start() {
    let dev = Dev::start(&ledger(), 1, 1);
    writers(&dev, 100).await_more(20);
    let voter = dev.member("voter-0");
    voter.signal(Signal::STOP);
    let newest = voter.newest_log_file();
    let mut bytes = std::fs::read(&newest).unwrap();
    // Within a row. A record's length that is damaged can look like a log cut short, which has a test of its own.
    let half = bytes.len() / 2;
    let middle = half + bytes[half..].windows(16).position(|part| part == [b'x'; 16]).unwrap();
    bytes[middle..middle + 16].fill(0x55);
    std::fs::write(newest, bytes).unwrap();
    voter.signal(Signal::KILL);
    until_true("the voter to give up", || voter.log().contains("cannot open the log"));
}
