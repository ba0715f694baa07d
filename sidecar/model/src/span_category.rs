//! The kinds of request for which spans can be switched on.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub enum SpanCategory {
    Reads,
    Writes,
    Messages,
    Events,
}

impl SpanCategory {
    pub const ALL: [SpanCategory; 4] = [Self::Reads, Self::Writes, Self::Messages, Self::Events];

    pub fn named(name: &str) -> Result<SpanCategory, &'static str> {
        let known = SpanCategory::ALL.into_iter().find(|known| format!("{known:?}").eq_ignore_ascii_case(name.trim()));
        known.ok_or("expected Reads, Writes, Messages or Events")
    }
}
