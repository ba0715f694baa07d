//! Routes about the sidecar itself, and its store.

use podtable_model::Result;
use serde_json::json;
use warp::reply::Response;

use super::call::Call;
use super::tables::copy_status;
use super::{Api, openapi, reply};
use crate::probes::Member;

impl Api {
    pub(super) async fn status(&self) -> Result<Response> {
        let follower = &self.follower;
        let view = self.follower.view();
        let status = json!({
            "storeId": follower.store_id(),
            "member": follower.name(),
            "epoch": view.epoch(),
            "storeVersion": follower.store_version().number(),
            "volumeFull": view.is_volatile(),
            "pins": follower.pins(),
            "outbox": {"writes": view.outbox().len(), "bytes": view.outbox().bytes()},
            "island": follower.absence().map(|cut| cut.members.into_iter().map(|member| member.name).collect::<Vec<_>>()),
            "peers": follower.peer_count(),
            "clockSkewSeconds": follower.clock_skew_ms() / 1_000,
            "ready": follower.is_ready(),
            "readOnly": follower.is_read_only(),
            "revision": view.revision(),
            "leader": follower.leader(),
            "following": follower.source(),
            "staleSeconds": follower.staleness().map(|age| age.as_secs()),
            "tables": view.tables().map(copy_status).collect::<Vec<_>>(),
        });
        Ok(reply::json(status.to_string()))
    }

    pub(super) async fn members(&self) -> Result<Response> {
        Ok(reply::json(self.follower.members().await?))
    }

    pub(super) async fn topology(&self) -> Result<Response> {
        Ok(reply::json(json!(self.follower.topology().await).to_string()))
    }

    pub(super) async fn probe(&self, call: &Call<'_>) -> Result<Response> {
        Member::Sidecar(self.follower.clone()).probe(call.path).ok_or_else(|| call.unknown_route())
    }

    pub(super) async fn openapi(&self) -> Result<Response> {
        Ok(reply::json(openapi::openapi().to_string()))
    }
}
