#![cfg(test)]

use podtable_model::{Code, Definition, Patch, Schema, Table, parse_json};
use serde_json::{Value, json};

fn schema() -> Schema {
    let fields = json!([
        {"name": "id", "type": "string"},
        {"name": "n", "type": "integer"},
        {"name": "stock", "type": "integer", "default": 10},
        {"name": "f", "type": "float", "optional": true},
        {"name": "extra", "type": "any", "optional": true},
    ]);
    serde_json::from_value(json!({"key": ["id"], "fields": fields})).unwrap()
}

fn patched(row: Option<Value>, patch: Value) -> Result<Value, Code> {
    let schema = schema();
    let row = row.map(|row| row.to_string());
    let patch = patch.to_string();
    let patch: Patch = parse_json("the patch", patch.as_bytes()).map_err(|error| error.code())?;
    let row = patch.apply(&schema, row.as_deref().map(str::as_bytes), &schema.key_from_json("\"a\"").unwrap());
    row.map(|row| serde_json::from_slice(&row.json).unwrap()).map_err(|error| error.code())
}

#[test]
fn an_increment_makes_a_missing_row_but_a_set_does_not() {
    assert_eq!(patched(None, json!({"increment": {"n": 2, "stock": -1}})), Ok(json!({"id": "a", "n": 2, "stock": 9})));
    assert_eq!(patched(None, json!({"set": {"n": 1}})), Err(Code::RowNotFound));
    assert_eq!(patched(None, json!({"increment": {"stock": 1}})), Err(Code::SchemaMismatch), "n has no default");
}

#[test]
fn counters_stop_at_their_floor_and_never_wrap() {
    let row = |n: i64| Some(json!({"id": "a", "n": n, "stock": 1, "f": 1e308}));
    let n = |row: Result<Value, Code>| row.map(|row| row["n"].clone());
    assert_eq!(n(patched(row(3), json!({"increment": {"n": -5}, "floor": {"n": 0}}))), Ok(json!(0)));
    assert_eq!(n(patched(row(-1), json!({"increment": {"n": i64::MIN}, "floor": {"n": -7}}))), Ok(json!(-7)));
    assert_eq!(n(patched(row(i64::MAX - 1), json!({"increment": {"n": 1}}))), Ok(json!(i64::MAX)));
    assert_eq!(patched(row(i64::MAX), json!({"increment": {"n": 1}})), Err(Code::OutOfRange));
    assert_eq!(patched(row(i64::MIN), json!({"increment": {"n": -1}})), Err(Code::OutOfRange));
    assert_eq!(patched(row(0), json!({"increment": {"f": 1e308}})), Err(Code::OutOfRange));
}

#[test]
fn a_patch_keeps_what_it_does_not_name() {
    let row = || Some(json!({"id": "a", "n": 1, "stock": 2, "f": 0.5, "extra": [1]}));
    let patch = json!({"set": {"n": 5}, "unset": ["stock", "f"]});
    assert_eq!(patched(row(), patch), Ok(json!({"id": "a", "n": 5, "stock": 10, "extra": [1]})));
    for wrong in [
        json!({"set": {"id": "b"}}),
        json!({"unset": ["n"]}),
        json!({"increment": {"n": 0.5}}),
        json!({"increment": {"extra": 1}}),
    ] {
        assert_eq!(patched(row(), wrong.clone()), Err(Code::SchemaMismatch), "{wrong}");
    }
    for wrong in [json!({"n": 1}), json!({"set": {"n": 1}, "increment": {"n": 1}}), json!({"floor": {"n": 0}})] {
        assert_eq!(patched(row(), wrong.clone()), Err(Code::Malformed), "{wrong}");
    }
}

#[test]
fn a_rows_identity_ignores_spelling_and_added_defaults_only() {
    let old = Table::new(Definition::new("t".into(), schema(), 1).unwrap()).unwrap();
    let identity =
        |table: &Table, rest: &str| table.identity(format!(r#"{{"id":"a","n":1,{rest}}}"#).as_bytes()).unwrap();
    let plain = identity(&old, r#""f":1,"extra":{"a":1.5,"b":"é"}"#);
    assert_eq!(identity(&old, r#""extra":{"b":"\u00e9","a":1.50},"f":1.0"#), plain);
    let large = |last: u8| identity(&old, &format!(r#""extra":1234567890123456789012345678{last}"#));
    assert_ne!(large(0), large(1));
    assert_ne!(identity(&old, r#""extra":10"#), identity(&old, r#""extra":1"#));

    let mut wider = json!(schema());
    wider["fields"].as_array_mut().unwrap().insert(0, json!({"name": "added", "type": "integer", "default": 7}));
    let new = Table::new(old.definition().redefined(serde_json::from_value(wider).unwrap(), 2).unwrap()).unwrap();
    assert_eq!(identity(&new, r#""added":7,"f":1,"extra":{"a":1.5,"b":"é"}"#), plain);
    assert_ne!(identity(&new, r#""added":8,"f":1,"extra":{"a":1.5,"b":"é"}"#), plain);
}
