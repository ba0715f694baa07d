use std::os::unix::fs::FileExt;

use podtable_model::wire::{
    BackupHead, Batch, Command, Idempotency, LoadStep, Nothing, Op, Precondition, Proposal, command, load_step, op,
    precondition,
};
use podtable_model::{Code, StoreVersion};
use podtable_store::machine::chores;
use podtable_store::{Fault, machine};
use prost::Message;
use serde_json::json;

use crate::member::{Member, notes, write};

#[test]
fn a_repeated_batch_applies_once_and_gets_the_same_answer() {
    let voter = Member::voter_with("notes", notes());
    let batch = |sequence: u64, floor: u64| Batch {
        session: 7,
        sequence,
        floor,
        commands: vec![write(vec![voter.put("notes", json!({"id": 1, "text": sequence.to_string()}))]).into()],
        ..Batch::default()
    };
    let first = voter.execute_batch(&batch(1, 0), 10);
    voter.execute_batch(&batch(2, 1), 10);
    assert_eq!(voter.execute_batch(&batch(1, 0), 10), first);
    assert_eq!(voter.execute_batch(&batch(0, 0), 10)[0].error.as_ref().unwrap().code(), Code::OutcomeUnknown);
    assert_eq!(voter.rows("notes"), json!([{"id": 1, "text": "2"}]));

    assert!(!chores::has_things_to_forget(&voter.store.view(), 600_000).unwrap());
    assert!(chores::has_things_to_forget(&voter.store.view(), 700_000).unwrap());
    voter.execute_at(command::Kind::Forget(Nothing {}), 700_000);
    assert!(!chores::has_things_to_forget(&voter.store.view(), 9_000_000).unwrap());
}

#[test]
fn a_refused_write_leaves_no_trace() {
    let voter = Member::voter_with("notes", notes());
    voter.execute(write(vec![voter.put("notes", json!({"id": 1, "text": "a"}))]));
    let before = (voter.info("notes"), voter.rows("notes"));
    let precondition = Some(Precondition { kind: Some(precondition::Kind::Revision(99)) });
    let doomed = Op { precondition, ..voter.delete("notes", json!(3)) };
    let outcome = voter.execute(write(vec![
        voter.delete("notes", json!(1)),
        voter.put("notes", json!({"id": 2, "text": "b"})),
        doomed,
    ]));
    assert_eq!(outcome.error.unwrap().code(), Code::PreconditionFailed);
    assert_eq!((voter.info("notes"), voter.rows("notes")), before);
}

#[test]
fn a_write_checked_against_an_older_definition_is_checked_again() {
    let voter = Member::voter_with("notes", notes());
    let late = voter.put("notes", json!({"id": 1, "text": "a"}));
    let mut wider = notes();
    wider["fields"].as_array_mut().unwrap().push(json!({"name": "stars", "type": "integer", "default": 3}));
    voter.define("notes", wider);
    assert_eq!(
        voter.execute(write(vec![late.clone()])).results[0].row.as_ref().unwrap(),
        r#"{"id":1,"text":"a","stars":3}"#
    );

    voter.execute(command::Kind::DropTable("notes".into()));
    voter.define("notes", notes());
    assert_eq!(voter.execute(write(vec![late])).error.unwrap().code(), Code::Unavailable);
    assert_eq!(voter.rows("notes"), json!([]));
}

#[test]
fn a_snapshot_replaces_the_copy_and_lasts() {
    let source = Member::voter_with("notes", notes());
    let target = Member::voter_with("other", notes());
    source.execute(write((0..100).map(|id| source.put("notes", json!({"id": id, "text": "a"}))).collect()));
    let abandoned = target.store.stage().unwrap();
    let staged = target.store.stage().unwrap();
    let mut dump = podtable_store::Dump::new(200);
    while let Some(pairs) = dump.next_pairs(&source.store.view()).unwrap() {
        staged.write(&pairs).unwrap();
    }
    target.store.install(staged).unwrap();
    drop(abandoned);

    let target = target.restarted();
    assert_eq!((target.info("notes"), target.rows("notes")), (source.info("notes"), source.rows("notes")));
    assert!(target.store.view().table("other").is_err());
    assert!(target.store.view().history(0, usize::MAX).unwrap().is_none());
}

#[test]
fn a_batch_of_small_commands_cannot_gather_rows_without_bound() {
    let voter = Member::voter_with("notes", notes());
    (0..20).for_each(|id| {
        drop(voter.execute(write(vec![voter.put("notes", json!({"id": id, "text": "x".repeat(1 << 20)}))])))
    });
    let commands = (0..20).map(|id| write(vec![voter.delete("notes", json!(id))]).into()).collect();
    let outcomes = voter.execute_batch(&Batch { commands, ..Batch::default() }, 0);
    let codes: Vec<_> = outcomes.iter().map(|outcome| outcome.error.as_ref().map(|error| error.code())).collect();
    assert_eq!(codes, [vec![None; 16], vec![Some(Code::Overloaded); 4]].concat());
    assert_eq!(voter.info("notes")["rows"], 4);
}

