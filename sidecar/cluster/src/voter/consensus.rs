//! The receiving side of Raft's calls.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use openraft::raft::{AppendEntriesRequest, VoteRequest, VoteResponse};
use openraft::{EntryPayload, Snapshot};
use podtable_model::StoreVersion;
use podtable_rpc::wire;
use podtable_store::{Fault, Provenance, Store};
use prost::Message;
use tonic::{Status, Streaming};

use super::Voter;
use super::service::internal;
use crate::raft::{self, Proposed, SnapshotData, Types, codec};

/// A sender that stalls for this long loses its place to the next.
const SNAPSHOT_PART_WAIT: Duration = Duration::from_secs(30);

impl Voter {
    pub(super) async fn append(
        self: Arc<Self>,
        requests: impl Stream<Item = Result<wire::AppendRequest, Status>> + Send + 'static,
    ) -> BoxStream<'static, Result<wire::AppendReply, Status>> {
        let receiver = self.clone();
        let requests = tokio_stream::StreamExt::map_while(requests, move |request| receiver.receive(request.ok()?));
        let results = raft::seeded(self.environment(), async { self.group.raft.stream_append(requests) }).await;
        let reply = move |result| wire::AppendReply {
            speaks: self.config.member.speaks.number(),
            room: Some(self.room()),
            feeds_nobody: self.follower_count() == 0,
            ..codec::encode_append_result(result)
        };
        results.map_ok(reply).map_err(internal).boxed()
    }

    fn receive(&self, request: wire::AppendRequest) -> Option<AppendEntriesRequest<Types>> {
        // Ending the stream makes the leader call again, and so hear of the later epoch.
        if self.dialer.epoch.superseded_by().is_some() || self.group.replica.damage.lock().is_some() {
            return None;
        }
        let time = request.time;
        let age_ms = request.age_ms;
        let request = self
            .decode(request)
            .inspect_err(|error| tracing::error!(%error, "cannot take the leader's entries"))
            .ok()?;
        self.group.eligibility.hear_from(request.vote.leader_id, time, age_ms);
        if !self.group.eligibility.may_follow(request.vote.leader_id) {
            return None;
        }
        if self.group.is_contradicted_by(&request).ok()? {
            self.withdraw_with_lost_writes();
            return None;
        }
        self.group.eligibility.require(request.leader_commit);
        // The first release gives an age also before it knows how far the log is committed.
        if let Some(age_ms) = age_ms.filter(|_| request.leader_commit.is_some()) {
            self.clock.follow(time);
            self.group.contact.hear(request.leader_commit.map(|id| id.index), Duration::from_millis(age_ms));
        }
        Some(request)
    }

    fn decode(&self, request: wire::AppendRequest) -> Result<AppendEntriesRequest<Types>, Fault> {
        let entries = request.entries.into_iter().map(codec::decode_entry).collect::<Result<Vec<_>, _>>()?;
        for entry in &entries {
            if let EntryPayload::Normal(Proposed(proposal)) = &entry.payload {
                self.prepare_for(StoreVersion::from_wire(proposal.store_version))?;
            }
        }
        Ok(AppendEntriesRequest {
            vote: codec::decode_vote(request.vote),
            prev_log_id: request.previous.map(codec::decode_log_id),
            entries,
            leader_commit: request.committed.map(codec::decode_log_id),
        })
    }

    /// Comes before anything in that store version is taken from another voter.
    pub(super) fn prepare_for(&self, version: StoreVersion) -> Result<(), Fault> {
        if version > self.config.member.speaks {
            return Err(Fault::Unknown(format!("the store is at version {version}")));
        }
        self.identity.raise_format(version)
    }

    pub(super) async fn vote(&self, request: wire::VoteRequest) -> Result<wire::VoteReply, Status> {
        let transfer_from = match request.transfer_from {
            Some(leader) => Some(codec::decode_vote(Some(leader))),
            None => request.transfer.then(|| self.group.inspect(|metrics| metrics.vote)),
        };
        let rpc = VoteRequest {
            vote: codec::decode_vote(request.vote),
            last_log_id: request.last.map(codec::decode_log_id),
            leadership_transfer_from: transfer_from,
        };
        let response = match (self.group.eligibility.may_support(rpc.last_log_id), request.pre_vote) {
            (true, true) => self.group.raft.pre_vote(rpc).await.map_err(internal)?,
            (true, false) => self.group.raft.vote(rpc).await.map_err(internal)?,
            (false, _) => {
                let last = self.group.log.last_id().map_err(internal)?.map(codec::decode_log_id);
                VoteResponse::new(self.group.inspect(|metrics| metrics.vote), last, false)
            }
        };
        Ok(wire::VoteReply {
            vote: Some(codec::encode_vote(&response.vote)),
            last: response.last_log_id.as_ref().map(codec::encode_log_id),
            granted: response.vote_granted,
            time: self.clock.now(),
            time_confirmed: self.clock.is_confirmed(),
        })
    }

    pub(super) async fn receive_snapshot(
        &self,
        mut parts: Streaming<wire::SnapshotPart>,
    ) -> Result<wire::Vote, Status> {
        let _only_one = self.group.receiving_snapshot.acquire().await.map_err(internal)?;
        let mut part = next_part(&mut parts).await?;
        let arriving = self.expect_snapshot(part.stored_bytes)?;
        let mut staged = self.group.replica.with_store(Store::stage).await.map_err(internal)?;
        loop {
            arriving.note_stored(part.encoded_len());
            let wire::SnapshotPart { pairs, vote, position, .. } = part;
            staged =
                self.environment().blocking(move || staged.write(&pairs).map(|()| staged)).await.map_err(internal)?;
            if let Some(position) = position {
                let vote = codec::decode_vote(vote);
                if !self.group.eligibility.may_follow(vote.leader_id) {
                    return Err(Status::failed_precondition("this voter cannot tell yet that the sender still leads"));
                }
                if matches!(staged.provenance(self.view().revision()).map_err(internal)?, Provenance::LostAfter(_)) {
                    self.withdraw_with_lost_writes();
                    return Err(Status::data_loss("this voter has writes that the snapshot lacks"));
                }
                let meta = codec::decode_position(position).map_err(internal)?;
                let snapshot = Snapshot { meta, snapshot: SnapshotData::Received(Box::new(staged)) };
                let response = self.group.raft.install_full_snapshot(vote, snapshot).await.map_err(internal)?;
                tracing::info!(revision = self.group.replica.view().revision(), "installed a snapshot");
                return Ok(codec::encode_vote(&response.vote));
            }
            part = next_part(&mut parts).await?;
        }
    }
}

async fn next_part(parts: &mut Streaming<wire::SnapshotPart>) -> Result<wire::SnapshotPart, Status> {
    let part = tokio::time::timeout(SNAPSHOT_PART_WAIT, parts.message()).await.map_err(internal)??;
    part.ok_or_else(|| internal("the snapshot broke off"))
}
