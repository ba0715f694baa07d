//! The voter's gRPC service: checks who may make each call, and passes it on.

use std::sync::Arc;

use podtable_model::wire::{Answer, Batch, Changes, Nothing, Outcomes};
use podtable_rpc::wire::peer_server::Peer;
use podtable_rpc::{Caller, KNOWN_TABLES_HEADER, Role, wire};
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use prost::Message;

use super::Voter;
use super::admission::SIDECARS;

type Reply<T> = Result<Response<T>, Status>;

pub struct Service(pub Arc<Voter>);

pub fn internal(cause: impl ToString) -> Status {
    Status::internal(cause.to_string())
}

pub fn other_member() -> Status {
    Status::not_found("another member has taken over this address")
}

fn done((): ()) -> Response<Nothing> {
    Response::new(Nothing {})
}

impl Service {
    fn from<T>(&self, allowed: &[Role], request: Request<T>) -> Result<T, Status> {
        self.0.admit(allowed, Caller::of(&request)).map(|_| request.into_inner())
    }

    fn meant_for_this_voter<T>(&self, request: Request<T>) -> Result<T, Status> {
        self.0.admit_voter(Caller::of(&request)).map(|()| request.into_inner())
    }
}

#[tonic::async_trait]
impl Peer for Service {
    async fn append(&self, request: Request<Streaming<wire::AppendRequest>>) -> Reply<BoxStream<wire::AppendReply>> {
        Ok(Response::new(self.0.clone().append(self.meant_for_this_voter(request)?).await))
    }

    async fn request_vote(&self, request: Request<wire::VoteRequest>) -> Reply<wire::VoteReply> {
        self.0.vote(self.meant_for_this_voter(request)?).await.map(Response::new)
    }

    async fn transfer_leader(&self, request: Request<wire::TransferRequest>) -> Reply<Nothing> {
        self.0.group.accept_transfer(self.meant_for_this_voter(request)?).await.map(done)
    }

    async fn install_snapshot(&self, request: Request<Streaming<wire::SnapshotPart>>) -> Reply<wire::Vote> {
        self.0.receive_snapshot(self.meant_for_this_voter(request)?).await.map(Response::new)
    }

    async fn follow(&self, request: Request<wire::FollowRequest>) -> Reply<BoxStream<wire::FeedMessage>> {
        self.0.clone().follow(Caller::of(&request), request.into_inner(), None).map(Response::new)
    }

    async fn submit(&self, request: Request<Batch>) -> Reply<Outcomes> {
        let caller = Caller::of(&request);
        let encoded = request.into_inner().encode_to_vec();
        self.0.submit(caller, encoded.into()).await.map(Response::new)
    }

    async fn read_index(&self, request: Request<Nothing>) -> Reply<wire::Revision> {
        self.0.read_index(Caller::of(&request)).await.map(Response::new)
    }

    async fn read(&self, request: Request<wire::ReadRequest>) -> Reply<Answer> {
        self.0.read(Caller::of(&request), request.into_inner()).await.map(Response::new)
    }

    async fn history(&self, request: Request<wire::HistoryRequest>) -> Reply<Changes> {
        let is_first_release = Caller::of(&request).is_first_release();
        self.0.history(self.from(SIDECARS, request)?, is_first_release).await.map(Response::new)
    }

    async fn topology(&self, request: Request<Nothing>) -> Reply<Answer> {
        self.from(SIDECARS, request)?;
        let json = serde_json::to_vec(&self.0.topology()).map_err(internal)?.into();
        Ok(Response::new(Answer { json, ..Answer::default() }))
    }

    async fn members(&self, request: Request<Nothing>) -> Reply<Answer> {
        self.from(SIDECARS, request)?;
        let json = serde_json::json!(self.0.roll_call()?).to_string().into();
        Ok(Response::new(Answer { json, ..Answer::default() }))
    }

    async fn backup(&self, request: Request<Nothing>) -> Reply<BoxStream<wire::BackupPiece>> {
        self.from(SIDECARS, request)?;
        self.0.clone().back_up().await.map(Response::new)
    }

    async fn status(&self, request: Request<Nothing>) -> Reply<wire::VoterStatus> {
        let known_tables = request.metadata().get(KNOWN_TABLES_HEADER).and_then(|tag| tag.to_str().ok()?.parse().ok());
        self.from(&[Role::Operator], request)?;
        self.0.status(known_tables).await.map(Response::new)
    }

    async fn found(&self, request: Request<wire::Founders>) -> Reply<Nothing> {
        self.0.group.found(self.from(&[Role::Operator], request)?.members).await.map(done)
    }

    async fn change_members(&self, request: Request<wire::MemberChange>) -> Reply<Nothing> {
        self.0.group.change_members(self.from(&[Role::Operator], request)?).await.map(done)
    }

    async fn vouch(&self, request: Request<wire::Vouching>) -> Reply<Nothing> {
        self.0.accept_vouching(self.from(&[Role::Operator], request)?).map(done)
    }

    async fn set_aside(&self, request: Request<wire::Member>) -> Reply<Nothing> {
        self.0.succession.set_aside(self.0.group.id, &self.from(&[Role::Operator], request)?).map(done)
    }

    async fn refound(&self, request: Request<wire::RefoundOrder>) -> Reply<Nothing> {
        self.0.clone().refound(self.from(&[Role::Operator], request)?).map(done)
    }

    async fn report(&self, request: Request<wire::MemberReport>) -> Reply<wire::ReportReply> {
        self.0.report(Caller::of(&request), request.into_inner()).await.map(Response::new)
    }

    /// A voter has no outbox, but may be an island's longest-running member.
    async fn exchange(&self, request: Request<wire::ExchangeRequest>) -> Reply<wire::ExchangeReply> {
        self.from(&[Role::Sidecar], request)?;
        let presence = self.0.is_cut_off().then(|| self.0.profile.presence(&self.0.clock));
        Ok(Response::new(wire::ExchangeReply { presence, ..wire::ExchangeReply::default() }))
    }

    async fn hand_over(&self, request: Request<wire::MemberIds>) -> Reply<Nothing> {
        self.0.group.hand_over(&self.from(&[Role::Operator], request)?.ids).await.map(done)
    }
}
