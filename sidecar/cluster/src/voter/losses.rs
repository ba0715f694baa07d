//! Finds the members that have seen writes which the store has lost. They stop serving, and keep what they have, until a person
//! has accepted the loss.

use podtable_rpc::wire::Loss;
use podtable_store::Provenance;
use tonic::Status;

use super::Voter;
use crate::member::identity::Withdrawal;

impl Voter {
    /// For the leader: what a sidecar at revision `seen` has that the store does not.
    pub(super) async fn loss_seen_by(&self, member: &str, seen: u64) -> Result<Option<Loss>, Status> {
        let mut view = self.view();
        // A sidecar may be ahead of the leader's tables for a moment, but never of all that has been committed.
        if seen > view.revision() {
            view = self.group.linearized_view().await?;
        }
        let kept = match view.provenance(seen) {
            Provenance::LostAfter(kept) => kept,
            _ if seen > view.revision() => view.revision(),
            _ => return Ok(None),
        };
        Ok(Some(Loss { member: member.to_owned(), seen, kept: Some(kept) }))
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
        self.group.replica.damage.lock().get_or_insert(cause);
    }
}
