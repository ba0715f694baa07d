//! Makes this voter the sole voter of a new epoch, with all that it has, or with a sidecar's copy if that has more.
//!
//! Its whole log is applied: an entry that is not known to be committed may still have been acknowledged.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use openraft::storage::RaftLogStorage;
use podtable_model::wire::Nothing;
use podtable_rpc::wire::{LogId, Member, MemberIds, Membership, Position, RefoundOrder};
use podtable_rpc::{Role, wire};
use podtable_store::feed::follow;
use podtable_store::machine::adoption;
use podtable_store::{Placement, Store};
use prost::Message;
use tonic::Status;

use super::service::{internal, other_member};
use super::{Voter, succession};
use crate::raft::{Log, SNAPSHOT_PART_BYTES, apply_entries, codec};

impl Voter {
    pub(super) fn refound(self: Arc<Self>, order: RefoundOrder) -> Result<(), Status> {
        let member = order.member.clone().filter(|member| member.id == self.group.id).ok_or_else(other_member)?;
        if self.dialer.epoch.get() >= order.epoch {
            return Ok(());
        }
        let Some(folder) = self.succession.begin().map_err(internal)? else { return Ok(()) };
        tokio::spawn(async move {
            let made = self.make_epoch(&folder, member, &order).await;
            match made.and_then(|()| Ok(self.succession.finish()?)) {
                Ok(()) => tracing::warn!(epoch = order.epoch, "this voter founds the store anew"),
                Err(error) => {
                    tracing::error!("cannot found the store anew: {error:#}");
                    self.succession.abandon();
                }
            }
        });
        Ok(())
    }

    async fn make_epoch(self: &Arc<Self>, folder: &Path, member: Member, order: &RefoundOrder) -> Result<()> {
        let voter = self.clone();
        let path = folder.join(succession::STATE);
        let store = Arc::new(self.environment().blocking(move || voter.whole_copy(&path)).await?);
        if let Some(sidecar) = order.sidecar.as_ref().filter(|_| order.sidecar_revision > store.view().revision()) {
            self.load_from(sidecar, &store).await.with_context(|| format!("cannot fetch the copy at {sidecar}"))?;
        }
        // The log begins after its first entry, so that every voter that joins is sent a snapshot.
        let first = LogId { term: 1, leader: self.group.id, index: 1 };
        let membership = Membership { voters: vec![MemberIds { ids: vec![self.group.id] }], members: vec![member] };
        let position = Position { applied: Some(first), membership_id: Some(first), membership: Some(membership) };
        let epoch = order.epoch;
        let newest = order.newest;
        self.environment().blocking(move || store.begin_epoch(epoch, newest, position.encode_to_vec().into())).await?;
        let vote = wire::Vote { term: first.term, leader: self.group.id, committed: false };
        Log::open(&folder.join(succession::LOG), self.group.replica.budget(), self.environment())?
            .save_vote(&codec::decode_vote(Some(vote)))
            .await?;
        let mut identity = self.identity.get();
        identity.epoch = epoch;
        identity.superseded_by.take_if(|later| *later <= epoch);
        identity.log_folder = None;
        Ok(identity.save_in(folder, self.environment())?)
    }

    fn whole_copy(&self, path: &Path) -> Result<Store> {
        let store =
            Store::open(path, Placement::Voter, self.group.replica.budget().clone(), self.environment().clone())?;
        store.copy(&self.view())?;
        loop {
            let next = Position::decode(store.view().position())?.applied.map_or(0, |id| id.index + 1);
            let entries = self.group.log.entries(next, u64::MAX, SNAPSHOT_PART_BYTES)?;
            let Some(first) = entries.first() else { return Ok(store) };
            ensure!(first.log_id.index == next, "the log lacks entry {next}");
            store.edit(|draft| apply_entries(draft, &entries))?;
        }
    }

    async fn load_from(&self, sidecar: &str, store: &Arc<Store>) -> Result<()> {
        let mut dump = self.dialer.apart().client_of(Role::Sidecar, sidecar).dump(Nothing {}).await?.into_inner();
        while let Some(message) = dump.message().await? {
            let store = store.clone();
            let time = message.pulse.as_ref().map(|pulse| pulse.time);
            let loading = self.environment().blocking(move || {
                store.edit(|draft| {
                    message.reset.iter().try_for_each(|catalog| follow::reset(draft, catalog))?;
                    message.part.iter().try_for_each(|part| follow::load(draft, part))?;
                    time.map_or(Ok(()), |time| adoption::adopt_tables(draft, time))
                })
            });
            loading.await?;
            // The time comes last, and so says that nothing is missing.
            if let Some(time) = time {
                self.clock.follow(time);
                return Ok(self.clock.save()?);
            }
        }
        anyhow::bail!("it broke off")
    }
}
