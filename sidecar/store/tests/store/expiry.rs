use podtable_model::Code;
use podtable_model::wire::{Command, Idempotency, Nothing, Op, Precondition, command, precondition, read};
use podtable_store::feed::parts;
use podtable_store::machine::chores;
use serde_json::{Value, json};

use crate::member::{Member, notes, write};

fn expiring(kind: &str) -> Member {
    let mut schema = notes();
    schema["type"] = json!(kind);
    schema["ttl"] = json!("1s");
    schema["indexes"] = json!([{"name": "by-text", "fields": ["text"], "unique": true}]);
    Member::voter_with("notes", schema)
}

fn texts_at(voter: &Member, time: u64) -> Vec<Value> {
    let answer =
        voter.read_at("notes", read::Kind::Query(json!({"index": "by-text"}).to_string().into()), time).unwrap();
    answer["rows"].as_array().unwrap().iter().map(|row| row["text"].clone()).collect()
}

#[test]
fn an_expired_row_is_gone_for_reads_and_writes_before_it_is_deleted() {
    let voter = expiring("Set");
    let note = |id: i64, text: &str, ttl| Op { ttl, ..voter.put("notes", json!({"id": id, "text": text})) };
    voter.execute_at(
        write(vec![note(1, "default", None), note(2, "longer", Some(5_000)), note(3, "never", Some(0))]),
        100,
    );
    assert_eq!(texts_at(&voter, 1_099), ["default", "longer", "never"]);
    assert_eq!(texts_at(&voter, 1_100), ["longer", "never"]);
    let get = |time| voter.read_at("notes", read::Kind::Get(note(1, "", None).key), time);
    assert_eq!((get(1_000).unwrap()["ttlMs"].clone(), get(1_100).unwrap_err().code()), (json!(100), Code::RowNotFound));

    let absent = Some(Precondition { kind: Some(precondition::Kind::Revision(0)) });
    let ops = vec![note(4, "default", None), Op { precondition: absent, ..note(1, "again", None) }];
    assert_eq!(voter.execute_at(write(ops), 1_100).error, None);

    voter.do_chores(5_099);
    assert_eq!(voter.info("notes")["rows"], 2);
    voter.do_chores(u64::MAX / 2);
    assert_eq!(voter.rows("notes"), json!([{"id": 3, "text": "never"}]));
}

#[test]
fn a_bags_revision_moves_when_one_of_its_rows_goes() {
    let voter = expiring("Bag");
    let note = |text: &str, ttl| Op { ttl, ..voter.put("notes", json!({"id": 1, "text": text})) };
    let written = voter.execute_at(write(vec![note("short", None), note("long", Some(9_000))]), 0).revision;
    let unchanged = |revision, time| {
        let precondition = Some(Precondition { kind: Some(precondition::Kind::Revision(revision)) });
        let check =
            Op { precondition, action: Some(podtable_model::wire::op::Action::Check(Nothing {})), ..note("", None) };
        voter.execute_at(write(vec![check]), time).error.is_none()
    };
    assert!(unchanged(written, 999) && !unchanged(written, 1_000));
    voter.do_chores(1_000);
    let bag = voter.read_at("notes", read::Kind::Get(note("", None).key), 1_000).unwrap();
    assert_eq!(bag["rows"], json!([{"id": 1, "text": "long"}]));
    assert!(unchanged(bag["revision"].as_u64().unwrap(), 1_000) && unchanged(0, 9_000));
    voter.do_chores(9_000);
    let view = voter.store.view();
    assert_eq!(
        parts::after(&view, view.table("notes").unwrap(), &[], usize::MAX).unwrap().pairs,
        [],
        "no entry is left"
    );
}

#[test]
fn an_idempotency_key_is_kept_for_an_hour() {
    let voter = Member::voter_with("notes", notes());
    let attempt = |request: &'static str, time| {
        let idempotency = Some(Idempotency { key: "key".into(), fingerprint: request.into(), kept_for: None });
        voter.execute_at(
            Command { kind: Some(write(vec![voter.put("notes", json!({"id": 1, "text": request}))])), idempotency },
            time,
        )
    };
    let first = attempt("one", 10);
    voter.execute_at(command::Kind::Forget(Nothing {}), 3_600_000);
    assert_eq!(attempt("one", 3_600_000), first);
    assert_eq!(attempt("another", 3_600_000).error.unwrap().code(), Code::IdempotencyMismatch);
    assert!(chores::has_things_to_forget(&voter.store.view(), 3_700_000).unwrap());
    voter.execute_at(command::Kind::Forget(Nothing {}), 3_700_000);
    assert_eq!(attempt("another", 3_700_000).error, None);
}
