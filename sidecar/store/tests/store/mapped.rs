//! A sidecar's mapped files, read as a client reads them, beside its tree.

use podtable_mapped::{Lease, Reader};
use podtable_model::key::encode_integer;
use podtable_model::wire::rollout_step::Kind;
use podtable_model::wire::{Op, Versions, command, read};
use podtable_model::{Labels, Storage};
use podtable_store::feed::{follow, parts};
use podtable_store::{Form, MapRequest, NextStep, Offer, Placement};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::member::{Member, PLENTY, notes, write};
use crate::pod::Pod;
use crate::rollouts::{advance, person, send, users};

const LEASE: Lease = Lease { until: 1_000, horizon: 3_000 };

fn share(member: &Member) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    member.store.share_files_in(folder.path().to_owned());
    member.store.lease_mapped_files(LEASE);
    folder
}

fn request(table: &str, version: u32, is_from_a_client: bool) -> [MapRequest; 1] {
    [MapRequest { table: table.into(), form: Form::Json, version, is_from_a_client }]
}

fn settle(member: &Member) {
    while member.store.maintain_mapped_files(&[]) == NextStep::AtOnce {}
}

fn open(member: &Member, table: &str, version: u32) -> Result<Reader, String> {
    member.store.maintain_mapped_files(&request(table, version, true));
    settle(member);
    match member.store.mapped_file(table) {
        Offer::File { path, id, .. } => Ok(Reader::open(&path, id, 0).unwrap()),
        Offer::NoFile(reason) => Err(reason),
    }
}

/// `None` where a client would ask the socket.
fn mapped(reader: &Reader, id: i64) -> Option<Value> {
    let mut buffer = Vec::new();
    let record = reader.get(&encode_integer(id), 0, &mut buffer)?;
    Some(if record.row.is_empty() { Value::Null } else { serde_json::from_slice(record.row).unwrap() })
}

fn put_notes(voter: &Member, table: &str, ids: std::ops::Range<i64>, text: &str) {
    let ops = ids.map(|id| voter.put(table, json!({"id": id, "text": text}))).collect();
    assert_eq!(voter.execute(write(ops)).error, None);
}

fn sidecar_of(voter: &Member, memory_limit: usize) -> (Member, TempDir) {
    let sidecar = Member::new(Placement::Sidecar(Labels::default()), memory_limit);
    sidecar.catch_up(voter);
    let folder = share(&sidecar);
    (sidecar, folder)
}

