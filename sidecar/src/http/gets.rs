//! Reads by key beyond a single get: of several keys at once, and the way to a table's mapped file.

use podtable_model::wire::{Keys, read};
use podtable_model::{Result, StoreVersion, limits, parse_json};
use podtable_store::Offer;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use warp::reply::Response;

use super::call::Call;
use super::{Api, reply};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ManyKeys {
    keys: Vec<Box<RawValue>>,
}

impl Api {
    pub(super) async fn get_many(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        limits::check("the list of keys", call.body.len(), limits::KEYS_BYTES, "bytes")?;
        let ManyKeys { keys } = parse_json("the request", &call.body)?;
        limits::check("the request", keys.len(), limits::KEYS, "keys")?;
        let view = self.follower.view_with(table, call.freshness()).await?;
        let table = self.spoken(&view, table, call)?;
        if !view.table(&table.name)?.is_whole() {
            let what = "a get of several keys on a pod without a copy";
            self.follower.require_store_version(StoreVersion::SECOND, what)?;
        }
        let encode = |(at, key): (usize, &RawValue)| {
            let key = table.schema.key_from_json(key.get()).map_err(|error| error.at(format_args!("keys[{at}]")));
            key.map(|key| key.encoded())
        };
        let encoded = keys.iter().map(Box::as_ref).enumerate().map(encode).collect::<Result<_>>()?;
        self.read_from(view, &table, read::Kind::GetMany(Keys { encoded })).await
    }

    /// `docs/mapped-format.md` describes the answer.
    pub(super) async fn map_table(&self, table: &str) -> Result<Response> {
        let answer = match self.follower.mapped_file(table).await? {
            Offer::File { path, id, table } => json!({
                "path": path.to_string_lossy(),
                "id": format!("{id:016x}"),
                "format": podtable_mapped::FORMAT,
                "key": table.schema.key_fields().map(|field| field.kind).collect::<Vec<_>>(),
                "askOnMiss": table.schema.key_fields().any(|field| !field.one_of.is_empty()),
            }),
            Offer::NoFile(reason) => json!({"path": null, "reason": reason}),
        };
        Ok(reply::json(answer.to_string()))
    }
}
