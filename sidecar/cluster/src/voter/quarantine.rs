//! A voter whose files are wrong. It says so to the operator, and waits to be set aside: until a majority is known to have
//! everything, its files may still be of use to someone.

use std::sync::Arc;

use anyhow::Result;
use podtable_environment::Listener;
use podtable_model::wire::Nothing;
use podtable_rpc::wire::peer_server::Peer;
use podtable_rpc::wire::{Loss, Member, VoterStatus};
use podtable_rpc::{Caller, CredentialSource, Role};
use tonic::{Request, Response, Status};

use super::succession::Succession;
use crate::member::MemberConfig;
use crate::member::identity::Identity;

pub struct Quarantine {
    store_id: String,
    credentials: CredentialSource,
    service: Service,
}

struct Service {
    status: VoterStatus,
    succession: Arc<Succession>,
}

impl Quarantine {
    pub(super) fn new(member: &MemberConfig, store_id: String, cause: String) -> Box<Quarantine> {
        tracing::error!(cause, "this voter's files cannot be used; it takes no part until the operator has it rebuilt");
        let Identity { member_id: id, epoch, withdrawal, .. } =
            Identity::read(&member.data).ok().flatten().unwrap_or_default();
        let seen = withdrawal.and_then(|withdrawal| withdrawal.lost_revision);
        let losses = seen.map(|seen| Loss { member: member.name.clone(), seen, kept: None }).into_iter().collect();
        let status = VoterStatus { id, epoch, damage: Some(cause), losses, ..VoterStatus::default() };
        let service = Service { status, succession: Arc::new(Succession::new(&member.data)) };
        Box::new(Quarantine { store_id, credentials: member.credential_source(), service })
    }

    /// Serves until the process should start again.
    pub async fn run(self, listener: Listener) -> Result<()> {
        let succession = self.service.succession.clone();
        tokio::select! {
            served = podtable_rpc::serve(listener, self.store_id, self.credentials, self.service, None) => Ok(served?),
            () = succession.prepared() => Ok(()),
        }
    }
}

#[tonic::async_trait]
impl Peer for Service {
    async fn status(&self, request: Request<Nothing>) -> Result<Response<VoterStatus>, Status> {
        Caller::of(&request).require(&[Role::Operator])?;
        Ok(Response::new(self.status.clone()))
    }

    async fn set_aside(&self, request: Request<Member>) -> Result<Response<Nothing>, Status> {
        Caller::of(&request).require(&[Role::Operator])?;
        self.succession.set_aside(self.status.id, request.get_ref()).map(|()| Response::new(Nothing {}))
    }
}
