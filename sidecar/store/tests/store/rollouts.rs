use std::collections::BTreeMap;

use podtable_model::wire::rollout_step::Kind;
use podtable_model::wire::{Backfill, Findings, Nothing, Op, RolloutStep, Versions, command, op};
use podtable_model::{Code, RolloutPhase, wire};
use podtable_store::rollouts::validation::Validation;
use podtable_store::rollouts::{backfill, validation};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::member::{Member, write};
use crate::pod::Pod;

/// Version 1 has `name`. Version 2 splits it and counts `logins`. Version 3 renames those to `visits`.
pub fn users(version: u32, kind: &str) -> Value {
    let text = |name: &str| json!({"name": name, "type": "string"});
    let count = |name: &str| json!({"name": name, "type": "integer", "default": 0});
    let (own, sorted_by) = match version {
        1 => (vec![text("name")], "name"),
        2 => (vec![text("first"), text("last"), count("logins")], "last"),
        _ => (vec![text("first"), text("last"), count("visits")], "last"),
    };
    json!({
        "type": kind,
        "key": ["id"],
        "fields": ([vec![json!({"name": "id", "type": "integer"}), text("email")], own].concat()),
        "indexes": [{"name": "by-email", "fields": ["email"]}, {"name": "by-name", "fields": [sorted_by]}],
        "replication": {"mode": "Available"},
        "version": version,
        "migrations": [
            {"to": 2, "up": {"first": "row.name.split(' ', 2)[0]", "last": "row.name.split(' ', 2)[1]"}, "down": {"name": "row.first + ' ' + row.last"}},
            {"to": 3, "up": {"visits": "row.logins"}, "down": {"logins": "row.visits"}},
        ],
    })
}

pub fn person(id: i64, name: &str) -> Value {
    json!({"id": id, "email": format!("{id}@example.com"), "name": name})
}

fn phase(voter: &Member) -> RolloutPhase {
    voter
        .store
        .view()
        .table("t")
        .unwrap()
        .table
        .definition()
        .rollout
        .as_ref()
        .map_or(RolloutPhase::Complete, |rollout| rollout.phase)
}

pub fn send(voter: &Member, kind: Kind) {
    let attempt =
        voter.store.view().table("t").unwrap().table.definition().rollout.as_ref().map_or(0, |rollout| rollout.attempt);
    assert_eq!(
        voter.execute(command::Kind::Roll(RolloutStep { table: "t".into(), attempt, kind: Some(kind) })).error,
        None
    );
}

/// One step, as the leader would take it.
pub fn advance(voter: &Member) {
    voter.do_chores(0);
    let view = voter.store.view();
    let mut validation = Validation::default();
    let copy = view.table("t").unwrap();
    match phase(voter) {
        RolloutPhase::Validating => {
            while !validation.is_over {
                validation::validate(&view, copy, &copy.table, &mut validation, 0, |_| {}).unwrap();
            }
            send(voter, Kind::Validated(Findings { obstacles: validation.obstacles }));
        }
        RolloutPhase::Blocked if validation::is_unblocked(&view, copy, 0).unwrap() => {
            send(voter, Kind::Retry(Nothing {}))
        }
        RolloutPhase::Distributing => send(voter, Kind::Distributed(Nothing {})),
        _ => send(voter, Kind::Backfill(Backfill::default())),
    }
}

fn roll_to(voter: &Member, spec: Value) {
    assert_eq!(voter.define("t", spec).error, None);
    for _ in 0..20 {
        advance(voter);
        send(voter, Kind::Serve(Versions::default()));
    }
    assert_eq!(phase(voter), RolloutPhase::Complete);
}

fn patch(member: &Member, id: i64, changes: Value) -> Op {
    let patch = wire::Patch { key: id.to_string(), changes: changes.to_string().into() };
    Op { action: Some(op::Action::Patch(patch)), ..member.delete("t", id.into()) }
}

