//! A sidecar with an outbox, whose network is the test itself.

use std::collections::BTreeMap;

use podtable_model::wire::{Cut, Op, Presence, Settle, command, op};
use podtable_model::{Labels, wire};
use podtable_store::Placement;
use podtable_store::splits::accept::{self, Proposed, Writer};
use serde_json::Value;

use crate::member::{AMPLE_TIME, Member, PLENTY};

pub struct Pod {
    pub member: Member,
    writer: Writer,
    pub started: u64,
}

impl Pod {
    pub fn new(origin: u64, voter: &Member) -> Pod {
        let labels = Labels::from([("pod".to_owned(), origin.to_string())]);
        let member = Member::new(Placement::Sidecar(labels), PLENTY);
        member.catch_up(voter);
        let writer = Writer { origin, last_sequence: 0, member: format!("pod-{origin}"), most_bytes: PLENTY };
        Pod { member, writer, started: origin }
    }

    pub fn restarted(self) -> Pod {
        let writer = Writer { origin: self.writer.origin + 100, last_sequence: 0, ..self.writer };
        Pod { member: self.member.restarted(), writer, ..self }
    }

    pub fn write(&mut self, op: Op, key: i64, time: u64) {
        let write = Proposed { op, key_json: key.to_string(), idempotency: None, quorum_deadline: 0 };
        self.member
            .store
            .edit_in_place(AMPLE_TIME, |draft| accept::write(draft, &mut self.writer, write, time))
            .unwrap()
            .unwrap();
    }

    pub fn put(&mut self, row: Value, time: u64) {
        self.write(self.member.put("t", row.clone()), row["id"].as_i64().unwrap(), time);
    }

    pub fn delete(&mut self, key: i64, time: u64) {
        self.write(self.member.delete("t", key.into()), key, time);
    }

    pub fn patch(&mut self, key: i64, changes: Value, time: u64) {
        let patch = wire::Patch { key: key.to_string(), changes: changes.to_string().into() };
        self.write(Op { action: Some(op::Action::Patch(patch)), ..self.member.delete("t", key.into()) }, key, time);
    }

    pub fn was_away(&self, since: u64, until: u64) {
        let own = Presence { name: self.writer.member.clone(), started: self.started };
        let revision = self.member.store.view().revision();
        let cut = Cut { since, until, revision, members: vec![own.clone()], ..Cut::default() };
        let noted = self.member.store.edit(|draft| {
            draft.note_absence(&cut, &own);
            Ok(())
        });
        noted.unwrap();
    }

    pub fn copy_from(&self, peer: &Pod, most: usize) {
        let theirs = peer.member.store.view();
        let known = self.member.store.view().outbox().ends().into_iter().collect();
        let intents = theirs.outbox().shared_above(&known).take(most).cloned().collect();
        assert!(self.member.store.edit(|draft| draft.receive(intents, &theirs.outbox().cuts(), PLENTY)).unwrap());
    }

    /// Sends the first `most` intents, and does not hear what became of them.
    pub fn send(&self, voter: &Member, most: usize, time: u64) {
        let view = self.member.store.view();
        let intents = view.outbox().intents_above(&BTreeMap::new()).take(most).cloned().collect();
        let settle = Settle { intents, cuts: view.outbox().cuts(), sent_at: time };
        assert_eq!(voter.execute_at(command::Kind::Settle(settle), time).error, None);
    }

    pub fn heal(&self, voter: &Member, time: u64) {
        self.send(voter, usize::MAX, time);
        self.member.catch_up(voter);
        assert!(self.member.store.view().outbox().is_empty());
    }
}
