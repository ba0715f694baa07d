//! Applies committed entries to the voter's copy.
//!
//! The copy is its own snapshot: building one only flushes it, and sending one reads a view of it. So compacting the log
//! costs no copy of the data.

use std::io;
use std::sync::Arc;

use futures::{FutureExt, Stream, StreamExt};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{EntryOf, LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf};
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot};
use podtable_model::wire::Outcomes;
use podtable_rpc::wire::Position;
use podtable_store::{Draft, Fault, Staged, Store, View, machine};
use prost::Message;

use super::pace::Pace;
use super::{Proposed, Types, codec};
use crate::member::replica::Replica;

/// One commit ends with the entry that takes it past either of these.
const APPLY_BYTES: usize = 1 << 20;
const APPLY_ENTRIES: usize = 256;
pub const SNAPSHOT_PART_BYTES: usize = 512 << 10;

pub enum SnapshotData {
    Own(Arc<View>),
    Received(Box<Staged>),
}

#[derive(Clone)]
pub struct Machine {
    replica: Arc<Replica>,
    pace: Pace,
}

impl Machine {
    pub fn new(replica: Arc<Replica>, pace: Pace) -> Machine {
        Machine { replica, pace }
    }
}

fn position(view: &View) -> io::Result<SnapshotMetaOf<Types>> {
    codec::decode_position(Position::decode(view.position())?)
}

/// Applies the first of `entries`, as many as one draft should hold.
pub fn apply_entries(draft: &mut Draft, entries: &[EntryOf<Types>]) -> Result<Vec<Outcomes>, Fault> {
    let mut position = Position::decode(draft.view().position())?;
    let mut outcomes = Vec::with_capacity(entries.len());
    for entry in entries {
        position.applied = Some(codec::encode_log_id(&entry.log_id));
        outcomes.push(match &entry.payload {
            EntryPayload::Blank => Outcomes::default(),
            EntryPayload::Normal(Proposed(proposal)) => machine::execute(draft, proposal)?,
            EntryPayload::Membership(membership) => {
                position.membership_id = position.applied;
                position.membership = Some(codec::encode_membership(membership));
                Outcomes::default()
            }
        });
        if draft.is_heavy() {
            break;
        }
    }
    draft.set_position(position.encode_to_vec().into());
    Ok(outcomes)
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = SnapshotData;
    type SnapshotBuilder = Machine;

    async fn applied_state(&mut self) -> io::Result<(Option<LogIdOf<Types>>, StoredMembershipOf<Types>)> {
        position(&self.replica.view()).map(|position| (position.last_log_id, position.last_membership))
    }

    async fn apply<S>(&mut self, stream: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut stream = stream.fuse();
        while let Some(first) = stream.next().await {
            let mut entries = Vec::new();
            let mut responders = Vec::new();
            let mut bytes = 0;
            let mut next = Some(first);
            let mut is_plain = true;
            while let Some((entry, responder)) = next.take().transpose()? {
                if let EntryPayload::Normal(Proposed(proposal)) = &entry.payload {
                    bytes += proposal.batch.len();
                    is_plain &= proposal.is_plain;
                }
                entries.push(entry);
                responders.push(responder);
                if bytes < APPLY_BYTES && entries.len() < APPLY_ENTRIES {
                    next = stream.next().now_or_never().flatten();
                }
            }
            let entries = Arc::new(entries);
            let mut responders = responders.into_iter();
            while responders.len() > 0 {
                let entries = entries.clone();
                let left = responders.len();
                let apply = move |draft: &mut Draft| apply_entries(draft, &entries[entries.len() - left..]);
                let applied = match self.replica.edit(if is_plain { bytes } else { usize::MAX }, apply.clone()).await {
                    Err(Fault::NotBrief) => self.replica.edit(usize::MAX, apply).await,
                    applied => applied,
                };
                for (outcomes, responder) in applied.map_err(io::Error::other)?.into_iter().zip(&mut responders) {
                    if let Some(responder) = responder {
                        responder.send(outcomes);
                    }
                }
                self.pace.keep(&self.replica).await.map_err(io::Error::other)?;
            }
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Machine {
        self.clone()
    }

    async fn install_snapshot(&mut self, _: &SnapshotMetaOf<Types>, data: SnapshotData) -> io::Result<()> {
        let install = self.replica.with_store(|store| match data {
            SnapshotData::Own(view) => store.copy(&view),
            SnapshotData::Received(staged) => store.install(*staged),
        });
        install.await.map_err(io::Error::other)
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, SnapshotData>>> {
        Ok(Some(self.build_snapshot().await?).filter(|snapshot| snapshot.meta.last_log_id.is_some()))
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    type SnapshotData = SnapshotData;

    /// The log may be purged up to any snapshot that openraft has seen, so each must be durable.
    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, SnapshotData>> {
        let view = self.replica.with_store(Store::durable_view).await.map_err(io::Error::other)?;
        Ok(Snapshot { meta: position(&view)?, snapshot: SnapshotData::Own(view) })
    }
}
