#![cfg(test)]

use std::sync::Arc;

use podtable_model::{Definition, RolloutPhase, Schema, Table, parse_pins};
use serde_json::{Value, json};

/// `fields` is like `name:string n:integer=0 nick:string?`, and comes after the key.
fn spec(version: u32, fields: &str, migrations: Value) -> Schema {
    let field = |text: &str| {
        let (name, rest) = text.split_once(':').unwrap();
        let (kind, default) = rest.split_once('=').unwrap_or((rest, "null"));
        json!({"name": name, "type": kind.trim_end_matches('?'), "optional": kind.ends_with('?'), "default": serde_json::from_str::<Value>(default).unwrap()})
    };
    let fields: Vec<Value> = format!("id:integer {fields}").split_whitespace().map(field).collect();
    serde_json::from_value(json!({"key": ["id"], "fields": fields, "version": version, "migrations": migrations}))
        .unwrap()
}

fn rolled(definition: &Definition, spec: Schema) -> Definition {
    let mut next = definition.redefined(spec, definition.shape + 1).unwrap();
    next.enter(RolloutPhase::Backfilling, Vec::new());
    next
}

fn first(fields: &str) -> Definition {
    Definition::new("t".into(), spec(1, fields, json!([])), 1).unwrap()
}

fn at(definition: &Definition, version: u32) -> Arc<Table> {
    Arc::new(Table::new(definition.clone()).unwrap()).at(version).unwrap()
}

fn convert(definition: &Definition, from: u32, to: u32, row: &str) -> Result<String, String> {
    let row = at(definition, to).row(&at(definition, from).record(row.to_owned().into()));
    row.map(|row| String::from_utf8(row.to_vec()).unwrap()).map_err(|error| error.detail)
}

fn split_name() -> Value {
    json!({"to": 2, "up": {"first": "row.name.split(' ', 2)[0]", "last": "row.name.split(' ', 2)[1]"}, "down": {"name": "row.first + ' ' + row.last"}})
}

const SPLIT: &str = "first:string last:string logins:integer=0";

#[test]
fn fields_are_added_dropped_renamed_retyped_split_and_merged() {
    let old = first("name:string age:string price:float born:timestamp x:integer y:integer nick:string? junk:any");
    let up = json!({
        "first": "row.name.split(' ')[0]", "age": "int(row.age)", "cost": "row.price", "year": "row.born.getFullYear()",
        "point": "[row.x, row.y]", "handle": "row.nick.lowerAscii()",
    });
    let fields = "first:string age:integer cost:float year:integer point:list handle:string? logins:integer=7";
    let new = rolled(&old, spec(2, fields, json!([{"to": 2, "up": up}])));
    let row = |age: &str| {
        format!(
            r#"{{"id":1,"name":"Ada L","age":"{age}","price":1.50,"born":"1815-12-10T00:00:00Z","x":9007199254740993,"y":2,"junk":0}}"#
        )
    };
    let converted =
        r#"{"id":1,"first":"Ada","age":36,"cost":1.50,"year":1815,"point":[9007199254740993,2],"logins":7}"#;
    assert_eq!(convert(&new, 1, 2, &row("36")).unwrap(), converted);
    assert_eq!(
        convert(&new, 1, 2, &row("old")).unwrap_err(),
        r#"row 1 cannot be converted to version 2: "age": int cannot be made of "old""#
    );
    assert_eq!(new.served, [2].into(), "there is no way down");
}

#[test]
fn a_store_that_is_several_behind_gets_what_one_that_kept_up_gets() {
    let third = json!({"to": 3, "up": {"initials": "row.first.charAt(0) + row.last.charAt(0)"}, "down": {}});
    let newest = spec(3, &format!("{SPLIT} initials:string"), json!([third, split_name()]));
    let behind = rolled(&first("name:string"), newest.clone());
    let kept_up = rolled(&rolled(&first("name:string"), spec(2, SPLIT, json!([split_name()]))), newest.clone());
    let old = r#"{"id":1,"name":"Ada King"}"#;
    let new = r#"{"id":1,"first":"Ada","last":"King","logins":0,"initials":"AK"}"#;
    for definition in [behind, kept_up] {
        assert_eq!(
            (convert(&definition, 1, 3, old).unwrap(), convert(&definition, 3, 1, new).unwrap()),
            (new.into(), old.into())
        );
    }
    let fresh = Definition::new("t".into(), newest, 1).unwrap();
    assert_eq!((fresh.current, fresh.rollout), (3, None));
}