#[test]
fn a_row_that_cannot_be_converted_blocks_the_rollout_and_none_can_be_added() {
    let voter = Member::voter_with("t", users(1, "Set"));
    voter.execute(write(vec![voter.put("t", person(1, "Ada King")), voter.put("t", person(2, "Cher"))]));
    let before = voter.info("t")["digest"].clone();
    voter.define("t", users(2, "Set"));
    (0..5).for_each(|_| advance(&voter));
    let info = voter.info("t");
    assert_eq!((&info["digest"], &info["version"], phase(&voter)), (&before, &json!(1), RolloutPhase::Blocked));
    assert_eq!(
        info["rollout"]["obstacles"],
        json!([r#"row 2 cannot be converted to version 2: "last": the list has nothing at 1"#])
    );
    assert_eq!(
        voter.execute(write(vec![voter.put("t", person(3, "Sting"))])).error.unwrap().code(),
        Code::SchemaMismatch
    );

    voter.execute(write(vec![voter.put("t", person(2, "Cher Sarkisian"))]));
    (0..5).for_each(|_| advance(&voter));
    assert_eq!((&voter.rows("t")[1]["last"], phase(&voter)), (&json!("Sarkisian"), RolloutPhase::Complete));
}

#[test]
fn a_unique_index_of_one_version_holds_for_writers_of_the_other() {
    let strong = |version| {
        let mut spec = users(version, "Set");
        spec["replication"] = json!({});
        spec["indexes"][1]["unique"] = json!(version == 2);
        spec
    };
    let voter = Member::voter_with("t", strong(1));
    voter.execute(write(vec![voter.put("t", person(1, "Ada King")), voter.put("t", person(2, "Bo King"))]));
    voter.define("t", strong(2));
    (0..5).for_each(|_| advance(&voter));
    assert_eq!(phase(&voter), RolloutPhase::Distributing, "it waits for its index");
    voter.execute(write(vec![voter.delete("t", 2.into())]));
    advance(&voter);
    voter.version.set(1);
    let refusal = voter.execute(write(vec![voter.put("t", person(3, "Cy King"))])).error.unwrap();
    assert_eq!((refusal.code(), phase(&voter)), (Code::Duplicate, RolloutPhase::Backfilling));
}

#[test]
fn a_step_takes_as_many_rows_as_the_leader_says() {
    let voter = Member::voter_with("t", users(1, "Set"));
    assert_eq!(voter.execute(write((0..200).map(|id| voter.put("t", person(id, "Ann Lee"))).collect())).error, None);
    assert_eq!(voter.define("t", users(2, "Set")).error, None);
    (0..2).for_each(|_| advance(&voter));
    for (rows, done) in [(3, 3), (0, 115), (7, 122)] {
        send(&voter, Kind::Backfill(Backfill { rows }));
        let view = voter.store.view();
        assert_eq!(backfill::rows_moved(&view, view.table("t").unwrap()).unwrap(), done);
    }
    send(&voter, Kind::Backfill(Backfill { rows: 78 }));
    assert_eq!(phase(&voter), RolloutPhase::Complete);
}

#[test]
fn a_short_row_that_outgrows_an_index_of_the_next_version_is_refused() {
    let voter = Member::voter_with("t", users(1, "Set"));
    let mut next = users(2, "Set");
    next["migrations"][0]["up"]["last"] = json!("row.name.replace('x', row.name)");
    assert_eq!(voter.define("t", next).error, None);
    (0..2).for_each(|_| advance(&voter));
    assert_eq!(phase(&voter), RolloutPhase::Backfilling);
    voter.version.set(1);
    let put = |length| voter.execute(write(vec![voter.put("t", person(1, &"x".repeat(length)))])).error;
    assert_eq!(put(10), None);
    assert_eq!(put(100).unwrap().code(), Code::TooLarge);
}

#[test]
fn a_bag_keeps_its_rows_distinct_across_versions() {
    let voter = Member::voter_with("t", users(1, "Bag"));
    let put = |name: &str| voter.execute(write(vec![voter.put("t", person(1, name))]));
    ["Ada King", "Ada Byron"].into_iter().for_each(|name| drop(put(name)));
    voter.define("t", users(2, "Bag"));
    (0..2).for_each(|_| advance(&voter));
    voter.execute(write(vec![
        voter.put("t", json!({"id": 1, "email": "1@example.com", "first": "Ada", "last": "King"})),
    ]));
    voter.version.set(1);
    put("Ada Byron");
    put("Ada Lovelace");
    advance(&voter);
    put("Ada King");
    assert_eq!((&voter.info("t")["rows"], phase(&voter)), (&json!(3), RolloutPhase::Complete));
    let delete = op::Action::DeleteExact(person(1, "Ada Byron").to_string().into());
    voter.execute(write(vec![Op { action: Some(delete), ..voter.delete("t", 1.into()) }]));
    assert_eq!(
        voter.query("t", json!({"index": "by-name", "select": ["name"]})).unwrap()["rows"],
        json!([{"name": "Ada King"}, {"name": "Ada Lovelace"}])
    );
    voter.store.view().scrub().unwrap();
}

#[test]
fn writes_made_under_version_1_arrive_after_the_table_has_moved_to_3() {
    let voter = Member::voter_with("t", users(1, "Set"));
    voter.execute(write(vec![voter.put("t", person(1, "Ada King")), voter.put("t", person(2, "Bo Peep"))]));
    let mut pod = Pod::new(1, &voter);
    pod.put(person(1, "Ada Byron"), 10);
    pod.patch(2, json!({"set": {"name": "Bo Diddley"}}), 10);
    pod.put(person(3, "Cher"), 10);
    roll_to(&voter, users(2, "Set"));
    voter.execute(write(vec![patch(&voter, 1, json!({"increment": {"logins": 4}}))]));
    roll_to(&voter, users(3, "Set"));
    pod.heal(&voter, 20);
    let rows = voter.query("t", json!({"select": ["last", "visits"]})).unwrap()["rows"].take();
    assert_eq!(rows, json!([{"last": "Byron", "visits": 4}, {"last": "Diddley", "visits": 0}]));
    let log = voter.read("t", wire::read::Kind::Conflicts(wire::ConflictQuery { above: 0, limit: 9 })).unwrap();
    let refused = log["conflicts"].as_array().unwrap().last().unwrap();
    assert_eq!(
        (&refused["reason"], &refused["lost"]["name"], &refused["version"]),
        (&json!("Refused"), &json!("Cher"), &json!(1))
    );
}

/// In version 2 a price is in cents.
fn prices(version: u32, down: Value) -> Value {
    json!({
        "type": "Bag",
        "key": ["id"],
        "fields": [{"name": "id", "type": "integer"}, {"name": "price", "type": "integer"}],
        "replication": {"mode": "Available"},
        "version": version,
        "migrations": [{"to": 2, "up": {"price": "row.price * 100"}, "down": down}],
    })
}

fn definition(voter: &Member) -> podtable_model::Definition {
    voter.store.view().table("t").unwrap().table.definition().clone()
}

#[test]
fn a_moved_row_of_a_bag_neither_replaces_its_lookalike_nor_changes_its_keys_revision() {
    let voter = Member::voter_with("t", prices(1, json!({"price": "row.price / 100"})));
    let rows = (0..6).map(|power| voter.put("t", json!({"id": 1, "price": 5 * 100i64.pow(power)})));
    let written = voter.execute(write(rows.collect())).revision;
    roll_to(&voter, prices(2, json!({"price": "row.price / 100"})));
    assert_eq!(voter.info("t")["rows"], 6);
    let found = voter.read("t", wire::read::Kind::Get(voter.delete("t", 1.into()).key)).unwrap();
    assert_eq!(found["revision"], written);
}

#[test]
fn a_bags_delete_made_during_the_backfill_arrives_after_it() {
    let spec = |version| prices(version, json!({"price": "row.price / 100"}));
    let voter = Member::voter_with("t", spec(1));
    voter.execute(write(vec![voter.put("t", json!({"id": 1, "price": 5}))]));
    voter.define("t", spec(2));
    (0..2).for_each(|_| advance(&voter));
    let mut pod = Pod::new(1, &voter);
    pod.delete(1, 10);
    roll_to(&voter, spec(2));
    pod.heal(&voter, 20);
    assert_eq!(voter.rows("t"), json!([]));
}

#[test]
fn a_field_that_is_rewritten_in_place_has_no_way_down_by_itself() {
    let voter = Member::voter_with("t", prices(1, json!({})));
    assert_eq!(voter.define("t", prices(2, json!({}))).error, None);
    assert!(definition(&voter).would_strand(1));
}

#[test]
fn edits_that_rows_of_another_version_could_not_follow_wait() {
    let edited = |version, edit: fn(&mut Vec<Value>)| {
        let mut spec = users(version, "Set");
        edit(spec["fields"].as_array_mut().unwrap());
        spec
    };
    let optional = edited(2, |fields| fields[1]["optional"] = true.into());
    let voter = Member::voter_with("t", users(1, "Set"));
    voter.execute(write(vec![voter.put("t", person(1, "Ada King"))]));
    voter.define("t", users(2, "Set"));
    (0..2).for_each(|_| advance(&voter));
    assert!(voter.define("t", optional).error.unwrap().detail.contains("until no other version is in use"));
    let wider = edited(1, |fields| fields.push(json!({"name": "phone", "type": "string", "optional": true})));
    assert!(voter.define("t", wider.clone()).error.unwrap().detail.contains("until the rollback is complete"));
    roll_to(&voter, users(1, "Set"));
    assert_eq!(voter.define("t", wider).error, None);
}

#[test]
fn a_dropped_field_takes_its_unique_index_along_and_its_name_can_be_used_again() {
    let id = json!({"name": "id", "type": "integer"});
    let code = json!({"name": "code", "type": "string"});
    let first = json!({"key": ["id"], "fields": [id, code], "indexes": [{"name": "by-code", "fields": ["code"], "unique": true}]});
    let second = |fields: Value| json!({"key": ["id"], "fields": fields, "version": 2, "migrations": [{"to": 2, "down": {"code": "''"}}]});
    let voter = Member::voter_with("t", first);
    voter.define("t", second(json!([id])));
    (0..3).for_each(|_| advance(&voter));
    assert_eq!(definition(&voter).served, [1, 2].into());
    assert_eq!(voter.execute(write((1..4).map(|id| voter.put("t", json!({"id": id}))).collect())).error, None);
    assert_eq!(
        voter.define("t", second(json!([id, {"name": "code", "type": "integer", "optional": true}]))).error,
        None
    );
    assert_eq!(definition(&voter).way_down_to(1), Ok(()));
}

#[test]
fn a_version_that_is_taken_up_again_leaves_the_others_indexes_alone() {
    let voter = Member::voter_with("t", users(1, "Set"));
    roll_to(&voter, users(2, "Set"));
    send(&voter, Kind::Serve(Versions { versions: vec![1] }));
    assert!(definition(&voter).indexes.iter().all(|index| index.versions.len() == 1));
    assert_eq!(definition(&voter).indexes.len(), 4);
}

#[derive(Clone, Debug)]
enum Step {
    Declare(u32),
    Advance,
    Pin(Vec<u32>),
    /// In a version, for a row.
    Rename(u32, i64, u8),
    Count(u32, i64),
    Delete(i64),
}

fn step() -> impl Strategy<Value = Step> {
    let version = || 1..=3u32;
    let id = || (0..6i64).prop_map(|n| n * 60);
    prop_oneof![
        2 => version().prop_map(Step::Declare),
        9 => Just(Step::Advance),
        2 => prop::collection::vec(version(), 0..3).prop_map(Step::Pin),
        4 => (version(), id(), 0..4u8).prop_map(|(version, id, name)| Step::Rename(version, id, name)),
        3 => (2..=3u32, id()).prop_map(|(version, id)| Step::Count(version, id)),
        1 => id().prop_map(Step::Delete),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_version_shows_every_write_however_rollouts_and_rollbacks_interleave(steps in prop::collection::vec(step(), 40..70)) {
        let voter = Member::voter_with("t", users(1, "OrderedSet"));
        // More than one step of the backfill takes.
        let mut expected: BTreeMap<i64, (String, Option<i64>)> = (0..310).map(|id| (id, ("Old".to_owned(), Some(0)))).collect();
        voter.execute(write(expected.keys().map(|id| voter.put("t", person(*id, "A Old"))).collect()));
        let pod = Pod::new(1, &voter);
        for step in steps {
            let definition = definition(&voter);
            let speak = |version: &u32| definition.speaks(*version).then(|| voter.version.set(*version)).is_some();
            match step {
                // A version that was skipped cannot always be learnt later, and is then refused.
                Step::Declare(version) => drop(voter.define("t", users(version, "OrderedSet"))),
                Step::Advance => advance(&voter),
                Step::Pin(versions) => send(&voter, Kind::Serve(Versions { versions })),
                Step::Rename(version, id, name) if speak(&version) => {
                    let last = format!("Name{name}");
                    let known = expected.get(&id).map(|(_, count)| *count);
                    let op = match (version, known) {
                        (1, _) => voter.put("t", person(id, &format!("A {last}"))),
                        (_, Some(_)) => patch(&voter, id, json!({"set": {"last": last}})),
                        (_, None) => voter.put("t", json!({"id": id, "email": "", "first": "A", "last": last})),
                    };
                    prop_assert_eq!(voter.execute(write(vec![op])).error, None);
                    expected.insert(id, (last, known.unwrap_or(Some(0))));
                }
                Step::Count(version, id) if expected.contains_key(&id) && speak(&version) => {
                    let field = if version == 2 { "logins" } else { "visits" };
                    prop_assert_eq!(voter.execute(write(vec![patch(&voter, id, json!({"increment": {field: 1}}))])).error, None);
                    expected.entry(id).and_modify(|(_, count)| *count = count.map(|count| count + 1));
                }
                Step::Delete(id) => drop((voter.execute(write(vec![voter.delete("t", id.into())])), expected.remove(&id))),
                _ => {}
            }
            voter.version.set(0);
            pod.member.catch_up(&voter);
            let definition = self::definition(&voter);
            if definition.served == [1].into() {
                // A rollback to version 1 gives the counts up, row by row.
                expected.values_mut().for_each(|(_, count)| *count = count.filter(|count| *count == 0));
            }
            for version in definition.served {
                pod.member.version.set(version);
                for id in (0..6).map(|n| n * 60) {
                    let row = pod.member.query("t", json!({"match": {"id": id}})).unwrap()["rows"][0].clone();
                    let last = row["last"].as_str().or(row["name"].as_str().map(|name| &name[2..]));
                    prop_assert_eq!(last, expected.get(&id).map(|(last, _)| last.as_str()));
                    let count = row["logins"].as_i64().or(row["visits"].as_i64()).zip(expected.get(&id).and_then(|(_, count)| *count));
                    prop_assert!(count.is_none_or(|(actual, expected)| actual == expected), "{} in version {}", row, version);
                }
            }
        }
        pod.member.version.set(0);
        prop_assert_eq!(pod.member.info("t"), voter.info("t"));
        pod.member.store.view().scrub().unwrap();
        voter.store.view().scrub().unwrap();
    }
}
