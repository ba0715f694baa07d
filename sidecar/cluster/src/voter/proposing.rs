//! Puts a batch into the log, with all that the leader knows and the state machine needs.

use bytes::Bytes;
use podtable_model::wire::{Batch, Command, Outcomes, Proposal};
use podtable_model::{Error, StoreVersion};
use podtable_store::machine::{self, empty_command};
use prost::Message;
use tonic::Status;

use super::Voter;
use super::group::PROPOSED_BYTES;
use crate::raft::Proposed;

impl Voter {
    /// `FAILED_PRECONDITION` promises that the batch did not enter the log; after any other error it may have.
    pub(super) async fn propose(&self, batch: Batch) -> Result<Outcomes, Status> {
        let encoded = batch.encode_to_vec().into();
        self.propose_for(batch, encoded, false).await
    }

    /// The same for another member's batch, which may be of the first release. It goes into the log as it was `encoded`.
    pub(super) async fn propose_for(
        &self,
        mut batch: Batch,
        encoded: Bytes,
        is_first_release: bool,
    ) -> Result<Outcomes, Status> {
        self.require_lead()?;
        let bytes = encoded.len().min(PROPOSED_BYTES) as u32;
        let busy = |_| Status::failed_precondition("the leader has too many writes waiting");
        let _waiting = self.group.proposed_bytes.try_acquire_many(bytes).map_err(busy)?;
        self.await_founders().await;
        self.require_lead()?;

        let version = self.version_to_use();
        self.identity.raise_format(version).map_err(|fault| Status::failed_precondition(fault.to_string()))?;
        let refusals = self.take_out_what_must_wait(&mut batch, version, is_first_release);
        // A field that this release does not know would stop every voter.
        let is_as_sent = refusals.is_empty() && batch.encoded_len() == encoded.len();
        let proposal = Proposal {
            time: self.clock.lead(self.view().time()),
            disk_full: !self.has_room_for(PROPOSED_BYTES - self.group.proposed_bytes.available_permits()),
            is_plain: machine::is_plain(&self.view(), &batch),
            batch: if is_as_sent { encoded } else { batch.encode_to_vec().into() },
            store_version: version.number(),
            term: if version >= StoreVersion::SECOND { self.group.inspect(|metrics| metrics.current_term) } else { 0 },
        };
        drop(batch);
        let written = self.group.raft.client_write(Proposed(proposal)).await;
        let mut answer =
            written.map_err(|_| Status::aborted("the leader changed while the write was in its log"))?.data;
        for (at, refusal) in refusals {
            // Any other outcome is that of an earlier try of this batch.
            if let Some(outcome) = answer.outcomes.get_mut(at).filter(|outcome| outcome.error == Some(empty_command()))
            {
                outcome.error = Some(refusal);
            }
        }
        Ok(answer)
    }

    /// Leaves empty commands in their places, so that the rest of the batch goes ahead.
    fn take_out_what_must_wait(
        &self,
        batch: &mut Batch,
        version: StoreVersion,
        is_first_release: bool,
    ) -> Vec<(usize, Error)> {
        let take_out = |(at, command): (usize, &mut Command)| {
            let refusal = self.too_early_for(command, version, is_first_release)?;
            *command = Command::default();
            Some((at, refusal))
        };
        batch.commands.iter_mut().enumerate().filter_map(take_out).collect()
    }

    /// Whether this leader has yet to leave a gap for the term that it has won.
    pub(super) fn owes_gap(&self, term: u64) -> bool {
        let view = self.view();
        view.store_version() >= StoreVersion::SECOND && view.gap_term() != term
    }

    /// Whether a proposal is due for its own sake: to leave a gap, or to raise the store version.
    pub(super) fn owes_proposal(&self) -> bool {
        self.owes_gap(self.group.inspect(|metrics| metrics.current_term))
            || self.version_to_use() > self.view().store_version()
    }
}
