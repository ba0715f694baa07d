//! The voter's gRPC service: checks who may make each call, and passes it on.

use std::sync::Arc;

use podtable_model::wire::{Answer, Batch, Changes, Nothing, Outcomes, command};
use podtable_rpc::wire::peer_server::Peer;
use podtable_rpc::{Caller, Role, wire};
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use super::roster::Reporter;
use super::{Voter, first_release};
use crate::member::STALE_AFTER;
use crate::raft::Addressee;

const SIDECARS: &[Role] = &[Role::Sidecar, Role::Reader];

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
    /// A sidecar of an earlier epoch is let in, and the feed then starts it afresh.
    fn admit<T>(&self, allowed: &[Role], request: &Request<T>) -> Result<Role, Status> {
        let role = Caller::require(request, allowed)?;
        let theirs = Caller::epoch(request);
        let own = self.0.dialer.epoch.get();
        // Any pod can be a sidecar, so its word does not fence a voter.
        if matches!(role, Role::Voter | Role::Operator) && !self.0.group.log.is_blank() {
            self.0.dialer.epoch.hear(theirs);
        }
        let superseded_by = self.0.dialer.epoch.superseded_by().or((theirs > own).then_some(theirs));
        let refusal = match superseded_by {
            _ if role == Role::Operator => None,
            Some(later) => Some(format!("this voter is of epoch {own}, and epoch {later} has begun")),
            None => (role == Role::Voter && theirs < own)
                .then(|| format!("this voter is of epoch {own}, and the caller of {theirs}")),
        };
        if let Some(refusal) = refusal {
            return Err(self.0.dialer.epoch.tell_in(Status::failed_precondition(refusal)));
        }
        Ok(role)
    }

    fn from<T>(&self, allowed: &[Role], request: Request<T>) -> Result<T, Status> {
        self.admit(allowed, &request).map(|_| request.into_inner())
    }

    fn meant_for_this_voter<T>(&self, request: Request<T>) -> Result<T, Status> {
        Caller::require(&request, &[Role::Voter])?;
        let voter = &self.0;
        let epoch = Caller::epoch(&request);
        let Some(addressee) = Addressee::of(&request).filter(|addressee| addressee.member == voter.group.id) else {
            return Err(voter.dialer.epoch.tell_in(other_member()));
        };
        if epoch > voter.dialer.epoch.get() && voter.group.log.is_blank() {
            voter.identity.update(|identity| identity.epoch = epoch).map_err(internal)?;
            voter.dialer.epoch.set(epoch);
            voter.group.eligibility.forget_leaders();
        }
        let message = self.from(&[Role::Voter], request)?;
        voter.prepare_for(addressee.store_version).map_err(|fault| Status::failed_precondition(fault.to_string()))?;
        Ok(message)
    }

    fn is_of_this_epoch<T>(&self, request: &Request<T>) -> bool {
        Caller::epoch(request) == self.0.dialer.epoch.get()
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
        let is_first_release = Caller::is_first_release(&request);
        let is_of_this_epoch = self.is_of_this_epoch(&request);
        let mut request = self.from(SIDECARS, request)?;
        // The revisions of another epoch say nothing here, however high they are.
        request.after.take_if(|_| !is_of_this_epoch);
        self.0.clone().feed(request, is_first_release).map(Response::new)
    }

    async fn submit(&self, request: Request<Batch>) -> Reply<Outcomes> {
        use command::Kind::*;
        let role = self.admit(&[Role::Sidecar, Role::Operator], &request)?;
        let allowed = |kind: &Option<command::Kind>| match kind {
            Some(Write(_) | ClearTable(_) | Settle(_) | Restore(_) | Dismiss(_) | Load(_)) => role == Role::Sidecar,
            Some(DefineTable(_) | DropTable(_) | Configure(_) | AcceptLoss(_)) => role == Role::Operator,
            Some(Decide(_)) => true,
            Some(ChangePlugins(change)) => change.managed == (role == Role::Operator),
            Some(Forget(_) | Expire(_) | BuildIndex(_) | Witness(_) | Resolve(_) | Roll(_) | Tend(_)) | None => false,
        };
        if !request.get_ref().commands.iter().all(|command| allowed(&command.kind)) {
            return Err(Status::permission_denied(format!("the role {} may not submit that command", role.name())));
        }
        let is_first_release = Caller::is_first_release(&request);
        self.0.propose_for(request.into_inner(), is_first_release).await.map(Response::new)
    }

    async fn read_index(&self, request: Request<Nothing>) -> Reply<wire::Revision> {
        self.from(SIDECARS, request)?;
        Ok(Response::new(wire::Revision { revision: self.0.group.linearized_view().await?.revision() }))
    }

    async fn read(&self, request: Request<wire::ReadRequest>) -> Reply<Answer> {
        let is_first_release = Caller::is_first_release(&request);
        let wire::ReadRequest { read, at_least } = self.from(SIDECARS, request)?;
        let replica = &self.0.group.replica;
        let answer =
            async { replica.read(replica.reach(at_least).await?, read.unwrap_or_default(), self.0.clock.now()).await };
        let mut answer = answer.await.unwrap_or_else(|error| Answer { error: Some(error), ..Answer::default() });
        if let Some(rows) = answer.part.as_mut().filter(|_| is_first_release) {
            first_release::adapt_rows(&replica.view(), rows).map_err(internal)?;
        }
        Ok(Response::new(answer))
    }

    async fn history(&self, request: Request<wire::HistoryRequest>) -> Reply<Changes> {
        let is_first_release = Caller::is_first_release(&request);
        self.0.history(self.from(SIDECARS, request)?, is_first_release).await.map(Response::new)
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
        self.from(&[Role::Operator], request)?;
        self.0.status().await.map(Response::new)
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
        let role = self.admit(&[Role::Voter, Role::Sidecar, Role::Reader], &request)?;
        let is_voter = role == Role::Voter;
        let mut reporter = Reporter { is_voter, is_first_release: Caller::is_first_release(&request), loss: None };
        if let wire::MemberReport { presence: Some(presence), samples, .. } = request.get_ref()
            && let Some(own) = samples.last().filter(|_| !is_voter && self.is_of_this_epoch(&request))
        {
            reporter.loss = self.0.loss_seen_by(&presence.name, own.revision).await?;
        }
        self.0.hear_report(request.into_inner(), reporter).map(Response::new)
    }

    /// A voter has no outbox, but may be an island's longest-running member.
    async fn exchange(&self, request: Request<wire::ExchangeRequest>) -> Reply<wire::ExchangeReply> {
        self.from(&[Role::Sidecar], request)?;
        let is_cut_off = self.0.group.contact.age().is_none_or(|age| age >= STALE_AFTER);
        let presence = is_cut_off.then(|| self.0.profile.presence(&self.0.clock));
        Ok(Response::new(wire::ExchangeReply { presence, ..wire::ExchangeReply::default() }))
    }

    async fn hand_over(&self, request: Request<wire::MemberIds>) -> Reply<Nothing> {
        self.0.group.hand_over(&self.from(&[Role::Operator], request)?.ids).await.map(done)
    }
}
