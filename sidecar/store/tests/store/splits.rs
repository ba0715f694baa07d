use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use podtable_environment::{Disk, Environment, Volume};
use podtable_model::wire::{
    ConflictId, ConflictQuery, Decision, Intent, Nothing, Presence, Settings, Settle, Witness, command, read,
};
use podtable_model::{Code, Phase, SplitReport, StoreVersion};
use podtable_store::feed::{follow, parts};
use podtable_store::machine::chores;
use podtable_store::splits::records;
use podtable_store::{Budget, Placement, Store};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::member::{Member, PLENTY, write};
use crate::pod::Pod;

const HOUR: u64 = 3_600_000;

fn schema(policy: &str) -> Value {
    json!({
        "type": "OrderedSet",
        "key": ["id"],
        "fields": [
            {"name": "id", "type": "integer"},
            {"name": "text", "type": "string", "default": ""},
            {"name": "n", "type": "integer", "default": 0},
            {"name": "saw", "type": "list", "optional": true},
        ],
        "indexes": [{"name": "by-text", "fields": ["text"]}],
        "replication": {"mode": "Available", "copies": [{"selector": {"matchLabels": {"pod": "2"}}, "storage": "Disk"}, {}]},
        "flush": {"onSplit": policy},
    })
}

fn row(id: i64, text: &str) -> Value {
    json!({"id": id, "text": text, "n": 0})
}

fn store_with(policy: &str, ids: &[i64]) -> Member {
    let voter = Member::voter_with("t", schema(policy));
    voter.execute(write(ids.iter().map(|id| voter.put("t", row(*id, "before"))).collect()));
    voter
}

fn commit(voter: &Member, row: Value, time: u64) {
    assert_eq!(voter.execute_at(write(vec![voter.put("t", row)]), time).error, None);
}

fn conflicts(voter: &Member) -> Vec<Value> {
    let mut page = voter.read("t", read::Kind::Conflicts(ConflictQuery { above: 0, limit: 10_000 })).unwrap();
    serde_json::from_value(page["conflicts"].take()).unwrap()
}

fn losses(voter: &Member) -> Value {
    conflicts(voter).iter().map(|entry| json!([entry["key"], entry["lost"]["text"], entry["reason"]])).collect()
}

fn splits(voter: &Member) -> Vec<SplitReport> {
    records::reports(&voter.store.view()).unwrap()
}

/// Does what a leader that started at time 50 would, once the islands have stopped arriving.
fn conclude(voter: &Member, time: u64) {
    for split in splits(voter).iter().filter(|split| split.phase == Phase::Detected) {
        let members = vec![Presence { name: "leader".into(), started: 50 }];
        voter.execute_at(command::Kind::Witness(Witness { split: split.id as u64, members }), time);
    }
    voter.do_chores(time);
}

fn decision(voter: &Member, policy: &str) -> Decision {
    Decision { split: splits(voter)[0].id as u64, table: "t".into(), policy: policy.into() }
}

#[test]
fn a_write_that_saw_the_row_leaves_no_conflict_and_one_that_did_not_does() {
    let voter = store_with("Merge", &[1, 2, 3]);
    let mut pod = Pod::new(1, &voter);
    pod.put(row(1, "first"), 10);
    pod.put(row(1, "second"), 11);
    pod.put(row(2, "older"), 12);
    pod.patch(3, json!({"set": {"text": "older"}, "increment": {"n": 5}}), 13);
    pod.put(row(4, "newer"), 30);
    [row(2, "newer"), row(3, "newer"), row(4, "older")].into_iter().for_each(|row| commit(&voter, row, 20));
    pod.heal(&voter, 40);
    let added = json!({"id": 3, "text": "newer", "n": 5});
    assert_eq!(pod.member.rows("t"), json!([row(1, "second"), row(2, "newer"), added, row(4, "newer")]));
    assert_eq!(
        losses(&voter),
        json!([[2, "older", "Overwritten"], [3, "older", "Overwritten"], [4, "older", "Overwritten"]])
    );
    assert_eq!(splits(&voter), [], "an outbox that was never away just drains");

    let id = ConflictId { table: "t".into(), id: conflicts(&voter)[0]["id"].as_u64().unwrap() };
    voter.execute_at(command::Kind::Restore(id.clone()), 50);
    assert_eq!((&voter.rows("t")[1], &losses(&voter)[2]), (&row(2, "older"), &json!([2, "newer", "Replaced"])));
    assert_eq!(voter.execute_at(command::Kind::Restore(id), 50).error.unwrap().code(), Code::NotFound);

    voter.execute_at(command::Kind::Forget(Nothing {}), 168 * HOUR + 45);
    assert_eq!(losses(&voter), json!([[2, "newer", "Replaced"]]));
}

