//! The calls that a member makes to a voter all the time. They go over the framed stream, and to a voter of the first release over gRPC.

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt};
use podtable_model::wire::{Answer, Batch, Nothing, Outcomes};
use prost::Message;
use tokio_util::sync::CancellationToken;
use tonic::{Response, Status};

use crate::framed::{Call, Receiver, Sender};
use crate::wire::{
    AppendReply, AppendRequest, FeedMessage, FollowRequest, MemberReport, Method, Opening, ReadRequest, ReportReply,
    Revision,
};
use crate::{Addressee, Client, Dialer};

pub struct DataPath<'a> {
    pub(crate) dialer: &'a Dialer,
    pub(crate) voter: &'a str,
}

pub struct Following {
    pub feed: BoxStream<'static, Result<FeedMessage, Status>>,
    /// For each `Interest`. A voter of the first release takes none, since it holds nothing back.
    pub interests: Option<Sender>,
}

impl Receiver {
    /// It ends with the first failure.
    pub fn into_stream<M: Message + Default>(self) -> impl Stream<Item = Result<M, Status>> {
        futures::stream::try_unfold(self, |mut receiver| async {
            Ok(receiver.next().await?.map(|message| (message, receiver)))
        })
    }
}

impl Sender {
    /// The runs go out from where they are, so that a large one is not copied for each sidecar.
    pub async fn send_feed(&mut self, mut message: FeedMessage) -> Result<(), Status> {
        const RUNS_TAG: u32 = 2;
        let runs = std::mem::take(&mut message.runs);
        let head_of = |run: &Bytes| {
            let mut head = Vec::new();
            prost::encoding::encode_key(RUNS_TAG, prost::encoding::WireType::LengthDelimited, &mut head);
            prost::encoding::encode_varint(run.len() as u64, &mut head);
            head
        };
        let heads: Vec<Vec<u8>> = runs.iter().map(head_of).collect();
        let rest = message.encode_to_vec();
        drop(message);
        let parts: Vec<&[u8]> =
            heads.iter().zip(&runs).flat_map(|(head, run)| [&head[..], run]).chain([&rest[..]]).collect();
        self.send_encoded(&parts).await
    }
}

fn append_over_grpc(
    mut voter: Client,
    addressee: Addressee,
    requests: impl Stream<Item = AppendRequest> + Send + 'static,
) -> BoxFuture<'static, Result<BoxStream<'static, Result<AppendReply, Status>>, Status>> {
    // gRPC polls the requests in a task of its own.
    let finished = CancellationToken::new();
    let requests = addressee.on(requests.take_until(finished.clone().cancelled_owned()));
    let finish = finished.drop_guard();
    Box::pin(async move { Ok(voter.append(requests).await?.into_inner().inspect(move |_| _ = &finish).boxed()) })
}

impl DataPath<'_> {
    async fn open(&self, opening: Opening) -> Result<Option<Call>, Status> {
        // A call that lasts would stay on gRPC for good, so it finds out anew what the voter speaks.
        if matches!(opening.method(), Method::Append | Method::Follow) {
            self.dialer.forget_grpc_only(self.voter);
        }
        self.dialer.open(self.voter, opening).await
    }

    async fn ask<A: Message + Default, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        method: Method,
        question: &[u8],
        over_grpc: impl FnOnce(Client) -> F,
    ) -> Result<A, Status> {
        let Some(mut call) = self.open(Opening { method: method.into(), ..Opening::default() }).await? else {
            return Box::pin(over_grpc(self.dialer.client(self.voter))).await.map(Response::into_inner);
        };
        call.sender.send_encoded(&[question]).await?;
        call.receiver.expect().await
    }

    /// `batch` is encoded once, however often it is tried.
    pub async fn submit(&self, batch: &Bytes) -> Result<Outcomes, Status> {
        let decoded = || Batch::decode(batch.clone()).map_err(|error| Status::internal(error.to_string()));
        self.ask(Method::Submit, batch, |mut voter| async move { voter.submit(decoded()?).await }).await
    }

    pub async fn read_index(&self) -> Result<Revision, Status> {
        self.ask(Method::ReadIndex, &[], |mut voter| async move { voter.read_index(Nothing {}).await }).await
    }

    pub async fn read(&self, request: ReadRequest) -> Result<Answer, Status> {
        self.ask(Method::Read, &request.encode_to_vec(), |mut voter| async move { voter.read(request).await }).await
    }

    pub async fn report(&self, report: MemberReport) -> Result<ReportReply, Status> {
        self.ask(Method::Report, &report.encode_to_vec(), |mut voter| async move { voter.report(report).await }).await
    }

    pub async fn follow(&self, request: FollowRequest) -> Result<Following, Status> {
        let Some(mut call) = self.open(Opening { method: Method::Follow.into(), ..Opening::default() }).await? else {
            let feed = self.dialer.client(self.voter).follow(request).await?.into_inner();
            return Ok(Following { feed: feed.boxed(), interests: None });
        };
        call.sender.send(request).await?;
        Ok(Following { feed: call.receiver.into_stream().boxed(), interests: Some(call.sender) })
    }

    /// The `requests` are taken only for as long as the replies are.
    pub async fn append(
        &self,
        addressee: Addressee,
        mut requests: BoxStream<'static, AppendRequest>,
    ) -> Result<BoxStream<'static, Result<AppendReply, Status>>, Status> {
        let opening = Opening {
            method: Method::Append.into(),
            member: Some(addressee.member),
            store_version: addressee.store_version.number(),
            ..Opening::default()
        };
        let Some(Call { mut sender, receiver }) = self.open(opening).await? else {
            return append_over_grpc(self.dialer.client(self.voter), addressee, requests).await;
        };
        let sending = async move {
            // If sending fails, the replies say why.
            while let Some(request) = requests.next().await
                && sender.send(request).await.is_ok()
            {}
            sender.finish();
            std::future::pending::<()>().await
        };
        Ok(receiver.into_stream().take_until(sending.boxed()).boxed())
    }
}