#[test]
fn a_worn_file_is_read_until_the_next_is_whole_and_both_get_the_writes_meanwhile() {
    let voter = Member::voter_with("t", notes());
    put_notes(&voter, "t", 0..5_000, "first");
    let (sidecar, folder) = sidecar_of(&voter, PLENTY);
    let old = open(&sidecar, "t", 0).unwrap();
    put_notes(&voter, "t", 5_000..7_000, "first");
    sidecar.catch_up(&voter);
    assert!(sidecar.store.mapped_files_need_maintenance());
    let mut steps = 0;
    while mapped(&old, 0).is_some() {
        steps += 1;
        // One has been copied, and the other has not.
        [0, 6_999].into_iter().for_each(|id| put_notes(&voter, "t", id..id + 1, &steps.to_string()));
        sidecar.catch_up(&voter);
        assert_eq!(mapped(&old, 6_999).unwrap()["text"], steps.to_string());
        sidecar.store.maintain_mapped_files(&[]);
    }
    let new = open(&sidecar, "t", 0).unwrap();
    let texts = [0, 1, 6_999].map(|id| mapped(&new, id).unwrap()["text"].take());
    assert_eq!((steps, json!(texts)), (4, json!(["4", "first", "4"])));
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_table_whose_rows_are_nearly_all_tentative_is_mapped_once() {
    let voter = Member::voter_with("t", users(1, "Set"));
    let mut pod = Pod::new(1, &voter);
    let _folder = share(&pod.member);
    for rows in [0..700, 700..1_500] {
        rows.clone().for_each(|id| pod.put(person(id, "A B"), 1));
        pod.member.store.retire_mapped_files();
        pod.member.store.lease_mapped_files(LEASE);
        let steps =
            (0..10).take_while(|_| pod.member.store.maintain_mapped_files(&request("t", 0, true)) == NextStep::AtOnce);
        assert!(steps.count() < 3);
        assert_eq!(mapped(&open(&pod.member, "t", 0).unwrap(), rows.start), Some(person(rows.start, "A B")));
    }
}

#[test]
fn files_give_way_to_tables_and_those_of_the_doors_to_those_of_clients() {
    let voter = Member::voter_with("a", notes());
    voter.define("b", notes());
    let text = "x".repeat(1_000);
    ["a", "b"].into_iter().for_each(|table| put_notes(&voter, table, 0..1_000, &text));
    // Room for both tables, and one file.
    let (sidecar, _folder) = sidecar_of(&voter, 10 << 20);
    let is_indexed = |table| sidecar.store.view().table(table).unwrap().has_hash_index(Form::Json);
    sidecar.store.maintain_mapped_files(&request("a", 0, false));
    settle(&sidecar);
    assert!(is_indexed("a"));
    let reader = open(&sidecar, "b", 0).unwrap();
    assert!(!is_indexed("a"));
    assert_eq!(open(&sidecar, "a", 0).err().unwrap(), "the sidecar's memory has no room for it");

    put_notes(&voter, "a", 1_000..1_900, &text);
    sidecar.catch_up(&voter);
    let view = sidecar.store.view();
    assert_eq!((mapped(&reader, 0), view.mapped_bytes()), (None, 0));
    assert!(view.tables().all(|copy| copy.storage() == Some(Storage::MemoryAndDisk)));
}

#[test]
fn a_client_gets_a_file_also_when_the_doors_have_taken_every_place() {
    let voter = Member::voter_with("t0", notes());
    (1..=256).for_each(|number| drop(voter.define(&format!("t{number}"), notes())));
    let (sidecar, folder) = sidecar_of(&voter, PLENTY);
    for number in 0..=256 {
        sidecar.store.maintain_mapped_files(&request(&format!("t{number}"), 0, false));
    }
    assert!(!sidecar.store.view().table("t256").unwrap().has_hash_index(Form::Json));
    assert_eq!(mapped(&open(&sidecar, "t256", 0).unwrap(), 1), Some(Value::Null));
    assert_eq!(folder.path().read_dir().unwrap().count(), 256);
}

#[test]
fn rewriting_rows_for_ever_keeps_the_files_within_a_few_times_their_size() {
    let voter = Member::voter_with("t", notes());
    let (sidecar, _folder) = sidecar_of(&voter, 16 << 20);
    open(&sidecar, "t", 0).unwrap();
    for round in 0..200 {
        let text = format!("{round:01000}");
        put_notes(&voter, "t", 0..100, &text);
        sidecar.catch_up(&voter);
        assert!(sidecar.store.view().mapped_bytes() < 600_000);
        assert_eq!(mapped(&open(&sidecar, "t", 0).unwrap(), 99).unwrap()["text"], text);
    }
}

#[test]
fn a_row_that_may_expire_within_the_lease_or_is_very_long_is_left_to_the_socket() {
    let voter = Member::voter_with("t", notes());
    let lasting = |id: i64, ttl| Op { ttl: Some(ttl), ..voter.put("t", json!({"id": id, "text": ""})) };
    voter.execute(write(vec![lasting(1, LEASE.horizon), lasting(2, LEASE.horizon + 1)]));
    put_notes(&voter, "t", 3..4, &"x".repeat(70_000));
    let (sidecar, _folder) = sidecar_of(&voter, PLENTY);
    let reader = open(&sidecar, "t", 0).unwrap();
    assert_eq!([1, 2, 3].map(|id| mapped(&reader, id).is_some()), [false, true, false]);
    let get =
        |id, time| sidecar.read_at("t", read::Kind::Get(encode_integer(id)), time).map(|found| found["ttlMs"].clone());
    assert_eq!([get(1, 2_999).ok(), get(1, 3_000).ok(), get(3, 0).ok()], [Some(json!(1)), None, Some(Value::Null)]);
}

#[derive(Clone, Debug)]
enum Step {
    Commit(i64, u8),
    Delete(i64),
    Tentative(i64, u8),
    TentativeDelete(i64),
    Heal,
    Declare(u32),
    Advance,
    Clear,
    DropAndDefine,
    Refetch,
    Rebuild,
    Ask,
}

fn step() -> impl Strategy<Value = Step> {
    let id = || 0..5i64;
    prop_oneof![
        5 => (id(), 0..4u8).prop_map(|(id, name)| Step::Commit(id, name)),
        2 => id().prop_map(Step::Delete),
        4 => (id(), 0..4u8).prop_map(|(id, name)| Step::Tentative(id, name)),
        1 => id().prop_map(Step::TentativeDelete),
        2 => Just(Step::Heal),
        2 => (1..=3u32).prop_map(Step::Declare),
        8 => Just(Step::Advance),
        2 => prop::sample::select(&[Step::Clear, Step::DropAndDefine, Step::Refetch, Step::Rebuild]),
        6 => Just(Step::Ask),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// Files are never maintained but for an ask, so each commit must keep them right by itself, or retire them.
    #[test]
    fn a_file_and_its_hash_index_show_what_the_tree_does_or_nothing(pin in 0..=1u32, steps in prop::collection::vec(step(), 60..90)) {
        let voter = Member::voter_with("t", users(1, "Set"));
        let mut pod = Pod::new(1, &voter);
        let _folder = share(&pod.member);
        let mut readers = Vec::new();
        for (time, step) in (1..).zip(steps) {
            let is_ask = matches!(step, Step::Ask);
            // Version 1 is kept served, and is what the writers speak.
            [&voter, &pod.member].into_iter().for_each(|member| member.version.set(1));
            match step {
                Step::Commit(id, name) => drop(voter.execute_at(write(vec![voter.put("t", person(id, &format!("A {name}")))]), time)),
                Step::Delete(id) => drop(voter.execute_at(write(vec![voter.delete("t", id.into())]), time)),
                Step::Tentative(id, name) => pod.put(person(id, &format!("B {name}")), time),
                Step::TentativeDelete(id) => pod.delete(id, time),
                Step::Heal => pod.heal(&voter, time),
                Step::Declare(version) => drop(voter.define("t", users(version, "Set"))),
                Step::Advance => (advance(&voter), send(&voter, Kind::Serve(Versions { versions: vec![1] }))).0,
                Step::Clear => prop_assert_eq!(voter.execute(command::Kind::ClearTable("t".into())).error, None),
                Step::DropAndDefine => {
                    prop_assert_eq!(voter.execute(command::Kind::DropTable("t".into())).error, None);
                    voter.define("t", users(1, "Set"));
                }
                Step::Refetch => pod.member.store.edit(|draft| follow::reset(draft, &parts::catalog(&voter.store.view())?)).unwrap(),
                Step::Rebuild => pod.member.store.rebuild().unwrap(),
                Step::Ask => readers.push(open(&pod.member, "t", pin).unwrap()),
            }
            pod.member.catch_up(&voter);
            pod.member.version.set(pin);
            for id in 0..5 {
                let in_the_tree = pod.member.query("t", json!({"match": {"id": id}})).unwrap()["rows"][0].clone();
                let by_a_door = pod.member.read("t", read::Kind::Get(encode_integer(id))).unwrap_or_default()["row"].clone();
                prop_assert_eq!(&by_a_door, &in_the_tree);
                let answers: Vec<_> = readers.iter().map(|reader| mapped(reader, id)).collect();
                prop_assert!(answers.iter().flatten().all(|row| *row == in_the_tree), "{answers:?}, and not {in_the_tree}");
                prop_assert!(!is_ask || answers.last().unwrap().is_some());
            }
        }
    }
}