#[test]
fn deletes_and_clears_hold_against_later_updates_of_the_rows_that_they_took() {
    let voter = store_with("Merge", &[1, 2]);
    let mut pod = Pod::new(1, &voter);
    let mut late = Pod::new(2, &voter);
    pod.delete(1, 10);
    commit(&voter, row(1, "updated"), 20);
    voter.execute_at(write(vec![voter.delete("t", 2.into())]), 20);
    pod.patch(2, json!({"increment": {"n": 1}}), 30);
    pod.heal(&voter, 40);
    assert_eq!(
        (voter.rows("t"), losses(&voter)),
        (json!([]), json!([[1, "updated", "Deleted"], [2, "before", "Deleted"]]))
    );

    commit(&voter, row(3, "before"), 50);
    late.member.catch_up(&voter);
    voter.execute_at(command::Kind::ClearTable("t".into()), 60);
    late.put(row(3, "updated"), 70);
    late.put(row(4, "new"), 70);
    late.heal(&voter, 80);
    assert_eq!(voter.rows("t"), json!([row(4, "new")]));
}

#[test]
fn writes_from_before_what_is_remembered_are_held_and_raise_no_deleted_row() {
    let voter = store_with("Merge", &[1, 2]);
    let mut pod = Pod::new(1, &voter);
    voter.execute_at(write(vec![voter.delete("t", 1.into())]), 10);
    pod.put(row(1, "updated"), 20);
    pod.put(row(2, "updated"), 20);
    assert!(chores::has_things_to_forget(&voter.store.view(), 25 * HOUR).unwrap());
    voter.execute_at(command::Kind::Forget(Nothing {}), 25 * HOUR);
    assert!(!chores::has_things_to_forget(&voter.store.view(), 25 * HOUR).unwrap());
    pod.heal(&voter, 25 * HOUR);
    conclude(&voter, 25 * HOUR);
    assert_eq!((splits(&voter)[0].phase, splits(&voter)[0].tables[0].held), (Phase::AwaitingDecision, 2));

    let refusal = voter.execute(command::Kind::Decide(decision(&voter, "Manual"))).error.unwrap();
    assert_eq!(refusal.code(), Code::Malformed);
    voter.execute(command::Kind::Decide(decision(&voter, "Merge")));
    conclude(&voter, 25 * HOUR);
    assert_eq!((voter.rows("t"), losses(&voter)), (json!([row(2, "updated")]), json!([[1, "updated", "Deleted"]])));
}

#[test]
fn an_outbox_that_comes_again_after_a_year_is_not_applied_twice() {
    let voter = store_with("Merge", &[1]);
    let mut pod = Pod::new(1, &voter);
    pod.patch(1, json!({"increment": {"n": 1}}), 10);
    pod.send(&voter, 1, 10);
    voter.execute_at(command::Kind::Forget(Nothing {}), 9_000 * HOUR);
    pod.heal(&voter, 9_000 * HOUR);
    assert_eq!((&voter.rows("t")[0]["n"], splits(&voter)), (&json!(1), Vec::new()));
}

#[test]
fn a_held_write_does_not_replace_a_later_one_of_its_own_pod() {
    let voter = store_with("Manual", &[1]);
    let mut pod = Pod::new(1, &voter);
    pod.put(row(1, "held"), 10);
    pod.was_away(0, HOUR);
    pod.heal(&voter, HOUR);
    pod.put(row(1, "later"), HOUR + 1);
    pod.heal(&voter, HOUR + 1);
    voter.execute(command::Kind::Decide(decision(&voter, "Merge")));
    conclude(&voter, HOUR + 2);
    assert_eq!((voter.rows("t"), losses(&voter)), (json!([row(1, "later")]), json!([[1, "held", "Overwritten"]])));
}

