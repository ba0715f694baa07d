//! The calls of the data path, and how the framed stream brings them. `service.rs` takes the same calls from the first release.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use podtable_model::wire::{Answer, Batch, Nothing, Outcomes, command};
use podtable_rpc::framed::{Call, Handler};
use podtable_rpc::wire::{FeedMessage, Method};
use podtable_rpc::{Caller, Role, wire};
use prost::Message;
use tonic::Status;

use super::admission::SIDECARS;
use super::feed::Interests;
use super::roster::Reporter;
use super::service::internal;
use super::{Voter, first_release};

impl Handler for Voter {
    fn handle(
        self: Arc<Self>,
        method: Method,
        caller: Caller,
        mut call: Call,
    ) -> BoxFuture<'static, Result<(), Status>> {
        match method {
            Method::Append => Box::pin(async move {
                self.admit_voter(caller)?;
                let mut replies = self.append(call.receiver.into_stream()).await;
                while let Some(reply) = replies.try_next().await? {
                    call.sender.send(reply).await?;
                }
                Ok(())
            }),
            Method::Follow => Box::pin(async move {
                let request = call.receiver.expect().await?;
                let mut feed = self.follow(caller, request, Some(call.receiver.into_stream().boxed()))?;
                while let Some(message) = feed.try_next().await? {
                    call.sender.send_feed(message).await?;
                }
                Ok(())
            }),
            Method::Submit => Box::pin(async move {
                let outcomes = self.submit(caller, call.receiver.expect_encoded().await?).await?;
                call.sender.send(outcomes).await
            }),
            Method::ReadIndex => call.answer(move |Nothing {}| async move { self.read_index(caller).await }).boxed(),
            Method::Read => call.answer(move |request| async move { self.read(caller, request).await }).boxed(),
            Method::Report => call.answer(move |report| async move { self.report(caller, report).await }).boxed(),
            Method::Unknown => std::future::ready(Err(Status::unimplemented("no such call"))).boxed(),
        }
    }
}

fn may_submit(role: Role, kind: &Option<command::Kind>) -> bool {
    use command::Kind::*;
    match kind {
        Some(Write(_) | ClearTable(_) | Settle(_) | Restore(_) | Dismiss(_) | Load(_)) => role == Role::Sidecar,
        Some(DefineTable(_) | DropTable(_) | Configure(_) | AcceptLoss(_)) => role == Role::Operator,
        Some(Decide(_)) => true,
        Some(ChangePlugins(change)) => change.managed == (role == Role::Operator),
        Some(Forget(_) | Expire(_) | BuildIndex(_) | Witness(_) | Resolve(_) | Roll(_) | Tend(_)) | None => false,
    }
}

impl Voter {
    /// Without `interests`, every change is sent at once.
    pub(super) fn follow(
        self: Arc<Self>,
        caller: Caller,
        mut request: wire::FollowRequest,
        interests: Option<Interests>,
    ) -> Result<BoxStream<'static, Result<FeedMessage, Status>>, Status> {
        self.admit(SIDECARS, caller)?;
        // The revisions of another epoch say nothing here, however high they are.
        request.after.take_if(|_| !self.is_of_this_epoch(caller));
        self.feed(request, interests, caller.is_first_release())
    }

    pub(super) async fn submit(&self, caller: Caller, encoded: Bytes) -> Result<Outcomes, Status> {
        let role = self.admit(&[Role::Sidecar, Role::Operator], caller)?;
        let batch = Batch::decode(encoded.clone()).map_err(internal)?;
        if !batch.commands.iter().all(|command| may_submit(role, &command.kind)) {
            return Err(Status::permission_denied(format!("the role {} may not submit that command", role.name())));
        }
        self.propose_for(batch, encoded, caller.is_first_release()).await
    }

    pub(super) async fn read_index(&self, caller: Caller) -> Result<wire::Revision, Status> {
        self.admit(SIDECARS, caller)?;
        Ok(wire::Revision { revision: self.group.linearized_view().await?.revision() })
    }

    pub(super) async fn read(&self, caller: Caller, request: wire::ReadRequest) -> Result<Answer, Status> {
        self.admit(SIDECARS, caller)?;
        let wire::ReadRequest { read, at_least } = request;
        let replica = &self.group.replica;
        let answer =
            async { replica.read(replica.reach(at_least).await?, read.unwrap_or_default(), self.clock.now()).await };
        let mut answer = answer.await.unwrap_or_else(|error| Answer { error: Some(error), ..Answer::default() });
        if let Some(mut rows) = answer.part.take_if(|_| caller.is_first_release()) {
            let view = replica.view();
            let adapting = move || first_release::adapt_rows(&view, &mut rows).map(|()| rows);
            answer.part = Some(self.environment().blocking(adapting).await.map_err(internal)?);
        }
        Ok(answer)
    }

    pub(super) async fn report(&self, caller: Caller, report: wire::MemberReport) -> Result<wire::ReportReply, Status> {
        let is_voter = self.admit(&[Role::Voter, Role::Sidecar, Role::Reader], caller)? == Role::Voter;
        let mut reporter = Reporter { is_voter, is_first_release: caller.is_first_release(), loss: None };
        if let wire::MemberReport { presence: Some(presence), samples, .. } = &report
            && let Some(own) = samples.last().filter(|_| !is_voter && self.is_of_this_epoch(caller))
        {
            reporter.loss = self.loss_seen_by(&presence.name, own.revision).await?;
        }
        self.hear_report(report, reporter)
    }
}
