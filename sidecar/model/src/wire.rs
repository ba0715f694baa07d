//! The messages of `proto/model.proto`. They are stored and sent, so their numbers and meanings never change.

#![expect(clippy::large_enum_variant, reason = "nearly every effect is the large one")]

include!(concat!(env!("OUT_DIR"), "/podtable.model.v1.rs"));

impl Gap {
    /// Whether `revision` is one of those that were skipped.
    pub fn contains(&self, revision: u64) -> bool {
        self.after < revision && revision < self.next
    }
}

impl From<command::Kind> for Command {
    fn from(kind: command::Kind) -> Command {
        Command { kind: Some(kind), idempotency: None }
    }
}

impl Op {
    /// The row that it sends, which the store does not send back unless it has stored another.
    pub fn sent_row(&self) -> Option<bytes::Bytes> {
        if let Some(op::Action::Put(row)) = &self.action { Some(row.clone()) } else { None }
    }
}

impl Effect {
    /// Whether only those who hold the table need it.
    pub fn is_of_rows(&self) -> bool {
        matches!(self.kind, Some(effect::Kind::Row(_) | effect::Kind::Indexed(_)))
    }
}

impl Changes {
    /// Drops the effects that `keeps` does not want, and the changes that are left without any.
    pub fn retain(&mut self, mut keeps: impl FnMut(&Effect) -> bool) {
        self.changes.iter_mut().for_each(|change| change.effects.retain(&mut keeps));
        self.changes.retain(|change| !change.effects.is_empty());
    }
}