#[test]
fn seeing_a_patch_is_not_seeing_the_row_under_it() {
    let voter = store_with("Merge", &[1]);
    let mut early = Pod::new(1, &voter);
    commit(&voter, row(1, "unseen"), 10);
    let mut late = Pod::new(2, &voter);
    late.patch(1, json!({"increment": {"n": 1}}), 20);
    early.copy_from(&late, 1);
    early.put(row(1, "over it"), 30);
    early.heal(&voter, 40);
    assert_eq!(losses(&voter), json!([[1, "unseen", "Overwritten"]]));
}

#[test]
fn the_rest_of_an_island_that_has_won_takes_nothing_back() {
    let voter = store_with("KeepOldest", &[]);
    let mut pod = Pod::new(1, &voter);
    [1, 2].into_iter().for_each(|id| pod.put(row(id, "island"), 10));
    pod.was_away(0, HOUR);
    pod.send(&voter, 1, HOUR);
    conclude(&voter, HOUR);
    commit(&voter, row(3, "since"), HOUR);
    pod.heal(&voter, 2 * HOUR);
    conclude(&voter, 2 * HOUR);
    assert_eq!(
        (voter.rows("t"), splits(&voter).len()),
        (json!([row(1, "island"), row(2, "island"), row(3, "since")]), 1)
    );
}

#[test]
fn the_oldest_keeps_what_it_wrote_in_an_absence_that_was_settled_during_its_next() {
    let rows_after_two_absences = |store_version| {
        let voter = Member::new(Placement::Voter, PLENTY);
        voter.store_version.set(store_version);
        voter.define("t", schema("KeepOldest"));
        let mut pod = Pod::new(1, &voter);
        pod.put(row(1, "first"), 10);
        pod.was_away(0, HOUR);
        pod.heal(&voter, HOUR);
        pod.put(row(2, "second"), HOUR + 1_300);
        pod.was_away(HOUR + 1_200, 3 * HOUR);
        conclude(&voter, 2 * HOUR);
        commit(&voter, row(3, "majority"), 2 * HOUR);
        pod.heal(&voter, 3 * HOUR);
        conclude(&voter, 3 * HOUR);
        voter.rows("t")
    };
    assert_eq!(rows_after_two_absences(StoreVersion::SECOND), json!([row(1, "first"), row(2, "second")]));
    // Voters of the first release apply these proposals too, so there the outcome must stay what theirs is.
    assert_eq!(rows_after_two_absences(StoreVersion::FIRST), json!([row(2, "second")]));
}

#[test]
fn a_plan_says_what_the_decision_then_does_and_changes_nothing() {
    for policy in ["Merge", "KeepMajority", "KeepOldest"] {
        let voter = store_with("Manual", &[1, 2]);
        let mut pod = Pod::new(1, &voter);
        pod.put(row(1, "island"), 10);
        [row(1, "majority"), row(2, "majority"), row(3, "majority")]
            .into_iter()
            .for_each(|row| commit(&voter, row, 20));
        pod.was_away(0, HOUR);
        pod.heal(&voter, HOUR);
        commit(&voter, row(3, "after"), HOUR);
        conclude(&voter, HOUR);

        let before = voter.info("t");
        let plan = voter.read("t", read::Kind::Plan(decision(&voter, policy))).unwrap();
        assert_eq!((voter.info("t"), losses(&voter)), (before, json!([])));
        voter.execute(command::Kind::Decide(decision(&voter, policy)));
        conclude(&voter, HOUR);
        let mut logged = json!(conflicts(&voter));
        if policy == "KeepOldest" {
            // The log has the row as it was between taking the majority's write back and making the island's.
            assert_eq!((&logged[0]["key"], &logged[0]["kept"]), (&json!(1), &row(1, "before")));
            logged[0]["kept"] = row(1, "island");
        }
        assert_eq!((&plan["conflicts"], &plan["table"]), (&logged, &json!(splits(&voter)[0].tables[0])));
        let [first, second] = if policy == "KeepOldest" { ["island", "before"] } else { ["majority"; 2] };
        assert_eq!(voter.rows("t"), json!([row(1, first), row(2, second), row(3, "after")]));
    }
}

#[test]
fn a_stamp_from_the_future_cannot_hold_a_row() {
    let voter = store_with("Merge", &[]);
    let mut ahead = Pod::new(1, &voter);
    let mut right = Pod::new(2, &voter);
    ahead.put(row(1, "ahead"), HOUR);
    ahead.heal(&voter, 10);
    right.put(row(1, "later"), 20);
    right.heal(&voter, 20);
    assert_eq!(voter.rows("t"), json!([row(1, "later")]));
}

