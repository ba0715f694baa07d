//! A store's members, as its leader knows them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Deserialize, JsonSchema, Serialize)]
pub struct Members {
    pub members: Vec<MemberSummary>,
    pub revision: u64,
}

#[derive(Debug, Deserialize, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MemberSummary {
    pub name: String,
    pub role: MemberRole,
    /// How many revisions it was behind when it last reported.
    pub lag: Option<u64>,
    /// For one that is down, cut off or gone: how long it has not been heard. A sidecar is forgotten after five minutes.
    pub silent_seconds: Option<u64>,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, Ord, PartialEq, PartialOrd, Serialize)]
pub enum MemberRole {
    Leader,
    Voter,
    Sidecar,
}
