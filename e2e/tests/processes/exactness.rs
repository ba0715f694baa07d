//! Whatever can be written can be read, listed and deleted, exactly.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use podtable_e2e::{Dev, table_manifest};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

fn round_trip(kind: &str, keys: Vec<Value>) {
    let spec = format!(
        "type: OrderedSet, key: [k], indexes: [{{name: by-v, fields: [v]}}], fields: [{{name: k, type: {kind}}}, {{name: v, type: {kind}}}]"
    );
    let dev = Dev::start(&table_manifest("t", &spec), 1, 1);
    let sidecar = &dev.sidecars[0];
    let encode = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let by_parameter = |key: &Value| format!("/v1/tables/t/rows?key={}", encode(&key.to_string()));
    let rows: Vec<Value> = keys.iter().map(|key| json!({"k": key, "v": key})).collect();
    for (key, row) in keys.iter().zip(&rows).rev() {
        assert_eq!(sidecar.put(&by_parameter(key), json!({"v": key})).ok()["row"], *row);
        assert_eq!(sidecar.get(&by_parameter(key)).ok()["row"], *row);
        let segment = key.as_str().map_or_else(|| key.to_string(), str::to_owned);
        // HTTP clients take these two out of a path, which is what ?key= is for.
        if segment != "." && segment != ".." {
            assert_eq!(sidecar.get(&format!("/v1/tables/t/rows/{}", encode(&segment))).ok()["row"], *row);
        }
        assert_eq!(sidecar.rows("t", json!({"match": {"v": key}})).unwrap(), std::slice::from_ref(row));
    }
    assert_eq!(sidecar.rows("t", json!({"limit": 7})).unwrap(), rows);
    assert_eq!(sidecar.rows("t", json!({"limit": 7, "index": "by-v"})).unwrap(), rows);
    keys.iter().for_each(|key| drop(sidecar.delete(&by_parameter(key)).ok()));
    assert_eq!(sidecar.all_rows("t"), Ok(vec![]));
}

#[test]
fn every_64_bit_integer_is_a_key() {
    let mut random = StdRng::seed_from_u64(1);
    let mut keys =
        vec![i64::MIN, i64::MIN + 1, -(1 << 53) - 1, -1, 0, 1, 1 << 53, (1 << 53) + 1, i64::MAX - 1, i64::MAX];
    keys.extend((0..60).map(|_| random.random::<i64>()));
    keys.sort();
    round_trip("integer", keys.into_iter().map(Value::from).collect());
}

#[test]
fn any_unicode_string_is_a_key() {
    let awkward = [
        "",
        " ",
        ".",
        "..",
        "/",
        "a/b",
        "a//",
        "%",
        "%2F",
        "?",
        "#",
        "+",
        "a b",
        "&=",
        "\\",
        "\"",
        "null",
        "1",
        "[1]",
        "\0",
        "a\0",
        "\r\n",
        "\u{7f}",
        "é",
        "e\u{301}",
        "İ",
        "ß",
        "SS",
        "\u{feff}",
        "\u{2028}",
        "\u{fffd}",
        "\u{ffff}",
        "👩‍👩‍👧",
        "\u{10ffff}",
    ];
    let mut random = StdRng::seed_from_u64(1);
    let mut keys: Vec<String> = awkward.map(str::to_owned).into();
    keys.extend((0..40).map(|_| (0..random.random_range(2..6)).map(|_| random.random::<char>()).collect::<String>()));
    keys.push("é".repeat(4_000));
    keys.sort();
    round_trip("string", keys.into_iter().map(Value::from).collect());
}

#[test]
fn values_keep_their_digits_through_patches_and_projections() {
    let fields = "{name: k, type: bytes}, {name: f, type: float}, {name: t, type: timestamp}, {name: any, type: any}, {name: 'n', type: integer}";
    let dev = Dev::start(&table_manifest("t", &format!("key: [k], fields: [{fields}]")), 1, 1);
    let exact = r#""f":0.10000000000000000001,"t":"2026-01-02T03:04:05.000000001+05:45","any":{"z":18446744073709551616,"a":-0.0}"#;
    dev.sidecars[0].post("/v1/tables/t/rows", format!(r#"{{"k":"+/8=",{exact},"n":1}}"#)).ok();
    assert!(
        dev.sidecars[0]
            .patch("/v1/tables/t/rows/%2B%2F8%3D", json!({"increment": {"n": 1}}))
            .text
            .contains(&format!("{exact},\"n\":2"))
    );
    assert!(
        dev.sidecars[0]
            .post("/v1/tables/t/query", json!({"select": ["f", "t", "any"]}))
            .text
            .contains(&format!("[{{{exact}}}]"))
    );
}
