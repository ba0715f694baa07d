//! Finds the members that have seen writes which the store has lost. They stop serving, and keep what they have, until a person
//! has accepted the loss.

use std::io;

use openraft::raft::AppendEntriesRequest;
use podtable_rpc::wire::Loss;
use podtable_store::Provenance;
use tonic::Status;

use super::Voter;
use crate::member::identity::Withdrawal;
use crate::raft::Types;

impl Voter {
    /// For the leader: what a sidecar at revision `seen` has that the store does not.
    pub(super) async fn loss_seen_by(&self, member: &str, seen: u64) -> Result<Option<Loss>, Status> {
        let mut view = self.view();
        // A sidecar may be ahead of the leader's tables for a moment, but never of all that has been committed.
        if seen > view.revision() {
            view = self.linearized_view().await?;
        }
        let kept = match view.provenance(seen) {
            Provenance::LostAfter(kept) => kept,
            _ if seen > view.revision() => view.revision(),
            _ => return Ok(None),
        };
        Ok(Some(Loss { member: member.to_owned(), seen, kept: Some(kept) }))
    }

    /// Whether a leader would overwrite an entry that this voter has applied. Raft alone never does that.
    pub(super) fn is_contradicted_by(&self, request: &AppendEntriesRequest<Types>) -> io::Result<bool> {
        let (vote, applied) = self.inspect(|metrics| (metrics.vote, metrics.last_applied));
        // Raft refuses a deposed leader by itself.
        let Some(applied) = applied.filter(|_| request.vote >= vote) else { return Ok(false) };
        let theirs = request.prev_log_id.iter().chain(request.entries.iter().map(|entry| &entry.log_id));
        // Two logs that agree on an entry agree on all before it.
        let Some(theirs) = theirs.take_while(|id| id.index <= applied.index).last() else { return Ok(false) };
        if theirs.leader_id >= applied.leader_id || theirs.index == applied.index {
            return Ok(theirs.leader_id != applied.leader_id);
        }
        Ok(self.log.id_at(theirs.index)?.is_some_and(|own| own != *theirs))
    }

    pub(super) fn withdraw_with_lost_writes(&self) {
        let revision = self.view().revision();
        let cause = format!("it has revision {revision}, and the leader lacks writes that were committed up to that");
        self.withdraw(Withdrawal { cause, lost_revision: Some(revision) });
    }

    /// Has this voter start again in quarantine.
    pub(super) fn withdraw(&self, withdrawal: Withdrawal) {
        let cause = withdrawal.cause.clone();
        if let Err(fault) = self.identity.update(|identity| identity.withdrawal = Some(withdrawal)) {
            tracing::error!(%fault, "cannot record why this voter withdraws");
        }
        self.replica.damage.lock().get_or_insert(cause);
    }
}