#[test]
fn writes_that_sat_through_a_split_on_their_way_are_sent_back() {
    let voter = store_with("KeepMajority", &[]);
    voter.execute(command::Kind::Configure(Settings { split_after: 3_000, ..Settings::DEFAULT }));
    let settle = || command::Kind::Settle(Settle { sent_at: 1_000, ..Settle::default() });
    assert_eq!(voter.execute_at(settle(), 4_000).error, None);
    assert_eq!(voter.execute_at(settle(), 4_001).error.unwrap().code(), Code::Unavailable);
}

#[derive(Clone, Debug)]
enum Step {
    Put(i64),
    Commit(i64),
    Delete(i64),
    Count,
    CopyFrom(usize, usize),
    Send(usize),
    Follow,
    Away,
    Restart,
    Conclude,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => (1..4i64).prop_map(Step::Put),
        2 => (1..4i64).prop_map(Step::Commit),
        1 => (4..6i64).prop_map(Step::Delete),
        1 => (4..6i64).prop_map(Step::Put),
        3 => Just(Step::Count),
        3 => (0..3usize, 1..6usize).prop_map(|(peer, most)| Step::CopyFrom(peer, most)),
        2 => (1..5usize).prop_map(Step::Send),
        2 => Just(Step::Follow),
        1 => prop_oneof![3 => Just(Step::Away), 1 => Just(Step::Restart), 2 => Just(Step::Conclude)],
    ]
}

/// A row whose text is its write's own, and which lists the writes that its writer had seen under the key.
fn over(member: &Member, id: i64, text: &str) -> Value {
    let seen = member.query("t", json!({"match": {"id": id}})).unwrap()["rows"][0].clone();
    let mut saw = seen["saw"].as_array().cloned().unwrap_or_default();
    saw.push(seen["text"].clone());
    json!({"id": id, "text": text, "saw": saw})
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_order_of_healing_converges_and_accounts_for_every_write(
        policy in prop::sample::select(vec!["Merge", "KeepMajority", "KeepOldest"]),
        steps in prop::collection::vec((0..3usize, step()), 20..90),
    ) {
        let voter = store_with(policy, &[1, 4]);
        let mut pods: Vec<Pod> = (1..=3).map(|origin| Pod::new(origin, &voter)).collect();
        pods[2].started = 60;
        let mut written = Vec::new();
        let mut counted = 0;
        let mut time = HOUR;
        for (at, step) in steps {
            time += 7;
            let text = format!("write-{time}");
            match step {
                Step::Put(id) => {
                    written.push(over(&pods[at].member, id, &text));
                    pods[at].put(written[written.len() - 1].clone(), time);
                }
                Step::Commit(id) => {
                    written.push(over(&voter, id, &text));
                    commit(&voter, written[written.len() - 1].clone(), time);
                }
                Step::Delete(id) => {
                    written.push(json!({"saw": over(&pods[at].member, id, "")["saw"]}));
                    pods[at].delete(id, time);
                }
                Step::Count => {
                    pods[at].patch(0, json!({"increment": {"n": 1}}), time);
                    counted += 1;
                }
                Step::CopyFrom(peer, most) => pods[at].copy_from(&pods[peer], most),
                Step::Send(most) => pods[at].send(&voter, most, time),
                Step::Follow => pods[at].member.catch_up(&voter),
                Step::Away => pods[at].was_away(0, time),
                Step::Restart => {
                    let before = pods[at].member.rows("t");
                    let pod = pods.remove(at).restarted();
                    pods.insert(at, pod);
                    prop_assert_eq!(pods[at].member.rows("t"), before);
                }
                Step::Conclude => conclude(&voter, time),
            }
            let mut sorted = pods[at].member.rows("t").as_array().unwrap().clone();
            sorted.sort_by_key(|row| row["text"].as_str().unwrap().to_owned());
            prop_assert_eq!(&pods[at].member.query("t", json!({"index": "by-text"})).unwrap()["rows"], &json!(sorted));
        }
        pods.iter().for_each(|pod| pod.heal(&voter, time));
        conclude(&voter, time);
        prop_assert!(splits(&voter).iter().all(|split| split.phase == Phase::Complete));
        for pod in &pods {
            pod.member.catch_up(&voter);
            prop_assert_eq!((pod.member.rows("t"), pod.member.info("t")), (voter.rows("t"), voter.info("t")));
            pod.member.store.view().scrub().unwrap();
        }

        let rows = voter.rows("t");
        let log = conflicts(&voter);
        let present = rows.as_array().unwrap().iter().chain(log.iter().map(|entry| &entry["lost"])).map(|row| &row["text"]);
        let superseded = written.iter().flat_map(|row| row["saw"].as_array().unwrap());
        let accounted: BTreeSet<&str> = present.chain(superseded).filter_map(Value::as_str).collect();
        for text in written.iter().filter_map(|row| row["text"].as_str()) {
            prop_assert!(accounted.contains(text), "{} has left no trace", text);
        }
        let flushed = log.iter().filter(|entry| entry["key"] == 0).count() as i64;
        let total = rows[0]["n"].as_i64().filter(|_| rows[0]["id"] == 0).unwrap_or(0);
        prop_assert!(policy == "KeepOldest" || total + flushed == counted, "{} + {} of {}", total, flushed, counted);
        prop_assert!(policy != "Merge" || flushed == 0);
    }
}

