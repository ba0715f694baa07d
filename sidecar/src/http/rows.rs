//! `/v1/tables/T/rows`: one key at a time.

use std::sync::Arc;

use podtable_cluster::Written;
use podtable_model::wire::{Op, op, read};
use podtable_model::{Key, Result, StoreVersion, Table};
use warp::reply::Response;

use super::call::Call;
use super::{Api, ops, reply};

impl Api {
    pub(super) async fn get_row(&self, table: &str, key: &[&str], call: &Call<'_>) -> Result<Response> {
        let view = self.follower.view_with(table, call.freshness()).await?;
        let table = self.spoken(&view, table, call)?;
        self.read_from(view, &table, read::Kind::Get(call.key(&table.schema, key)?.encoded())).await
    }

    /// Without a key in the path or the parameters, the row has its own.
    pub(super) async fn post_row(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        let table = self.definition(table, call).await?;
        let key = call.key_if_given(&table.schema, &[])?;
        self.write_one(ops::put(&table, &call.body, key.as_ref(), &call.known_fields())?, table, key, call).await
    }

    pub(super) async fn put_row(&self, table: &str, key: &[&str], call: &Call<'_>) -> Result<Response> {
        let table = self.definition(table, call).await?;
        let key = call.key(&table.schema, key)?;
        self.write_one(ops::put(&table, &call.body, Some(&key), &call.known_fields())?, table, Some(key), call).await
    }

    pub(super) async fn patch_row(&self, table: &str, key: &[&str], call: &Call<'_>) -> Result<Response> {
        let table = self.definition(table, call).await?;
        let key = call.key(&table.schema, key)?;
        self.write_one(ops::patch(&table, &key, call.json_body())?, table, Some(key), call).await
    }

    /// With a body, deletes only a row that equals it.
    pub(super) async fn delete_row(&self, table: &str, key: &[&str], call: &Call<'_>) -> Result<Response> {
        let table = self.definition(table, call).await?;
        let op = match call.body.is_empty() {
            true => ops::delete(&table, &call.key(&table.schema, key)?),
            false => ops::delete_exact(&table, &call.body, call.key_if_given(&table.schema, key)?.as_ref())?,
        };
        let key = call.key_if_given(&table.schema, key)?;
        self.write_one(op, table, key, call).await
    }

    /// Refuses a put whose unknown fields would be wiped.
    pub(super) fn require_kept_fields(&self, ops: &[Op]) -> Result<()> {
        let Some(field) = ops.iter().find_map(|op| op.keep.first()) else { return Ok(()) };
        let what = format!("keeping the field {field:?}, which the row's type lacks,");
        self.follower.require_store_version(StoreVersion::SECOND, &what)
    }

    async fn write_one(&self, op: Op, table: Arc<Table>, key: Option<Key>, call: &Call<'_>) -> Result<Response> {
        let op = Op { precondition: call.precondition()?, ttl: call.ttl()?, ..op };
        let schema = &table.schema;
        self.require_kept_fields(std::slice::from_ref(&op))?;
        let row = match &op.action {
            Some(op::Action::Put(row) | op::Action::DeleteExact(row)) => Some(row.clone()),
            _ => None,
        };
        let in_body = || Some(schema.key_json(&schema.values(row.as_ref()?).ok()?));
        let key_json = || key.map(|key| key.to_json()).or_else(in_body).unwrap_or_else(|| "null".into());
        let response = match self.follower.write_row(table.clone(), op, key_json, call.idempotency()?).await? {
            Written::Committed { revision, row } => reply::written(row.as_deref(), revision),
            Written::Tentative { row } => reply::tentative(row.as_deref()),
        };
        Ok(reply::in_version(response, table.version()))
    }
}
