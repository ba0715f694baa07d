//! What a sidecar answers to its peers, and to those who look for a copy after the voters' have been lost.

use std::sync::Arc;

use anyhow::Result;
use podtable_environment::Listener;
use podtable_model::wire::Nothing;
use podtable_rpc::wire::peer_server::Peer;
use podtable_rpc::wire::{ExchangeReply, ExchangeRequest, FeedMessage, Pulse, SidecarCopy};
use podtable_rpc::{Caller, Role};
use podtable_store::feed::parts;
use podtable_store::{Fault, TableCopy, View};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status};

use super::island::Island;
use super::local::Local;
use crate::raft::SNAPSHOT_PART_BYTES;

#[derive(Clone)]
pub struct Service {
    pub local: Arc<Local>,
    pub island: Arc<Island>,
}

fn is_whole(view: &View) -> bool {
    view.has_catalog() && view.tables().all(TableCopy::is_whole)
}

impl Service {
    pub async fn run(self, listener: Option<Listener>) -> Result<()> {
        let Some(listener) = listener.filter(|_| self.local.address.is_some()) else { return Ok(()) };
        Ok(podtable_rpc::serve(listener, self.local.store_id.clone(), self.local.credentials.clone(), self, None)
            .await?)
    }

    /// Stops early if the receiver is gone.
    async fn send_copy(
        &self,
        view: Arc<View>,
        messages: &mpsc::Sender<Result<FeedMessage, Status>>,
    ) -> Result<(), Fault> {
        let whole = view.clone();
        let catalog =
            self.local.environment().blocking(move || whole.scrub().and_then(|()| parts::catalog(&whole))).await?;
        let mut goes_on =
            messages.send(Ok(FeedMessage { reset: Some(catalog), ..FeedMessage::default() })).await.is_ok();
        for copy in view.tables() {
            let mut after = Some(bytes::Bytes::new());
            while let Some(key) = after.filter(|_| goes_on) {
                let view = view.clone();
                let copy = copy.clone();
                let part = self
                    .local
                    .environment()
                    .blocking(move || parts::after(&view, &copy, &key, SNAPSHOT_PART_BYTES))
                    .await?;
                after = part.pairs.last().filter(|_| part.stats.is_none()).map(|pair| pair.key.clone());
                goes_on = messages.send(Ok(FeedMessage { part: Some(part), ..FeedMessage::default() })).await.is_ok();
            }
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl Peer for Service {
    async fn exchange(&self, request: Request<ExchangeRequest>) -> Result<Response<ExchangeReply>, Status> {
        Caller::of(&request).require(&[Role::Sidecar])?;
        self.island.answer_exchange(request.into_inner()).await.map(Response::new)
    }

    async fn survey(&self, request: Request<Nothing>) -> Result<Response<SidecarCopy>, Status> {
        Caller::of(&request).require(&[Role::Operator])?;
        let view = self.local.view();
        let is_whole = is_whole(&view) && self.local.replica.damage.lock().is_none();
        Ok(Response::new(SidecarCopy { name: self.local.profile.name.clone(), revision: view.revision(), is_whole }))
    }

    async fn dump(&self, request: Request<Nothing>) -> Result<Response<BoxStream<FeedMessage>>, Status> {
        Caller::of(&request).require(&[Role::Voter])?;
        let service = self.clone();
        let view = self.local.view().committed();
        let (sender, receiver) = mpsc::channel(2);
        if !is_whole(&view) {
            return Err(Status::failed_precondition("this sidecar does not have every table"));
        }
        tokio::spawn(async move {
            let last =
                service.send_copy(Arc::new(view), &sender).await.inspect_err(|fault| service.local.replica.note(fault));
            let pulse = Some(Pulse { time: service.local.clock.now(), ..Pulse::default() });
            let last = last.map(|()| FeedMessage { pulse, ..FeedMessage::default() });
            sender.send(last.map_err(|fault| Status::internal(fault.to_string()))).await.ok();
        });
        Ok(Response::new(Box::pin(ReceiverStream::new(receiver))))
    }
}
