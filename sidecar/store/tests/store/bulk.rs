//! The shortcut that large writes take through an empty range of keys never hides a row.

use std::collections::BTreeMap;

use podtable_model::wire::Batch;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::member::{Member, notes, write};

/// Each write puts the ids that have a text, and deletes the others. They are tried in a batch each, and all in one.
fn check(writes: Vec<Vec<(i64, Option<usize>)>>) {
    let mut schema = notes();
    schema["indexes"] = json!([{"name": "by-text", "fields": ["text"]}]);
    for at_once in [1, writes.len()] {
        let voter = Member::voter_with("notes", schema.clone());
        let mut expected = BTreeMap::new();
        for writes in writes.chunks(at_once) {
            let mut op = |&(id, text): &(i64, Option<usize>)| {
                let row = text.map(|text| json!({"id": id, "text": text.to_string()}));
                expected.insert(id, row.clone());
                row.map_or_else(|| voter.delete("notes", json!(id)), |row| voter.put("notes", row))
            };
            let commands = writes.iter().map(|changes| write(changes.iter().map(&mut op).collect()).into()).collect();
            let outcomes = voter.execute_batch(&Batch { commands, ..Batch::default() }, 0);
            assert!(outcomes.iter().all(|outcome| outcome.error.is_none()));
            assert!(voter.rows("notes") == Value::from_iter(expected.values().flatten().cloned()));
            // A row that was taken for new is counted twice, and leaves its old index entry behind.
            voter.store.view().scrub().unwrap();
        }
    }
}

fn set(ids: impl IntoIterator<Item = i64>, text: Option<usize>) -> Vec<(i64, Option<usize>)> {
    ids.into_iter().map(|id| (id, text)).collect()
}

#[test]
fn a_lone_row_is_found_at_either_end_and_between() {
    for lone in [0, 100, 199] {
        check(vec![set([lone], Some(0)), set((0..200).rev(), Some(1))]);
    }
}

#[test]
fn a_row_is_found_behind_many_deleted_ones() {
    check(vec![set(0..200, Some(0)), set(0..199, None), set(0..200, Some(1))]);
}

#[test]
fn a_write_into_an_empty_range_sees_its_own_rows() {
    check(vec![[set(0..200, Some(0)), set(50..100, Some(1)), set(75..150, None)].concat()]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(20) })]

    #[test]
    fn ranges_may_overlap_in_any_way(ranges in prop::collection::vec((0..600i64, 100..200i64, prop::option::of(0..9usize)), 1..6)) {
        check(ranges.into_iter().map(|(first, length, text)| set(first..first + length, text)).collect());
    }
}
