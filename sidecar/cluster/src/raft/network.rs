//! The sending side of Raft's calls.

use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt, TryFutureExt};
use openraft::base::{BoxFuture, BoxStream};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendResult, SnapshotResponse, TransferLeaderRequest, TransferLeaderResponse, VoteRequest,
    VoteResponse,
};
use openraft::type_config::alias::{SnapshotOf, VoteOf};
use openraft::{AnyError, BasicNode, RaftNetworkFactory, RaftNetworkV2};
use podtable_environment::Environment;
use podtable_rpc::{Addressee, Client, Dialer, wire};
use podtable_store::{Dump, Fault, View};
use prost::Message;
use sync_wrapper::SyncWrapper;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::contact::Contact;
use super::debounce::debounce;
use super::eligibility::Eligibility;
use super::machine::{SNAPSHOT_PART_BYTES, SnapshotData};
use super::others::Others;
use super::{Types, codec};
use crate::member::clock::Clock;
use crate::member::replica::Replica;

const TRANSFER_TIMEOUT: Duration = Duration::from_secs(2);
/// A sidecar may have just come to a voter that has said that it feeds nobody, and be waiting for its write.
const COMMIT_DELAY: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Network {
    pub dialer: Dialer,
    pub clock: Arc<Clock>,
    pub contact: Arc<Contact>,
    pub eligibility: Arc<Eligibility>,
    pub others: Arc<Others>,
    pub replica: Arc<Replica>,
}

pub struct Link {
    network: Network,
    member: u64,
    address: String,
    /// Kept open between heartbeats, since each linearizable read needs one.
    heartbeats: Option<(mpsc::Sender<AppendEntriesRequest<Types>>, SyncWrapper<Replies>)>,
}

type Replies = BoxStream<'static, Result<AppendResult<Types>, RPCError<Types>>>;

impl RaftNetworkFactory<Types> for Network {
    type Network = Link;

    async fn new_client(&mut self, member: u64, node: &BasicNode) -> Link {
        Link { network: self.clone(), member, address: node.addr.clone(), heartbeats: None }
    }
}

fn unreachable(cause: impl ToString) -> RPCError<Types> {
    RPCError::Unreachable(Unreachable::new(&AnyError::error(cause)))
}

fn failed(status: Status) -> RPCError<Types> {
    unreachable(podtable_rpc::describe(&status))
}

fn refused(dialer: &Dialer, status: Status) -> RPCError<Types> {
    dialer.epoch.hear_from(&status);
    failed(status)
}

async fn within<T>(
    time: Duration,
    call: impl Future<Output = Result<T, RPCError<Types>>>,
) -> Result<T, RPCError<Types>> {
    tokio::time::timeout(time, call).await.map_err(unreachable)?
}

impl Link {
    fn client(&self) -> Client {
        self.network.dialer.client(&self.address)
    }

    fn addressee(&self) -> Addressee {
        Addressee { member: self.member, store_version: self.network.replica.view().store_version() }
    }

    /// While the voter has nobody to pass a commit on to, word of it waits to go with the next entry. Requests that tell of nothing
    /// else would be half of all.
    fn without_needless_commits(
        &self,
        requests: impl Stream<Item = AppendEntriesRequest<Types>> + Send + 'static,
    ) -> BoxStream<'static, AppendEntriesRequest<Types>> {
        let others = self.network.others.clone();
        let member = self.member;
        // A stream's first request finds out whether the logs agree.
        let mut is_first = true;
        let can_wait = move |rpc: &AppendEntriesRequest<Types>| {
            !std::mem::take(&mut is_first) && rpc.entries.is_empty() && others.feeds_nobody(member)
        };
        debounce(requests, COMMIT_DELAY, can_wait).boxed()
    }

    async fn open(
        &mut self,
        input: BoxStream<'static, AppendEntriesRequest<Types>>,
    ) -> Result<Replies, RPCError<Types>> {
        let Network { clock, contact, others, dialer, .. } = self.network.clone();
        let member = self.member;
        let requests = input.map(move |rpc| wire::AppendRequest {
            vote: Some(codec::encode_vote(&rpc.vote)),
            previous: rpc.prev_log_id.as_ref().map(codec::encode_log_id),
            entries: rpc.entries.into_iter().map(codec::encode_entry).collect(),
            committed: rpc.leader_commit.as_ref().map(codec::encode_log_id),
            time: clock.lead(0),
            age_ms: contact.age_ms_with(rpc.leader_commit.map(|id| id.index)),
        });
        let replies = dialer.data_path(&self.address).append(self.addressee(), requests.boxed()).await;
        let results = replies.map_err(|status| refused(&dialer, status))?.map(move |reply| {
            let reply = reply.map_err(|status| refused(&dialer, status))?;
            others.hear(member, &reply);
            Ok(codec::decode_append_result(reply))
        });
        Ok(results.boxed())
    }

    async fn beat(&mut self, rpc: AppendEntriesRequest<Types>) -> Result<AppendResult<Types>, RPCError<Types>> {
        // Put back only after a success, so that a late reply is never taken for the answer to a later request.
        let (requests, mut replies) = match self.heartbeats.take() {
            Some(open) => open,
            None => {
                let (requests, receiver) = mpsc::channel(1);
                (requests, SyncWrapper::new(self.open(ReceiverStream::new(receiver).boxed()).await?))
            }
        };
        requests.try_send(rpc).map_err(unreachable)?;
        let reply = replies.get_mut().next().await.ok_or_else(|| unreachable("no reply"))??;
        self.heartbeats = reply.is_ok().then_some((requests, replies));
        Ok(reply)
    }

    async fn request_vote(
        &mut self,
        rpc: VoteRequest<Types>,
        pre_vote: bool,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        if !self.network.eligibility.may_support(rpc.last_log_id) {
            return Err(unreachable("this voter may lack entries that it has acknowledged"));
        }
        let request = self.addressee().on(wire::VoteRequest {
            vote: Some(codec::encode_vote(&rpc.vote)),
            last: rpc.last_log_id.as_ref().map(codec::encode_log_id),
            pre_vote,
            transfer: rpc.leadership_transfer_from.is_some(),
            transfer_from: rpc.leadership_transfer_from.as_ref().map(codec::encode_vote),
        });
        let reply = self
            .client()
            .request_vote(request)
            .await
            .map_err(|status| refused(&self.network.dialer, status))?
            .into_inner();
        self.network.clock.compare(reply.time, reply.time_confirmed);
        Ok(VoteResponse::new(codec::decode_vote(reply.vote), reply.last.map(codec::decode_log_id), reply.granted))
    }
}

