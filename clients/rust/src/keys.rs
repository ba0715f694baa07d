//! Compares keys as the sidecar does, so that a cached table finds a row by any spelling of its key.

use serde::Deserialize;
use serde_json::Value;

use crate::{Request, Result};

#[derive(Deserialize)]
struct TableInfo {
    schema: Schema,
}

#[derive(Deserialize)]
struct Schema {
    key: Vec<String>,
    fields: Vec<Field>,
}

#[derive(Deserialize)]
struct Field {
    name: String,
    #[serde(rename = "type")]
    kind: String,
}

/// The types of a table's key fields.
#[derive(Default)]
pub(crate) struct KeyTypes(Vec<String>);

impl KeyTypes {
    /// `info` is the request that describes the table.
    pub async fn fetch(info: Request) -> Result<KeyTypes> {
        let Schema { key, fields } = info.call::<TableInfo>().await?.schema;
        let types = key.iter().filter_map(|name| fields.iter().find(|field| field.name == *name));
        Ok(KeyTypes(types.map(|field| field.kind.clone()).collect()))
    }

    pub fn have_many_spellings(&self) -> bool {
        self.0.iter().any(|kind| matches!(kind.as_str(), "timestamp" | "float"))
    }

    /// The same for all spellings of a key. `None` for what can be no row's key.
    pub fn canonical(&self, key: &Value) -> Option<Vec<String>> {
        let parts = match key {
            Value::Array(parts) => parts.as_slice(),
            only => std::slice::from_ref(only),
        };
        if parts.len() != self.0.len() {
            return None;
        }
        self.0.iter().zip(parts).map(|(kind, part)| canonical_part(kind, part)).collect()
    }
}

fn canonical_part(kind: &str, part: &Value) -> Option<String> {
    Some(match kind {
        "timestamp" => nanoseconds(part.as_str()?)?.to_string(),
        // Adding zero turns -0.0 into 0.0.
        "float" => (part.as_f64()? + 0.0).to_string(),
        _ => part.to_string(),
    })
}

/// Civil arithmetic reaches 9999-12-31, which is beyond jiff's instants.
fn nanoseconds(timestamp: &str) -> Option<i128> {
    let (local, offset) = match timestamp.strip_suffix(['Z', 'z']) {
        Some(local) => (local, "+00:00"),
        None => timestamp.split_at_checked(timestamp.len().checked_sub(6)?)?,
    };
    let (hours, minutes) = offset.strip_prefix(['+', '-'])?.split_once(':')?;
    let offset_minutes = hours.parse::<i128>().ok()? * 60 + minutes.parse::<i128>().ok()?;
    let sign: i128 = if offset.starts_with('-') { -1 } else { 1 };
    let since_epoch = local.parse::<jiff::civil::DateTime>().ok()?.duration_since(jiff::civil::date(1970, 1, 1).into());
    Some(since_epoch.as_nanos() - sign * offset_minutes * 60_000_000_000)
}
