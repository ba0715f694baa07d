//! The receiving side of Raft's calls.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use openraft::Snapshot;
use openraft::raft::{AppendEntriesRequest, TransferLeaderRequest, VoteRequest};
use podtable_rpc::wire;
use podtable_store::Store;
use tonic::{Status, Streaming};

use super::Voter;
use super::service::internal;
use crate::raft::{SnapshotData, Types, codec};
use crate::replica::blocking;

/// A sender that stalls for this long loses its place to the next.
const SNAPSHOT_PART_WAIT: Duration = Duration::from_secs(30);

impl Voter {
    pub(super) fn append(
        self: Arc<Self>,
        requests: Streaming<wire::AppendRequest>,
    ) -> BoxStream<'static, Result<wire::AppendReply, Status>> {
        let raft = self.raft.clone();
        let requests = tokio_stream::StreamExt::map_while(requests, move |request| self.receive(request.ok()?));
        raft.stream_append(requests).map_ok(codec::encode_append_result).map_err(internal).boxed()
    }

    fn receive(&self, request: wire::AppendRequest) -> Option<AppendEntriesRequest<Types>> {
        // Ending the stream makes the leader call again, and so hear of the later epoch.
        if self.dialer.epoch.superseded_by().is_some() {
            return None;
        }
        if let Some(age_ms) = request.age_ms {
            self.clock.follow(request.time);
            self.contact.hear(request.committed.map(|id| id.index), Duration::from_millis(age_ms));
        }
        let entries = request.entries.into_iter().map(codec::decode_entry).collect::<Result<_, _>>();
        Some(AppendEntriesRequest {
            vote: codec::decode_vote(request.vote),
            prev_log_id: request.previous.map(codec::decode_log_id),
            entries: entries.inspect_err(|error| tracing::error!(%error, "cannot read the leader's entries")).ok()?,
            leader_commit: request.committed.map(codec::decode_log_id),
        })
    }

    pub(super) async fn vote(&self, request: wire::VoteRequest) -> Result<wire::VoteReply, Status> {
        let rpc = VoteRequest {
            vote: codec::decode_vote(request.vote),
            last_log_id: request.last.map(codec::decode_log_id),
            leadership_transfer: request.transfer,
        };
        let response = if request.pre_vote { self.raft.pre_vote(rpc).await } else { self.raft.vote(rpc).await };
        let response = response.map_err(internal)?;
        Ok(wire::VoteReply {
            vote: Some(codec::encode_vote(&response.vote)),
            last: response.last_log_id.as_ref().map(codec::encode_log_id),
            granted: response.vote_granted,
            time: self.clock.now(),
            time_confirmed: self.clock.is_confirmed(),
        })
    }

    pub(super) async fn accept_transfer(&self, request: wire::TransferRequest) -> Result<(), Status> {
        let rpc = TransferLeaderRequest::new(
            codec::decode_vote(request.from),
            request.to,
            request.last.map(codec::decode_log_id),
        );
        self.raft.handle_transfer_leader(rpc).await.map_err(internal)?.map_err(internal)
    }

    pub(super) async fn receive_snapshot(
        &self,
        mut parts: Streaming<wire::SnapshotPart>,
    ) -> Result<wire::Vote, Status> {
        let _only_one = self.receiving_snapshot.acquire().await.map_err(internal)?;
        let mut staged = self.replica.with_store(Store::stage).await.map_err(internal)?;
        loop {
            let part = tokio::time::timeout(SNAPSHOT_PART_WAIT, parts.message()).await.map_err(internal)??;
            let wire::SnapshotPart { pairs, vote, position } =
                part.ok_or_else(|| internal("the snapshot broke off"))?;
            staged = blocking(move || staged.write(&pairs).map(|()| staged)).await.map_err(internal)?;
            if let Some(position) = position {
                let meta = codec::decode_position(position).map_err(internal)?;
                let snapshot = Snapshot { meta, snapshot: SnapshotData::Received(Box::new(staged)) };
                let response =
                    self.raft.install_full_snapshot(codec::decode_vote(vote), snapshot).await.map_err(internal)?;
                tracing::info!(revision = self.replica.view().revision(), "installed a snapshot");
                return Ok(codec::encode_vote(&response.vote));
            }
        }
    }
}
