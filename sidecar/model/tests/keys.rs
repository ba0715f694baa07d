#![cfg(test)]

use base64::Engine;
use podtable_model::{Definition, Schema, Table};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn schema(types: &[&str]) -> Schema {
    let names: Vec<String> = (0..types.len()).map(|at| format!("f{at}")).collect();
    let fields: Vec<Value> = names.iter().zip(types).map(|(name, kind)| json!({"name": name, "type": kind})).collect();
    serde_json::from_value(json!({"key": names, "fields": fields})).unwrap()
}

fn encoded(types: &[&str], key: Value) -> Vec<u8> {
    schema(types).key_from_json(&key.to_string()).unwrap().encoded().to_vec()
}

#[test]
fn encodings_are_pinned() {
    assert_eq!(encoded(&["string"], json!("a\0")), b"a\x00\xff\x00\x01");
    assert_eq!(encoded(&["bytes"], json!("/w==")), b"\xff\x00\x01");
    assert_eq!(encoded(&["integer"], json!(-2)), b"\x7f\xff\xff\xff\xff\xff\xff\xfe");
    assert_eq!(encoded(&["float"], json!(1)), b"\xbf\xf0\0\0\0\0\0\0");
    assert_eq!(encoded(&["float"], json!(-0.0)), b"\x80\0\0\0\0\0\0\0");
    assert_eq!(encoded(&["boolean", "boolean"], json!([false, true])), b"\x00\x01");
    let epoch_and_one = encoded(&["timestamp"], json!("1970-01-01T01:00:00.000000001+01:00"));
    assert_eq!(epoch_and_one, b"\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01");
}

#[test]
fn path_segments_and_json_address_the_same_key() {
    let schema = schema(&["string", "integer"]);
    assert_eq!(schema.key_from_segments(&["12", "-3"]), schema.key_from_json(r#"["12", -3]"#));
    assert_eq!(
        schema.key_from_segments(&["a", "+3"]).unwrap_err().detail,
        r#"expected "f1" to be an integer, got "+3""#
    );
    assert_eq!(schema.key_from_json("1").unwrap_err().detail, "the key needs one value for each of (f0, f1), got 1");
}

fn timestamp(seconds: i64, offset_hours: i8) -> String {
    let offset = jiff::tz::offset(offset_hours);
    jiff::Timestamp::from_second(seconds).unwrap().display_with_offset(offset).to_string()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn strings_then_integers_keep_their_order(a in ("[\0\u{1}aé😀]{0,3}", any::<i64>()), b in ("[\0\u{1}aé😀]{0,3}", any::<i64>())) {
        let types = ["string", "integer"];
        prop_assert_eq!(encoded(&types, json!(a)).cmp(&encoded(&types, json!(b))), a.cmp(&b));
    }

    #[test]
    fn bytes_then_booleans_keep_their_order(a in ("(?-u)[\0\x01]{0,3}", any::<bool>()), b in ("(?-u)[\0\x01]{0,3}", any::<bool>())) {
        let key = |(bytes, flag): &(String, bool)| json!([base64::prelude::BASE64_STANDARD.encode(bytes), flag]);
        let types = ["bytes", "boolean"];
        prop_assert_eq!(encoded(&types, key(&a)).cmp(&encoded(&types, key(&b))), a.cmp(&b));
    }

    /// Zero bytes and small numbers are what grows the most on the way from JSON to a key.
    #[test]
    fn a_row_is_called_indexable_only_if_it_is(zeros in 0..6_000usize) {
        let fields = [("id", "integer"), ("n", "integer"), ("b", "bytes")].map(|(name, kind)| json!({"name": name, "type": kind}));
        let spec = json!({"key": ["id"], "fields": fields, "indexes": [{"name": "by-both", "fields": ["n", "b"]}]});
        let table = Table::new(Definition::new("t".into(), serde_json::from_value(spec).unwrap(), 1).unwrap()).unwrap();
        let row = json!({"id": 0, "n": 0, "b": base64::prelude::BASE64_STANDARD.encode(vec![0; zeros])});
        let record = table.record(row.to_string().into());
        let lineage = &table.lineage;
        prop_assert_eq!(lineage.check_indexable(&record), lineage.index_key(&record, lineage.kept_indexes()[0]).map(drop));
    }

    #[test]
    fn floats_keep_their_order(a in any::<f64>(), b in any::<f64>()) {
        prop_assert_eq!(Some(encoded(&["float"], json!(a)).cmp(&encoded(&["float"], json!(b)))), a.partial_cmp(&b));
    }

    #[test]
    fn timestamps_sort_by_instant(a in -90_000i64..90_000, b in -90_000i64..90_000, zones in (-12i8..12, -12i8..12)) {
        let key = |seconds, zone| encoded(&["timestamp"], json!(timestamp(seconds, zone)));
        prop_assert_eq!(key(a, zones.0).cmp(&key(b, zones.1)), a.cmp(&b));
    }
}
