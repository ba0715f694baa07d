//! The body of `POST /v1/tables/T/query`.

mod condition;
pub mod estimation;
pub mod filter;
pub mod fold;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::Fold;

/// Bounds are on the key, or on `index`, and may give only its first fields.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Query {
    pub index: Option<String>,
    #[serde(rename = "match")]
    pub matching: Option<Box<RawValue>>,
    #[serde(rename = "where")]
    pub condition: Option<String>,
    #[serde(deserialize_with = "even_null")]
    pub from: Option<Box<RawValue>>,
    #[serde(deserialize_with = "even_null")]
    pub above: Option<Box<RawValue>>,
    #[serde(deserialize_with = "even_null")]
    pub to: Option<Box<RawValue>>,
    #[serde(deserialize_with = "even_null")]
    pub through: Option<Box<RawValue>>,
    /// If its last value is text, that need only begin the field.
    #[serde(deserialize_with = "even_null")]
    pub prefix: Option<Box<RawValue>>,
    pub select: Option<Vec<String>>,
    pub keys_only: bool,
    pub fold: Option<Fold>,
    pub reverse: bool,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
    /// Asks for a token with which a transaction can check that the answer still holds.
    pub check: bool,
    pub explain: bool,
}

/// For where null is a value like any other, as it is in an index.
pub fn even_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

impl Query {
    pub fn has_bounds(&self) -> bool {
        [&self.from, &self.above, &self.to, &self.through, &self.prefix].iter().any(|bound| bound.is_some())
    }
}
