//! Decides which way a write goes: to the leader, or into the outbox.

use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use podtable_model::wire::{Command, ConflictId, Idempotency, Op, Outcome, Write, command, op};
use podtable_model::{Code, Error, FlushMode, Table, Topic};
use podtable_store::splits::accept::Proposed;

use super::Follower;
use crate::follower::batcher::WRITE_WAIT;
use crate::follower::waiters::{QUORUM_WAIT, Reply, Written};

fn needs_quorum(table: &Table, op: &Op) -> Option<&'static str> {
    match &op.action {
        _ if op.precondition.is_some() => Some("a conditional write needs the quorum"),
        _ if op.key.is_empty() => Some("a generated key needs the quorum"),
        Some(op::Action::DeleteExact(_)) if !table.schema.is_bag() => Some("deleting one exact row needs the quorum"),
        _ => None,
    }
}

impl Follower {
    /// Returns once the write is committed and this pod's copy shows it.
    pub async fn write(&self, command: Command) -> Result<Outcome, Error> {
        if self.local.read_only {
            return Err(Code::Forbidden.because("this pod has the annotation podtable.io/access: read"));
        }
        let tables: Vec<&str> = match &command.kind {
            Some(command::Kind::Write(write)) => {
                Topic::check_tags_in_all(&write.ops)?;
                write.ops.iter().map(|op| op.table.as_str()).collect()
            }
            Some(command::Kind::ClearTable(table) | command::Kind::Restore(ConflictId { table, .. })) => vec![table],
            _ => Vec::new(),
        };
        tables.iter().dedup().for_each(|table| self.feed.interest.note_write(table));
        self.drain.finish_for(tables.into_iter(), WRITE_WAIT).await?;
        self.batcher.submit(command).await
    }

    /// Writes one row in the way that its table asks for.
    pub async fn write_row(
        &self,
        table: Arc<Table>,
        op: Op,
        key_json: impl FnOnce() -> String,
        idempotency: Option<Idempotency>,
    ) -> Result<Written, Error> {
        if !table.schema.is_available() || self.local.read_only {
            return self.commit_row(op, idempotency).await;
        }
        // Its repeat may wait in an outbox for far longer than its sender goes on trying.
        let idempotency = idempotency.map(|idempotency| Idempotency { kept_for: None, ..idempotency });
        let is_held = self.view().table(&table.name)?.is_whole();
        if let Some(need) = needs_quorum(&table, &op).or((!is_held).then_some("a pod without a copy needs the quorum"))
        {
            let explained = |error: Error| if error.code() == Code::Unavailable { error.at(need) } else { error };
            return self.commit_row(op, idempotency).await.map_err(explained);
        }
        if self.reporter.is_disk_full()
            && !self.is_cut_off()
            && matches!(op.action, Some(op::Action::Put(_) | op::Action::Patch(_)))
        {
            return self.commit_row(op, idempotency).await;
        }
        let awaits_quorum = table.schema.flush.mode == FlushMode::Quorum && !self.is_cut_off();
        // Only the leader knows all rows of a Bag's key, and the latest values of the fields that a put keeps.
        let deletes_from_bag = table.schema.is_bag() && !matches!(op.action, Some(op::Action::Put(_)));
        if awaits_quorum && (deletes_from_bag || !op.keep.is_empty()) {
            return self.commit_row(op, idempotency).await;
        }
        let quorum_deadline = if awaits_quorum { self.local.clock.now() + QUORUM_WAIT.as_millis() as u64 } else { 0 };
        let write =
            Proposed { op: op.clone(), key_json: key_json(), idempotency: idempotency.clone(), quorum_deadline };
        match self.intake.write(table, write).await? {
            Reply::Done(outcome) => outcome,
            Reply::Declined(error) if error.code() == Code::Overloaded || self.is_cut_off() => Err(error),
            Reply::Declined(_) => self.commit_row(op, idempotency).await,
        }
    }

    async fn commit_row(&self, op: Op, idempotency: Option<Idempotency>) -> Result<Written, Error> {
        let sent = op.sent_row();
        let outcome =
            self.write(Command { kind: Some(command::Kind::Write(Write { ops: vec![op] })), idempotency }).await?;
        let row = outcome.results.into_iter().next().and_then(|result| result.row).or(sent);
        Ok(Written::Committed { revision: outcome.revision, row })
    }

    /// Returns once all that is in the outbox now has been settled, and this pod's copy shows that.
    pub async fn drain_outbox(&self, wait: Duration) -> Result<(), Error> {
        self.drain.finish(wait).await
    }
}