#[test]
fn an_old_writer_keeps_what_it_cannot_see_and_reads_back_what_it_wrote() {
    let definition = rolled(&first("name:string"), spec(2, SPLIT, json!([split_name()])));
    let stored = at(&definition, 2).record(r#"{"id":1,"first":"Mary Ann","last":"Evans","logins":5}"#.into());
    let write = |name: &str| {
        let table = at(&definition, 1);
        let row = table
            .lineage
            .stored(table.record(json!({"id": 1, "name": name}).to_string().into()), Some(&stored))
            .unwrap();
        assert_eq!(table.row(&row).unwrap(), json!({"id": 1, "name": name}).to_string());
        row.json
    };
    assert_eq!(write("Mary Ann Evans"), stored.json);
    assert_eq!(write("Mary Ann Cross"), r#"{"id":1,"first":"Mary","last":"Ann Cross","logins":5}"#);
}

#[test]
fn later_edits_do_not_change_what_a_stored_row_converts_to() {
    let migrations = json!([{"to": 2, "down": {"nick": "''"}}]);
    let second = rolled(&first("nick:string"), spec(2, "n:integer=1", migrations.clone()));
    let edited = second.redefined(spec(2, "n:integer=2 nick:integer=3", migrations), 9).unwrap();
    assert_eq!(convert(&edited, 1, 2, r#"{"id":1,"nick":"a"}"#).unwrap(), r#"{"id":1,"n":1,"nick":3}"#);
}

#[test]
fn what_cannot_work_is_refused_with_its_place() {
    let old = first("name:string");
    let up = |up: Value| json!([{"to": 2, "up": up}]);
    let cases = [
        (spec(1, SPLIT, json!([])), "needs a new spec.version and a migration"),
        (spec(2, SPLIT, json!([])), "needs a migration with `to: 2`"),
        (spec(2, "name:integer", up(json!({}))), r#"give an expression for "name", which changes its type"#),
        (
            spec(2, "name:string n:integer", up(json!({}))),
            r#""n", which is required and was declared without a default"#,
        ),
        (spec(2, "name:string", up(json!({"name": "row.name +"}))), "spec.migrations[to: 2].up.name: Syntax error"),
        (spec(2, "name:string", up(json!({"name": "row.name.toLower()"}))), "there is no function toLower"),
        (spec(2, "name:string", up(json!({"name": "row.nmae"}))), "row.nmae is not there"),
        (spec(2, "name:string", up(json!({"nmae": "row.name"}))), "up.nmae: version 2 has no such field"),
        (spec(2, "name:string", up(json!({"id": "row.id + 1"}))), "export the rows, and import them"),
        (
            Schema { key: vec!["name".into()], ..spec(2, "name:string", up(json!({}))) },
            "export the rows, and import them",
        ),
    ];
    for (new, fault) in cases {
        let detail = old.redefined(new.clone(), 2).unwrap_err().detail;
        assert!(detail.contains(fault), "{detail}");
        assert_eq!(
            new.validate().and(new.validate_change_from(&old.spec)).unwrap_err().detail,
            detail,
            "the webhook says the same"
        );
    }

    let good = spec(2, SPLIT, json!([split_name()]));
    let mut edited = split_name();
    edited["up"]["last"] = "''".into();
    let edited = spec(2, SPLIT, json!([edited]));
    old.redefined(good.clone(), 2).unwrap().redefined(edited.clone(), 3).expect("it has not run yet");
    let ran = rolled(&old, good);
    assert!(ran.redefined(edited, 3).unwrap_err().detail.contains("has already run"));
    assert!(ran.redefined(spec(1, SPLIT, json!([])), 3).unwrap_err().detail.contains("podtable rollout undo"));
}

#[test]
fn pins_are_read_as_people_write_them() {
    assert_eq!(parse_pins(" users = 1, orders=3,").unwrap(), [("users".into(), 1), ("orders".into(), 3)].into());
    for wrong in ["users", "users=0", "users=v1", "users=1,users=2", "=1", "$(A)=1"] {
        assert!(parse_pins(wrong).is_err(), "{wrong}");
    }
}

#[test]
fn text_is_escaped_as_json_does() {
    let new = rolled(&first("name:string"), spec(2, SPLIT, json!([split_name()])));
    for character in ('\0'..='ÿ').filter(|character| *character != ' ') {
        let row = json!({"id": 1, "name": format!("a{character} b")});
        let expected = format!(r#"{{"id":1,"first":{},"last":"b","logins":0}}"#, json!(format!("a{character}")));
        assert_eq!(convert(&new, 1, 2, &row.to_string()), Ok(expected));
    }
}
