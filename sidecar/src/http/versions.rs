//! Which version of a table a request speaks: the one in its header, or else the pod's pin, or else the current one.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use podtable_cluster::Freshness;
use podtable_model::wire::{Answer, DryRun, Read, read};
use podtable_model::{Result, Table, limits};
use podtable_store::View;
use warp::reply::Response;

use super::call::Call;
use super::{Api, reply};

/// As much as the API server takes for a resource.
const SPEC_BYTES: usize = 3 << 20;

impl Api {
    /// Zero for whichever is current.
    pub(super) fn asked_version(&self, table: &str, call: &Call<'_>) -> Result<u32> {
        Ok(call.version_of(table)?.or_else(|| self.follower.pins().get(table).copied()).unwrap_or(0))
    }

    pub(super) fn spoken(&self, view: &View, table: &str, call: &Call<'_>) -> Result<Arc<Table>> {
        let version = self.asked_version(table, call)?;
        view.table(table)?.table.spoken_as(version)
    }

    pub(super) async fn definition(&self, table: &str, call: &Call<'_>) -> Result<Arc<Table>> {
        self.spoken(&*self.follower.view_with(table, Freshness::default()).await?, table, call)
    }

    pub(super) async fn read_from(&self, view: Arc<View>, table: &Table, kind: read::Kind) -> Result<Response> {
        let answer = self
            .follower
            .read(view, Read { table: table.name.clone(), kind: Some(kind), version: table.version() })
            .await?;
        Ok(reply::in_version(reply::answer(answer), table.version()))
    }

    /// For an answer that is not passed on as it is.
    pub(super) async fn read_json(&self, view: Arc<View>, table: &Table, kind: read::Kind) -> Result<Answer> {
        let mut answer = self
            .follower
            .read(view, Read { table: table.name.clone(), kind: Some(kind), version: table.version() })
            .await?;
        answer.error.take().map_or(Ok(answer), Err)
    }

    pub(super) async fn dry_run(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        limits::check("the spec", call.body.len(), SPEC_BYTES, "bytes")?;
        let above = call.cursor(|cursor| BASE64_URL_SAFE_NO_PAD.decode(cursor).ok())?.unwrap_or_default().into();
        let view = self.follower.view_with(table, call.freshness()).await?;
        let table = view.table(table)?.table.clone();
        self.read_from(view, &table, read::Kind::DryRun(DryRun { schema: call.body.clone(), above })).await
    }
}