/// Ends early, without the last part, if the receiver is gone.
async fn send_parts(
    environment: &Environment,
    view: Arc<View>,
    vote: wire::Vote,
    parts: &mpsc::Sender<wire::SnapshotPart>,
) -> Result<(), Fault> {
    let mut stored_bytes = view.table_file_bytes();
    let mut dump = Dump::new(SNAPSHOT_PART_BYTES);
    loop {
        let view = view.clone();
        let pairs;
        (pairs, dump) = environment.blocking(move || (dump.next_pairs(&view), dump)).await;
        let Some(pairs) = pairs? else { break };
        let stored_bytes = std::mem::take(&mut stored_bytes);
        if parts.send(wire::SnapshotPart { pairs, stored_bytes, ..wire::SnapshotPart::default() }).await.is_err() {
            return Ok(());
        }
    }
    let position = Some(wire::Position::decode(view.position())?);
    parts.send(wire::SnapshotPart { vote: Some(vote), position, ..wire::SnapshotPart::default() }).await.ok();
    Ok(())
}

/// openraft never gives up on a call, so votes and heartbeats are bounded here. Appends and snapshots may take as long as their
/// connection lives.
impl RaftNetworkV2<Types> for Link {
    type SnapshotData = SnapshotData;

    async fn append_entries(
        &mut self,
        rpc: AppendEntriesRequest<Types>,
        option: RPCOption,
    ) -> Result<AppendResult<Types>, RPCError<Types>> {
        within(option.hard_ttl(), self.beat(rpc)).await
    }

    fn stream_append<'s, S>(
        &'s mut self,
        mut input: S,
        option: RPCOption,
    ) -> BoxFuture<'s, Result<BoxStream<'s, Result<AppendResult<Types>, RPCError<Types>>>, RPCError<Types>>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        Box::pin(async move {
            let is_heartbeat = input.size_hint() == (1, Some(1));
            if is_heartbeat && let Some(rpc) = input.next().await {
                return Ok(futures::stream::iter([self.append_entries(rpc, option).await]).boxed());
            }
            self.open(self.without_needless_commits(input)).await.map(|replies| replies as BoxStream<'s, _>)
        })
    }

    async fn vote(
        &mut self,
        rpc: VoteRequest<Types>,
        option: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        within(option.hard_ttl(), self.request_vote(rpc, false)).await
    }

    async fn pre_vote(
        &mut self,
        rpc: VoteRequest<Types>,
        option: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        within(option.hard_ttl(), self.request_vote(rpc, true)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<Types>,
        snapshot: SnapshotOf<Types, SnapshotData>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let SnapshotData::Own(view) = snapshot.snapshot else {
            return Err(unreachable("only a voter's own copy can be sent").into());
        };
        let (parts, receiver) = mpsc::channel(2);
        let environment = self.network.replica.environment().clone();
        tokio::spawn(async move {
            if let Err(fault) = send_parts(&environment, view, codec::encode_vote(&vote), &parts).await {
                tracing::error!(%fault, "cannot read the snapshot");
            }
        });
        let request = self.addressee().on(ReceiverStream::new(receiver));
        let mut client = self.client();
        tokio::select! {
            closed = cancel => Err(closed.into()),
            reply = client.install_snapshot(request) => {
                Ok(SnapshotResponse::new(codec::decode_vote(Some(reply.map_err(failed)?.into_inner()))))
            }
        }
    }

    async fn transfer_leader(
        &mut self,
        rpc: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        let request = self.addressee().on(wire::TransferRequest {
            from: Some(codec::encode_vote(rpc.from_leader())),
            to: *rpc.to_node_id(),
            last: rpc.last_log_id().map(codec::encode_log_id),
        });
        within(TRANSFER_TIMEOUT, self.client().transfer_leader(request).map_err(failed)).await.map(|_| Ok(()))
    }
}
