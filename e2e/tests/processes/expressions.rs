//! Expressions mean what CEL and the manual say, in queries and in migrations.

use podtable_e2e::{Dev, Sidecar, table_manifest, until};
use serde_json::{Value, json};

const THINGS: &str =
    "type: OrderedSet, key: [id], indexes: [{name: by-tag, fields: [tag]}], fields: [{name: id, type: integer},
  {name: name, type: string}, {name: tag, type: string, optional: true}, {name: tags, type: list, default: [a]}]";

/// In version 2, `v` is what `up` makes of it, and is called `w`.
pub fn values(version: u32, up: &str) -> String {
    let field = if version == 1 { "{name: v, type: any}" } else { "{name: w, type: any, default: 0}" };
    let migrations = format!("migrations: [{{to: 2, up: {{w: \"{up}\"}}, down: {{v: row.w}}}}]");
    table_manifest(
        "values",
        &format!("key: [id], version: {version}, fields: [{{name: id, type: integer}}, {field}], {migrations}"),
    )
}

pub const EXACT: &str = r#"{"pi":3.14159265358979323846264338,"wei":20000000000000000001}"#;
pub const MARKING: &str = "row.v.with({'seen': true})";

/// Waits for the rollout of [`values`] to end one way or the other.
pub fn rollout(sidecar: &Sidecar) -> Value {
    until("the rollout to end", || {
        let rollout = sidecar.get("/v1/tables/values").success()?["rollout"].take();
        if rollout["phase"] == "Complete" || rollout["phase"] == "Blocked" {
            Ok(rollout)
        } else {
            Err(rollout.to_string())
        }
    })
}

/// The row's text after it, or the obstacles.
fn migrate(value: &str, up: &str) -> Result<String, String> {
    let dev = Dev::start(&values(1, up), 1, 1);
    let sidecar = &dev.sidecars[0];
    sidecar.put("/v1/tables/values/rows/1", format!(r#"{{"v":{value}}}"#)).ok();
    dev.apply(&values(2, up));
    let rollout = rollout(sidecar);
    if rollout["phase"] == "Complete" {
        Ok(sidecar.get("/v1/tables/values/rows/1").text)
    } else {
        Err(rollout.to_string())
    }
}

fn things() -> Dev {
    let dev = Dev::start(&table_manifest("things", THINGS), 1, 1);
    dev.sidecars[0]
        .put_all("things", [json!({"id": 1, "name": "Ada_1", "tag": "x"}), json!({"id": 2, "name": "٣"})])
        .ok();
    dev
}

fn keys(dev: &Dev, mut query: Value) -> Result<Value, String> {
    query["keysOnly"] = true.into();
    Ok(dev.sidecars[0].post("/v1/tables/things/query", query).success()?["keys"].take())
}

#[test]
fn a_migration_keeps_every_digit_of_a_number_that_it_passes_on() {
    let row = migrate(EXACT, MARKING).unwrap();
    assert!(row.contains(r#""wei":20000000000000000001"#) && row.contains("3.14159265358979323846264338"), "{row}");
}

#[test]
fn a_migration_keeps_a_null_that_is_a_value() {
    let row = migrate("null", "row.v").unwrap();
    assert!(row.contains(r#""w":null"#), "{row}");
}

#[test]
fn indexing_the_wrong_type_is_an_error() {
    let dev = things();
    for condition in ["row.name[0] == 'A'", "row.tags['0'] == 'a'", "row.name.first == 'A'"] {
        assert!(keys(&dev, json!({"where": condition})).unwrap_err().contains("for the row with key 1"), "{condition}");
    }
    assert!(migrate(r#""Ada""#, "row.v.first").unwrap_err().contains("first"));
}

#[test]
fn classes_in_patterns_know_only_ascii() {
    let dev = things();
    assert_eq!(keys(&dev, json!({"where": r"row.name.matches('^\\w{3,16}$')"})), Ok(json!([1])));
    assert_eq!(keys(&dev, json!({"where": r"row.name.matches('^\\d$')"})), Ok(json!([])));
}

#[test]
fn durations_time_zones_and_unsigned_numbers_are_as_specified() {
    let dev = things();
    for condition in [
        "duration('0') == duration('0s')",
        "timestamp(0).getHours('02:00') == 2",
        "timestamp('2026-01-15T18:00:00Z').getHours('America/Chicago') == 12",
        "timestamp('2026-07-15T17:00:00Z').getHours('America/Chicago') == 12",
        "math.abs(1u) == 1u",
    ] {
        assert_eq!(keys(&dev, json!({"where": condition})), Ok(json!([1, 2])), "{condition}");
    }
}

#[test]
fn a_row_without_a_field_differs_from_every_value_and_sorts_before_all() {
    let dev = things();
    assert_eq!(keys(&dev, json!({"where": "row.tag != 'x'"})), Ok(json!([2])));
    assert_eq!(keys(&dev, json!({"index": "by-tag", "to": "y"})), Ok(json!([2, 1])));
}
