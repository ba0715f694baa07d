//! The calls that the operator makes. Each is safe to repeat, and gives up after a bounded wait.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use parking_lot::Mutex;
use podtable_environment::Network;
use podtable_model::wire::{Batch, Nothing, Stats, command};
use podtable_model::{Declaration, Table};
use tonic::{Request, Response, Status};

use crate::wire::{Founders, Member, MemberChange, MemberIds, RefoundOrder, SidecarCopy, VoterStatus, Vouching};
use crate::{CredentialSource, Credentials, Dialer, KNOWN_TABLES_HEADER, PROTOCOL_HEADER, Role, describe};

const STATUS_TIMEOUT: Duration = Duration::from_secs(2);
const SURVEYED_AT_ONCE: usize = 64;
const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    /// The store understood, and will say the same again.
    #[error(transparent)]
    Refused(podtable_model::Error),
    #[error("{0}")]
    Incompatible(String),
    #[error("{address}: {cause}")]
    Failed { address: String, cause: String },
}

#[derive(Clone)]
pub struct Admin {
    dialer: Dialer,
    /// By voter, its last status. With many tables most of that is their definitions, which are not sent again unchanged.
    statuses: Arc<Mutex<BTreeMap<String, Arc<VoterStatus>>>>,
}

impl Admin {
    pub fn new(credentials: Credentials, hosts: BTreeMap<String, SocketAddr>) -> Admin {
        let dialer = Dialer::new(credentials.store_id.clone(), CredentialSource::Fixed(Arc::new(credentials)), hosts);
        Admin { dialer, statuses: Arc::default() }
    }

    /// In place of the real one.
    pub fn over(self, network: Arc<dyn Network>) -> Admin {
        Admin { dialer: self.dialer.over(network), ..self }
    }

    /// Voters of an earlier one stop taking writes as soon as they are called.
    pub fn announce_epoch(&self, epoch: u64) {
        self.dialer.epoch.set(epoch);
    }

    pub async fn status(&self, voter: &str) -> Result<VoterStatus, AdminError> {
        let earlier = self.statuses.lock().get(voter).cloned();
        let mut request = Request::new(Nothing {});
        if let Some(tag) = earlier.as_ref().and_then(|earlier| earlier.tables_tag) {
            request.metadata_mut().insert(KNOWN_TABLES_HEADER, tag.into());
        }
        let status = bounded(voter, STATUS_TIMEOUT, self.dialer.client(voter).status(request)).await?;
        if let Some(earlier) =
            earlier.filter(|earlier| status.tables_tag.is_some() && status.tables_tag == earlier.tables_tag)
        {
            return Ok(VoterStatus { catalog: earlier.catalog.clone(), samples: earlier.samples.clone(), ..status });
        }
        self.statuses.lock().insert(voter.to_owned(), Arc::new(status.clone()));
        Ok(status)
    }

    pub async fn found(&self, voter: &str, members: Vec<Member>) -> Result<(), AdminError> {
        bounded(voter, CHANGE_TIMEOUT, self.dialer.client(voter).found(Founders { members })).await.map(drop)
    }

    pub async fn change_members(&self, leader: &str, change: MemberChange) -> Result<(), AdminError> {
        bounded(leader, CHANGE_TIMEOUT, self.dialer.client(leader).change_members(change)).await.map(drop)
    }

    /// Asks the leader to pass its role to one of `candidates`.
    pub async fn hand_over(&self, leader: &str, candidates: Vec<u64>) -> Result<(), AdminError> {
        bounded(leader, CHANGE_TIMEOUT, self.dialer.client(leader).hand_over(MemberIds { ids: candidates }))
            .await
            .map(drop)
    }

    pub async fn set_aside(&self, voter: Member) -> Result<(), AdminError> {
        bounded(&voter.address, CHANGE_TIMEOUT, self.dialer.client(&voter.address).set_aside(voter.clone()))
            .await
            .map(drop)
    }

    pub async fn vouch(&self, voter: &str, vouching: Vouching) -> Result<(), AdminError> {
        bounded(voter, CHANGE_TIMEOUT, self.dialer.client(voter).vouch(vouching)).await.map(drop)
    }

    pub async fn refound(&self, voter: &str, order: RefoundOrder) -> Result<(), AdminError> {
        bounded(voter, CHANGE_TIMEOUT, self.dialer.client(voter).refound(order)).await.map(drop)
    }

    /// What each sidecar behind `names` holds, with its address. Those that do not answer are left out.
    pub async fn survey(&self, names: &[String]) -> Vec<(String, SidecarCopy)> {
        let dialer = &self.dialer.apart();
        let addresses = futures::future::join_all(names.iter().map(|name| dialer.addresses(name))).await;
        let asking = futures::stream::iter(addresses.concat()).map(|address| async move {
            let copy =
                bounded(&address, STATUS_TIMEOUT, dialer.client_of(Role::Sidecar, &address).survey(Nothing {})).await;
            copy.ok().map(|copy| (address, copy))
        });
        asking.buffered(SURVEYED_AT_ONCE).filter_map(std::future::ready).collect().await
    }

    /// Returns the table as the store then has it.
    pub async fn define_table(&self, leader: &str, declaration: &Declaration) -> Result<(Table, Stats), AdminError> {
        self.submit(leader, command::Kind::DefineTable(declaration.command())).await?;
        let catalog = self.status(leader).await?.catalog.unwrap_or_default();
        catalog.table(&declaration.name).ok_or_else(|| failed(leader, "the table was dropped at once".into()))
    }

    pub async fn drop_table(&self, leader: &str, name: &str) -> Result<(), AdminError> {
        match self.submit(leader, command::Kind::DropTable(name.to_owned())).await {
            Err(AdminError::Refused(error)) if error.code() == podtable_model::Code::UnknownTable => Ok(()),
            outcome => outcome,
        }
    }

    pub async fn submit(&self, leader: &str, kind: command::Kind) -> Result<(), AdminError> {
        let batch = Batch { commands: vec![kind.into()], ..Batch::default() };
        let outcomes = bounded(leader, CHANGE_TIMEOUT, self.dialer.client(leader).submit(batch)).await?.outcomes;
        match outcomes.into_iter().find_map(|outcome| outcome.error) {
            Some(error) if error.code() == podtable_model::Code::Unavailable => Err(failed(leader, error.detail)),
            error => error.map_or(Ok(()), |error| Err(AdminError::Refused(error))),
        }
    }
}

fn failed(address: &str, cause: String) -> AdminError {
    AdminError::Failed { address: address.to_owned(), cause }
}

async fn bounded<T>(
    address: &str,
    timeout: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, AdminError> {
    match tokio::time::timeout(timeout, call).await {
        Ok(Ok(response)) => Ok(response.into_inner()),
        Ok(Err(status)) if status.metadata().contains_key(PROTOCOL_HEADER) => {
            Err(AdminError::Incompatible(status.message().to_owned()))
        }
        Ok(Err(status)) => Err(failed(address, describe(&status))),
        Err(_) => Err(failed(address, format!("no answer within {timeout:?}"))),
    }
}
