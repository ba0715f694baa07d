#![cfg(test)]

use podtable_files::Sorting;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Row = (usize, Vec<u8>, String);

fn check(mut rows: Vec<Row>) {
    let mut sorting = Sorting::default();
    let mut sorted = Vec::new();
    rows.iter().for_each(|(line, key, json)| sorting.add(*line, key, json));
    let mut keep = |line, json: &str| {
        sorted.push((line, json.to_owned()));
        Ok(())
    };
    sorting.rows(&mut keep).unwrap();
    rows.sort_by(|one, other| one.1.cmp(&other.1));
    assert!(sorted.into_iter().eq(rows.into_iter().map(|(line, _, json)| (line, json))));
}

#[test]
fn more_rows_than_fit_in_memory_all_come_back_in_order() {
    let row = |line: usize| (line, vec![(line * 37 % 11) as u8], format!("{line:04}").repeat(50_000));
    check((0..300).map(row).collect());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// A JSON array has many rows on a line, and a bag many rows for a key.
    #[test]
    fn rows_that_share_a_line_or_a_key_keep_their_order(
        rows in prop::collection::vec((0..3_usize, prop::collection::vec(0..3_u8, 2), "[a-cé]{0,2}"), 0..40)
    ) {
        check(rows);
    }
}
