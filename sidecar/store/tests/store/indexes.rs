use podtable_model::Code;
use podtable_model::wire::{Op, command};
use podtable_store::feed::parts;
use serde_json::{Value, json};

use crate::member::{Member, notes, write};

fn unique_text() -> Value {
    let mut schema = notes();
    schema["indexes"] = json!([{"name": "by-text", "fields": ["text"], "unique": true}]);
    schema
}

fn note(voter: &Member, id: i64, text: impl ToString) -> Op {
    voter.put("notes", json!({"id": id, "text": text.to_string()}))
}

fn code(voter: &Member, ops: Vec<Op>) -> Option<Code> {
    voter.execute(write(ops)).error.map(|error| error.code())
}

#[test]
fn a_unique_index_is_checked_when_the_write_ends() {
    let voter = Member::voter_with("notes", unique_text());
    assert_eq!(code(&voter, vec![note(&voter, 1, "a"), note(&voter, 2, "b"), note(&voter, 1, "a")]), None);
    assert_eq!(code(&voter, vec![note(&voter, 3, "a")]), Some(Code::Duplicate));
    assert_eq!(code(&voter, vec![note(&voter, 3, "c"), note(&voter, 4, "c")]), Some(Code::Duplicate));
    assert_eq!(code(&voter, vec![note(&voter, 3, "c".repeat(9_000))]), Some(Code::TooLarge));
    assert_eq!(code(&voter, vec![note(&voter, 1, "b"), note(&voter, 2, "a")]), None);
    assert_eq!(voter.query("notes", json!({"index": "by-text", "keysOnly": true})).unwrap()["keys"], json!([2, 1]));
}

#[test]
fn an_index_is_built_in_steps_between_writes() {
    let voter = Member::voter_with("notes", notes());
    voter.execute(write((0..5_000).map(|id| note(&voter, id, 9_999 - id)).collect()));
    voter.define("notes", unique_text());
    voter.execute(command::Kind::BuildIndex("notes".into()));
    assert_eq!(voter.query("notes", json!({"index": "by-text"})).unwrap_err().code(), Code::Unavailable);
    assert_eq!(voter.query("notes", json!({"match": {"text": "5000"}})).unwrap()["rows"][0]["id"], 4_999);

    let behind_and_ahead = vec![
        note(&voter, 0, "b"),
        voter.delete("notes", json!(1)),
        note(&voter, 4_000, "a"),
        voter.delete("notes", json!(4_001)),
    ];
    assert_eq!(code(&voter, behind_and_ahead), None);
    voter.do_chores(0);
    let mut rows = voter.rows("notes").as_array().unwrap().clone();
    rows.sort_by_key(|row| row["text"].to_string());
    assert!(voter.query("notes", json!({"index": "by-text", "limit": 10_000})).unwrap()["rows"] == json!(rows));
}

#[test]
fn duplicates_fail_the_index_by_name_until_they_are_put_right() {
    let voter = Member::voter_with("notes", notes());
    voter.execute(write((0..3_000).map(|id| note(&voter, id, id)).collect()));
    voter.execute(write(vec![
        note(&voter, 2_500, 7),
        note(&voter, 2_601, 2_600),
        note(&voter, 2_700, "x".repeat(9_000)),
    ]));
    voter.define("notes", unique_text());
    voter.do_chores(0);
    let index = &voter.info("notes")["indexes"][0];
    assert_eq!(index["state"], "Failed");
    for named in
        [r#"rows 7 and 2500 both have text "7""#, r#"rows 2600 and 2601 both have text "2600""#, "row 2700 is too long"]
    {
        assert!(index["message"].as_str().unwrap().contains(named), "{index}");
    }

    assert_eq!(
        code(
            &voter,
            vec![voter.delete("notes", json!(2_500)), note(&voter, 2_601, "other"), note(&voter, 2_700, "short")]
        ),
        None
    );
    voter.do_chores(0);
    assert_eq!(voter.info("notes")["indexes"][0]["state"], "Ready");
    assert_eq!(voter.query("notes", json!({"index": "by-text", "fold": {}})).unwrap()["count"], 2_999);

    voter.define("notes", notes());
    assert_eq!(code(&voter, vec![note(&voter, 1, 2)]), None);
    let view = voter.store.view();
    assert_eq!(
        parts::after(&view, view.table("notes").unwrap(), &[], usize::MAX).unwrap().pairs.len(),
        2_999,
        "no entry is left"
    );
}