#[test]
fn a_row_from_before_a_default_can_be_deleted_as_it_is_read() {
    let schema = |tag| json!({"type": "Bag", "key": ["id"], "fields": [{"name": "id", "type": "integer"}, tag]});
    let voter = Member::voter_with("tags", schema(json!({"name": "tag", "type": "string", "optional": true})));
    let put = voter.put("tags", json!({"id": 1}));
    voter.execute(write(vec![put.clone()]));
    voter.define("tags", schema(json!({"name": "tag", "type": "string", "optional": true, "default": "new"})));
    voter.execute(write(vec![voter.put("tags", json!({"id": 1}))]));
    let delete = write(vec![Op { action: Some(op::Action::DeleteExact(r#"{"id":1}"#.into())), ..put }]);
    voter.execute(delete.clone());
    assert_eq!(voter.rows("tags"), json!([{"id": 1, "tag": "new"}]));
    voter.execute(delete);
    assert_eq!(voter.rows("tags"), json!([]));
}

#[test]
fn checks_of_large_rows_are_stopped_at_the_transactions_allowance() {
    let voter = Member::voter_with("notes", notes());
    let put = voter.put("notes", json!({"id": 1, "text": "x".repeat(1 << 20)}));
    let revision = voter.execute(write(vec![put.clone()])).revision;
    let precondition = Some(Precondition { kind: Some(precondition::Kind::Revision(revision)) });
    let check = Op { action: Some(op::Action::Check(Nothing {})), precondition, ..put };
    assert_eq!(voter.execute(write(vec![check.clone(); 90])).error, None);
    assert_eq!(voter.execute(write(vec![check; 100])).error.unwrap().code(), Code::OverBudget);
}

#[test]
fn a_proposal_that_cannot_be_read_in_full_stops_the_voter_and_changes_nothing() {
    let voter = Member::voter_with("notes", notes());
    let put = Command::from(write(vec![voter.put("notes", json!({"id": 1, "text": "a"}))]));
    let known = Batch { commands: vec![put.clone()], ..Batch::default() }.encode_to_vec();
    // The same bytes as a batch of one command, whose only field has a number that no release has used.
    let unknown_command = [&known[..1], &[3, 0xe0, 0x3e, 1]].concat();
    for proposal in [
        Proposal { batch: [known.clone(), unknown_command].concat().into(), ..Proposal::default() },
        Proposal { batch: known.into(), store_version: StoreVersion::LATEST.number() + 1, ..Proposal::default() },
    ] {
        let fault = voter.store.edit(|draft| machine::execute(draft, &proposal)).unwrap_err();
        assert!(matches!(fault, Fault::Unknown(_)) && !fault.is_damage(), "{fault}");
        assert_eq!(voter.rows("notes"), json!([]));
    }
}

#[test]
fn a_key_is_forgotten_after_an_hour_or_when_its_sender_has_stopped_trying() {
    let voter = Member::voter_with("notes", notes());
    let revision_at = |key: &'static str, kept_for, time| {
        voter.execute_at(command::Kind::Forget(Nothing {}), time);
        let idempotency = Some(Idempotency { key: key.into(), fingerprint: "same".into(), kept_for });
        let kind = Some(write(vec![voter.put("notes", json!({"id": 1, "text": time.to_string()}))]));
        voter.execute_at(Command { kind, idempotency }, time).revision
    };
    const START: u64 = 10_000_000;
    let brief = revision_at("brief", Some(90_000), START);
    let lasting = revision_at("lasting", None, START);
    assert_eq!(revision_at("brief", Some(90_000), START + 89_000), brief);
    assert!(revision_at("brief", Some(90_000), START + 91_000) > brief);
    assert_eq!(revision_at("lasting", None, START + 3_599_000), lasting);
    assert!(revision_at("lasting", None, START + 3_601_000) > lasting);
}

#[test]
fn a_restore_goes_on_from_beyond_any_gap_that_the_old_store_has_left() {
    const DAY: u64 = 86_400_000;
    let old = Member::voter_with("notes", notes());
    old.execute_at(write(vec![old.put("notes", json!({"id": 1, "text": ""}))]), DAY);
    let view = old.store.view();
    let tables = view.tables().map(|copy| copy.table.definition().backup(&copy.stats)).collect();
    let head = BackupHead { revision: view.revision(), time: view.time(), tables, ..BackupHead::default() };
    old.leave_gap(2 * DAY);
    assert!(old.store.view().revision() > 1 << 32);

    let new = Member::new(podtable_store::Placement::Voter, crate::member::PLENTY);
    let begin = LoadStep { attempt: 1, kind: Some(load_step::Kind::Begin(head)) };
    assert_eq!(new.execute_at(command::Kind::Load(begin), 2 * DAY).error, None);
    assert!(new.store.view().revision() > old.store.view().revision());
}

#[test]
fn a_scrub_finds_damage_to_a_block_that_is_in_the_cache() {
    let voter = Member::voter_with("notes", notes());
    voter.execute(write(vec![voter.put("notes", json!({"id": 1, "text": "a"}))]));
    voter.store.durable_view().unwrap();
    voter.store.scrub().unwrap();
    for entry in std::fs::read_dir(voter.folder.path().join("0")).unwrap().flatten() {
        if entry.path().extension().is_some_and(|ending| ending == "sst") {
            std::fs::File::options().write(true).open(entry.path()).unwrap().write_all_at(b"damaged", 8).unwrap();
        }
    }
    assert!(voter.store.scrub().unwrap_err().is_damage());
}
