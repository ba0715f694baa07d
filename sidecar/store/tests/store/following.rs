use podtable_model::wire::command;
use podtable_model::{Labels, Storage};
use podtable_store::Placement;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::member::{Member, PLENTY, notes, write};

#[derive(Clone, Debug)]
enum Step {
    Put(i64, String),
    Delete(i64),
    Recreate,
    Follow,
    TrimHistory,
    RestartSidecar,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        20 => (0..30i64, "[a-z]{0,4}").prop_map(|(id, text)| Step::Put(id, text)),
        8 => (0..30i64).prop_map(Step::Delete),
        12 => Just(Step::Follow),
        2 => Just(Step::TrimHistory),
        1 => Just(Step::Recreate),
        1 => Just(Step::RestartSidecar),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// Parts of two rows make every fetch overlap with changes to rows on both sides of its place.
    #[test]
    fn a_whole_copy_always_equals_the_voters(steps in prop::collection::vec(step(), 50..150)) {
        let voter = Member::voter_with("notes", notes());
        let mut sidecar = Member::new(Placement::Sidecar(Labels::new()), PLENTY);
        voter.execute(write((0..20).map(|id| voter.put("notes", json!({"id": id, "text": "old"}))).collect()));
        for step in steps.into_iter().chain(std::iter::repeat_n(Step::Follow, 20)) {
            match step {
                Step::Put(id, text) => drop(voter.execute(write(vec![voter.put("notes", json!({"id": id, "text": text}))]))),
                Step::Delete(id) => drop(voter.execute(write(vec![voter.delete("notes", json!(id))]))),
                Step::Recreate => drop((voter.execute(command::Kind::DropTable("notes".into())), voter.define("notes", notes()))),
                Step::TrimHistory => voter.store.trim_history(1).unwrap(),
                Step::RestartSidecar => sidecar = sidecar.restarted(),
                Step::Follow if sidecar.follow_once(&voter, 60) => {}
                Step::Follow => prop_assert_eq!((sidecar.info("notes"), sidecar.rows("notes")), (voter.info("notes"), voter.rows("notes"))),
            }
        }
        prop_assert!(sidecar.store.view().table("notes").unwrap().is_whole());
    }
}

#[test]
fn a_table_that_outgrows_memory_is_served_from_disk_until_it_has_shrunk() {
    let voter = Member::voter_with("notes", notes());
    let sidecar = Member::new(Placement::Sidecar(Labels::new()), 1 << 20);
    let state = |member: &Member| {
        member.store.view().table("notes").map(|copy| (copy.storage().unwrap(), copy.outgrew_memory())).unwrap()
    };
    sidecar.catch_up(&voter);
    assert_eq!(state(&sidecar), (Storage::MemoryAndDisk, false));

    voter
        .execute(write((0..100).map(|id| voter.put("notes", json!({"id": id, "text": "x".repeat(10_000)}))).collect()));
    sidecar.catch_up(&voter);
    assert_eq!((state(&sidecar), sidecar.rows("notes")), ((Storage::Disk, true), voter.rows("notes")));
    let sidecar = sidecar.restarted();
    assert_eq!(state(&sidecar), (Storage::Disk, true));

    voter.execute(write((10..100).map(|id| voter.delete("notes", json!(id))).collect()));
    sidecar.catch_up(&voter);
    assert_eq!((state(&sidecar), sidecar.rows("notes")), ((Storage::MemoryAndDisk, false), voter.rows("notes")));
}