#[test]
fn a_watch_of_tentative_rows_must_start_again_when_the_tables_are_fetched_afresh() {
    let voter = store_with("Merge", &[1]);
    let mut pod = Pod::new(1, &voter);
    pod.put(row(1, "tentative"), 1_000);
    let store = &pod.member.store;
    store
        .edit(|draft| {
            draft.keep_transitions();
            Ok(())
        })
        .unwrap();
    let seen = store.view().last_transition("t");
    assert!(store.view().transitions_after("t", seen).is_some());
    store.edit(|draft| follow::reset(draft, &parts::catalog(&voter.store.view())?)).unwrap();
    assert!(store.view().transitions_after("t", seen).is_none());
}

/// Takes so many more writes and syncs, and then fails each.
struct FailingDisk {
    writes_left: AtomicU32,
    failure: io::ErrorKind,
}

impl Disk for FailingDisk {
    fn volume(&self, _: &Path) -> io::Result<Volume> {
        Ok(Volume::default())
    }

    fn write_durably(&self, _: &Path, _: &[u8]) -> io::Result<()> {
        self.admit_write()
    }

    fn admit_write(&self) -> io::Result<()> {
        let taken = self.writes_left.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1));
        taken.map(drop).map_err(|_| self.failure.into())
    }
}

fn sidecar_on(disk: Arc<FailingDisk>, folder: &Path) -> Store {
    let environment = Environment { disk, ..Environment::system() };
    Store::open(folder, Placement::Sidecar(Default::default()), Budget::new(PLENTY), environment).unwrap()
}

fn intents_of_a_peer() -> Vec<Intent> {
    let mut peer = Pod::new(1, &store_with("Merge", &[]));
    peer.put(row(1, "tentative"), 1_000);
    peer.member.store.view().outbox().shared_above(&Default::default()).cloned().collect()
}

#[test]
fn a_pod_whose_volume_is_full_takes_no_intents_from_its_peers() {
    let folder = tempfile::tempdir().unwrap();
    let disk = FailingDisk { writes_left: 0.into(), failure: io::ErrorKind::StorageFull };
    let full = sidecar_on(Arc::new(disk), folder.path());
    assert!(!full.edit(|draft| draft.receive(intents_of_a_peer(), &[], PLENTY)).unwrap());
    assert!(full.view().outbox().is_empty());
}

#[test]
fn an_intent_that_must_be_synced_is_not_shown_before_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let disk = Arc::new(FailingDisk { writes_left: u32::MAX.into(), failure: io::ErrorKind::Other });
    let store = sidecar_on(disk.clone(), folder.path());
    let is_shown_after = |writes| {
        disk.writes_left.store(writes, Ordering::SeqCst);
        let taken = store.edit(|draft| {
            draft.require_sync();
            draft.receive(intents_of_a_peer(), &[], PLENTY)
        });
        assert_eq!(taken.is_err(), store.view().outbox().is_empty());
        taken.is_ok()
    };
    // The first is the write itself, and the second its sync.
    assert_eq!([1, 2].map(is_shown_after), [false, true]);
}
