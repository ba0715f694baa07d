#![cfg(test)]

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use datasketches::hll::{HllSketch, HllType};
use datasketches::theta::ThetaSketchBuilder;
use podtable_model::{Estimation, Patch, Result, Schema, parse_json};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

const SPECS: [&str; 6] = [
    r#"{"kind": "hll", "lgK": 8}"#,
    r#"{"kind": "theta", "lgK": 5}"#,
    r#"{"kind": "countMin", "width": 3, "hashes": 2}"#,
    r#"{"kind": "frequentItems", "lgK": 3}"#,
    r#"{"kind": "tDigest", "k": 10}"#,
    r#"{"kind": "bloom", "width": 128}"#,
];

fn schema(spec: &str) -> Schema {
    let sketch: Value = serde_json::from_str(spec).unwrap();
    serde_json::from_value(json!({"key": ["id"], "fields": [{"name": "id", "type": "integer"}, {"name": "s", "type": "sketch", "sketch": sketch}]})).unwrap()
}

fn patched(schema: &Schema, row: Option<&Value>, changes: Value) -> Result<Value> {
    let changes = changes.to_string();
    let row = row.map(Value::to_string);
    let patch: Patch = parse_json("the patch", changes.as_bytes())?;
    let row = patch.apply(schema, row.as_ref().map(String::as_bytes), &schema.key_from_json("1")?)?;
    Ok(serde_json::from_slice(&row.json).unwrap())
}

fn adding(spec: &str, items: std::ops::Range<u32>) -> Value {
    let item = |item: u32| if spec.contains("frequent") { json!(item.to_string()) } else { json!(item) };
    json!({"add": {"s": items.map(item).collect::<Value>()}})
}

/// Forms that other libraries send, and that are never made here.
fn foreign_form(spec: &str, form: usize, items: u32) -> Option<Vec<u8>> {
    if spec.contains("hll") {
        let mut sketch = HllSketch::new(8, *[HllType::Hll4, HllType::Hll6].get(form)?).unwrap();
        (0..items).for_each(|item| sketch.update(item));
        return Some(sketch.serialize());
    }
    let mut sketch = ThetaSketchBuilder::default().lg_k(5).build().unwrap();
    (0..items).for_each(|item| sketch.update(item));
    (spec.contains("theta") && form == 0).then(|| sketch.compact(true).serialize_compressed())
}

#[test]
fn figures_that_the_library_would_believe_are_checked() {
    let refusal = |spec: &str, bytes: &[u8]| {
        patched(&schema(spec), None, json!({"merge": {"s": BASE64_STANDARD.encode(bytes)}})).unwrap_err().detail
    };
    let mut too_high = foreign_form(SPECS[0], 0, 3_000).unwrap();
    too_high[6] = 64;
    let mut no_zeros = foreign_form(SPECS[0], 1, 200).unwrap();
    no_zeros[32..36].fill(0);
    assert!([too_high, no_zeros].iter().all(|bytes| refusal(SPECS[0], bytes).contains("do not fit its registers")));

    let mut one_bit_each = foreign_form(SPECS[1], 0, 20).unwrap()[..8].to_vec();
    one_bit_each[3] = 1;
    one_bit_each[4] = 4;
    one_bit_each.extend((1u32 << 20).to_le_bytes().into_iter().chain([0xff; 1 << 17]));
    assert!(refusal(SPECS[1], &one_bit_each).contains("more than 131072 entries"));
}

#[test]
fn a_size_must_suit_its_kind() {
    SPECS.iter().for_each(|spec| schema(spec).validate().unwrap());
    for (spec, fault) in
        [(r#"{"k": 20}"#, "sized by lgK"), (r#"{"lgK": 30}"#, "between 4 and 19"), (r#"{"hashes": 2}"#, "has none")]
    {
        assert!(schema(spec).validate().unwrap_err().detail.contains(fault));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4_000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    /// A panic here would stop every voter, again and again.
    #[test]
    fn a_damaged_sketch_is_refused_or_can_be_used(
        kind in prop_oneof![Just(0), 0..SPECS.len()],
        form in 0..3usize,
        size in prop::sample::select(vec![0u32, 1, 2, 7, 20, 60, 200, 3_000]),
        damage in prop::collection::vec((prop_oneof![0..48usize, 0..400usize], prop_oneof![Just(0u8), Just(0xff), Just(0x7f), any::<u8>()]), 1..4),
        kept in prop::option::weighted(0.1, 0..100usize),
    ) {
        let spec = SPECS[kind];
        let schema = schema(SPECS[kind]);
        let sound = patched(&schema, None, adding(spec, 0..size)).unwrap();
        prop_assert_eq!(&patched(&schema, None, adding(spec, 0..size)).unwrap(), &sound);
        let own = BASE64_STANDARD.decode(sound["s"].as_str().unwrap()).unwrap();
        let mut bytes = foreign_form(spec, form, size).unwrap_or(own);
        patched(&schema, Some(&sound), json!({"merge": {"s": BASE64_STANDARD.encode(&bytes)}})).unwrap();
        let length = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % length] = byte);
        bytes.truncate(kept.unwrap_or(length));
        let damaged = BASE64_STANDARD.encode(bytes);
        let set = json!({"set": {"s": damaged}});
        let merge = json!({"merge": {"s": damaged}});
        for changes in [set, merge.clone()] {
            match patched(&schema, Some(&sound), changes) {
                Err(error) => prop_assert!(error.detail.contains(r#"the sketch "s""#), "{}", error),
                Ok(row) => {
                    let question = if spec.contains("tDigest") { r#", "quantiles": [0, 0.5, 1], "items": [3]"# } else { "" };
                    let estimation: Estimation = serde_json::from_str(&format!(r#"{{"key": 1, "field": "s"{question}}}"#)).unwrap();
                    prop_assert!(estimation.answer(&schema, row.to_string().as_bytes()).is_ok());
                    for more in [adding(spec, 1_000..1_001), adding(spec, 50..150), merge.clone()] {
                        match patched(&schema, Some(&row), more) {
                            Ok(next) => prop_assert!(estimation.answer(&schema, next.to_string().as_bytes()).is_ok()),
                            Err(error) => prop_assert!(error.detail.contains(r#"the sketch "s""#), "{}", error),
                        }
                    }
                }
            }
        }
    }
}
