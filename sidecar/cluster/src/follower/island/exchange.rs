//! While this sidecar is cut off, it looks for members that are too, and copies their outboxes.
//!
//! Each member asks for what it lacks, and is sent that in the order of the stamps. So nobody holds an intent without
//! those that its writer had seen, unless they are already in the log.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use podtable_environment::Instant;
use podtable_model::wire::{Cut, Intent};
use podtable_rpc::wire::{ExchangeReply, ExchangeRequest};
use podtable_rpc::{Dialer, Role};
use podtable_store::Fault;
use tonic::Status;

use super::Island;
use crate::follower::drain::run_of;

const TICK: Duration = Duration::from_millis(25);
const CALLS_AT_ONCE: usize = 64;
pub const EXCHANGE_WAIT: Duration = Duration::from_secs(3);
/// Shared among the island's sidecars, so that a large island costs each no more than a small one.
const CALLS_PER_SECOND: u32 = 40;
const LEAST_PAUSE: Duration = Duration::from_millis(50);
const SEARCH_PAUSE: Duration = Duration::from_millis(400);

#[derive(Default)]
struct Neighbour {
    /// `None` while a call is on its way.
    due: Option<Instant>,
    is_islander: bool,
}

impl Island {
    pub async fn run(&self) -> Result<(), Fault> {
        loop {
            self.connectivity.until_cut_off().await;
            tokio::time::sleep(LEAST_PAUSE).await;
            if self.local.address.is_some()
                && self.connectivity.is_cut_off()
                && self.local.view().tables().any(|copy| copy.table.is_marked)
            {
                self.gossip(&self.local.dialer.apart()).await?;
            }
        }
    }

    pub(super) fn greeting(&self) -> ExchangeRequest {
        ExchangeRequest {
            presence: Some(self.local.presence()),
            address: self.local.address.clone(),
            ..ExchangeRequest::default()
        }
    }

    async fn gossip(&self, dialer: &Dialer) -> Result<(), Fault> {
        let mut neighbours = BTreeMap::<(Role, String), Neighbour>::new();
        let mut calls = FuturesUnordered::new();
        // A peer whose copy is older holds intents that this copy has as committed, and need not send them twice.
        let mut known = BTreeMap::<u64, u64>::new();
        while self.connectivity.is_cut_off() {
            known.extend(self.local.view().outbox().ends());
            let voters = self.link.voters().into_iter().map(|voter| (Role::Voter, voter));
            let peers = self.peers.nearest_to(self.local.address.as_deref().unwrap_or_default());
            let mut due: Vec<_> = voters.chain(peers.into_iter().map(|peer| (Role::Sidecar, peer))).collect();
            due.retain(|member| {
                neighbours.get(member).is_none_or(|known| known.due.is_some_and(|due| due <= Instant::now()))
            });
            due.sort_by_key(|member| neighbours.get(member).map(|known| (!known.is_islander, known.due)));
            for member in due.into_iter().take(CALLS_AT_ONCE - calls.len()) {
                neighbours.entry(member.clone()).or_default().due = None;
                let mut client = dialer.client_of(member.0, &member.1);
                let request = ExchangeRequest { known: known.clone(), ..self.greeting() };
                calls
                    .push(async move { (tokio::time::timeout(EXCHANGE_WAIT, client.exchange(request)).await, member) });
            }
            let (reply, member) = tokio::select! {
                Some(answered) = calls.next() => answered,
                () = tokio::time::sleep(TICK) => continue,
            };
            let ExchangeReply { presence, intents, cuts, has_more } =
                reply.ok().and_then(Result::ok).map(tonic::Response::into_inner).unwrap_or_default();
            let is_islander = presence.is_some() && member.0 == Role::Sidecar;
            presence.into_iter().for_each(|presence| self.connectivity.note_islander(presence));
            let ends: Vec<(u64, u64)> = intents.iter().map(|intent| (intent.origin, intent.sequence)).collect();
            let has_room = intents.is_empty() || self.receive(intents, cuts).await?;
            for (origin, sequence) in ends.into_iter().filter(|_| has_room) {
                known.entry(origin).and_modify(|known| *known = sequence.max(*known)).or_insert(sequence);
            }
            let islanders = neighbours.values().filter(|neighbour| neighbour.is_islander).count() as u32;
            let pause = match (is_islander && has_room, has_more) {
                (true, true) => Duration::ZERO,
                (true, false) => LEAST_PAUSE.max(Duration::from_secs(1) * islanders / CALLS_PER_SECOND),
                (false, _) => SEARCH_PAUSE,
            };
            neighbours.insert(member, Neighbour { due: Some(Instant::now() + pause), is_islander });
        }
        Ok(())
    }

    /// Whether the outbox had room for them all.
    async fn receive(&self, intents: Vec<Intent>, cuts: Vec<Cut>) -> Result<bool, Fault> {
        let receiving = move |store: &podtable_store::Store| {
            let has_all = store.edit(|draft| {
                draft.require_sync();
                draft.receive(intents, &cuts, store.budget().outbox())
            })?;
            Ok(has_all && !store.view().is_volatile())
        };
        let has_all = self.local.replica.with_store(receiving).await?;
        self.drain.start_now();
        Ok(has_all)
    }

    pub(super) fn cuts(&self) -> Vec<Cut> {
        let view = self.local.view();
        self.connectivity.absence().map_or_else(
            || view.outbox().cuts(),
            |absence| view.outbox().cuts_after(&absence, &self.local.profile.name),
        )
    }

    pub async fn answer_exchange(&self, request: ExchangeRequest) -> Result<ExchangeReply, Status> {
        if !request.handed.is_empty() {
            // Checked afterwards, so that a sidecar that has begun to leave meanwhile passes on all that it has answered for.
            let has_all = self
                .receive(request.handed, request.cuts)
                .await
                .map_err(|fault| Status::internal(fault.to_string()))?;
            return match (has_all, self.is_leaving()) {
                (true, false) => Ok(ExchangeReply::default()),
                (false, _) => Err(Status::resource_exhausted("this sidecar's outbox is full")),
                (_, true) => Err(Status::unavailable("this sidecar is stopping too")),
            };
        }
        if !self.connectivity.is_cut_off() {
            return Ok(ExchangeReply::default());
        }
        request.presence.into_iter().for_each(|presence| self.connectivity.note_islander(presence));
        request.address.map(|address| self.peers.add(address));
        let view = self.local.view();
        let mut shared = view.outbox().shared_above(&request.known);
        let intents = run_of(&mut shared);
        let has_more = shared.next().is_some();
        let cuts = if intents.is_empty() { Vec::new() } else { self.cuts() };
        Ok(ExchangeReply { presence: Some(self.local.presence()), intents, cuts, has_more })
    }
}
