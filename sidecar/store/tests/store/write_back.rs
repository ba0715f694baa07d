//! A voter's commits on their way from memory to RocksDB, and a sidecar's edits in place.

use std::time::Duration;

use podtable_model::wire::{Batch, Changes, Proposal};
use podtable_model::{Code, Labels};
use podtable_store::feed::follow;
use podtable_store::{Fault, Placement, machine};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use prost::Message;
use serde_json::json;

use crate::member::{AMPLE_TIME, Member, PLENTY, notes, write};

fn put(voter: &Member, id: u64, text: &str) {
    assert_eq!(voter.execute(write(vec![voter.put("notes", json!({"id": id, "text": text}))])).error, None);
}

#[test]
fn a_voter_far_larger_than_its_memory_buffers_little_and_crashes_to_a_whole_recent_revision() {
    const LIMIT: usize = 32 << 20;
    const ROW_BYTES: usize = 20_000;
    const ROWS: u64 = 2_000;
    let voter = Member::new(Placement::Voter, LIMIT);
    let first = voter.define("notes", notes()).revision;
    for id in 0..ROWS {
        put(&voter, id, &"x".repeat(ROW_BYTES));
        assert!(voter.store.view().buffered_bytes() < LIMIT / 16);
    }
    put(&voter, ROWS, "only in memory");

    let voter = voter.crashed();
    let kept = voter.store.view().revision() - first;
    assert!((ROWS - (LIMIT / 16 / ROW_BYTES) as u64..=ROWS).contains(&kept), "{kept}");
    assert_eq!(voter.info("notes")["rows"], kept);
}

#[derive(Clone, Debug)]
enum Step {
    Put(usize),
    Seal,
    WriteSealed,
    Trim(u64),
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_history_has_no_hole_wherever_its_runs_are_and_keeps_what_it_is_asked_to(
        steps in prop::collection::vec(prop_oneof![
            12 => (0..500usize).prop_map(Step::Put),
            1 => Just(Step::Seal),
            1 => Just(Step::WriteSealed),
            1 => (1..8_000u64).prop_map(Step::Trim),
        ], 1..100),
    ) {
        let voter = Member::voter_with("notes", notes());
        for (at, step) in steps.into_iter().enumerate() {
            let before = voter.store.view();
            match step {
                Step::Put(length) => put(&voter, at as u64, &"x".repeat(length)),
                Step::Seal => voter.store.seal_buffer(),
                Step::WriteSealed => voter.store.write_sealed_buffer().unwrap(),
                Step::Trim(keep) => voter.store.trim_history(keep).unwrap(),
            }
            let view = voter.store.view();
            let kept_by = |view: &podtable_store::View| {
                let runs = (0..).find_map(|after| view.history(after, usize::MAX).unwrap()).unwrap();
                runs.iter().map(|run| run.encoded.len() as u64).collect::<Vec<_>>()
            };
            let sizes = kept_by(&view);
            if let Step::Trim(keep) = step {
                prop_assert!(sizes.iter().sum::<u64>() >= keep.min(kept_by(&before).iter().sum()));
                prop_assert!(sizes[1..].iter().sum::<u64>() <= keep + keep / 4);
            }
            for after in view.revision() - sizes.len() as u64..view.revision() {
                let runs = view.history(after, usize::MAX).unwrap().unwrap();
                let revisions = runs.into_iter().map(|run| Changes::decode(run.encoded).unwrap().changes[0].revision);
                prop_assert!(revisions.eq(after + 1..=view.revision()));
                let in_memory = view.history_in_memory(after, 1);
                prop_assert!(in_memory.is_none_or(|runs| runs.len() == 1 && runs[0].after() == after));
            }
        }
    }
}

#[test]
fn an_edit_in_place_leaves_a_readers_view_alone_and_one_that_fails_shows_nothing() {
    let voter = Member::voter_with("notes", notes());
    let sidecar = Member::new(Placement::Sidecar(Labels::new()), PLENTY);
    put(&voter, 1, "old");
    sidecar.catch_up(&voter);
    let held = sidecar.store.view();
    put(&voter, 1, "new");
    sidecar.catch_up(&voter);
    assert_eq!(sidecar.rows("notes"), json!([{"id": 1, "text": "new"}]));
    held.scrub().unwrap();

    put(&voter, 1, "bad");
    let run = voter.store.view().history(held.revision() + 1, usize::MAX).unwrap().unwrap().remove(0);
    let halfway = sidecar.store.edit_in_place(AMPLE_TIME, |draft| {
        follow::apply(draft, run.encoded).and(Err::<(), _>(Fault::Damaged("halfway".into())))
    });
    assert!(halfway.is_err());
    assert_eq!(sidecar.query("notes", json!({})).unwrap_err().code(), Code::Unavailable);
    assert!(sidecar.store.edit(|_| Ok(())).unwrap_err().is_damage());
    sidecar.store.rebuild().unwrap();
    sidecar.catch_up(&voter);
    assert_eq!(sidecar.rows("notes"), voter.rows("notes"));
}

#[test]
fn a_voters_brief_edit_gives_up_when_it_meets_large_rows_among_small_ones_or_runs_out_of_time() {
    let voter = Member::voter_with("notes", notes());
    put(&voter, 1, "small");
    put(&voter, 2, &"x".repeat(900_000));
    let delete = |id: u64, longest| {
        let batch = Batch { commands: vec![write(vec![voter.delete("notes", json!(id))]).into()], ..Batch::default() };
        let proposal = Proposal { batch: batch.encode_to_vec().into(), ..Proposal::default() };
        voter.store.edit_in_place(longest, |draft| machine::execute(draft, &proposal))
    };
    assert!(matches!(delete(2, AMPLE_TIME), Err(Fault::NotBrief)));
    assert!(matches!(delete(1, Duration::ZERO), Err(Fault::NotBrief)));
    assert_eq!(voter.rows("notes").as_array().unwrap().len(), 2);
    delete(1, AMPLE_TIME).unwrap();
    assert_eq!(voter.rows("notes").as_array().unwrap().iter().map(|row| &row["id"]).collect::<Vec<_>>(), [2]);
}
