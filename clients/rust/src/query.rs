//! What to look for, and what to change.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

/// The sidecar's default.
const PAGE_ROWS: u64 = 1_000;

/// All rows, until it is narrowed. A bound is a value, or an array of values for the first fields.
#[derive(Clone, Debug, Default)]
pub struct Query {
    fields: Map<String, Value>,
    /// How many more rows are wanted.
    limit: Option<usize>,
}

/// As the request for its next page.
impl Serialize for Query {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(limit) = self.limit else { return self.fields.serialize(serializer) };
        let page_size = self.fields.get("limit").and_then(Value::as_u64).unwrap_or(PAGE_ROWS);
        self.clone().with("limit", page_size.min(limit as u64)).fields.serialize(serializer)
    }
}

impl Query {
    /// Sets any field of the HTTP API's query, such as `select` or `fold`. Its `limit` is [`Query::page_size`].
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Query {
        self.fields.insert(name.to_owned(), value.into());
        self
    }

    pub fn matching(mut self, field: &str, value: impl Into<Value>) -> Query {
        set_within(&mut self.fields, "match", field, value.into());
        self
    }

    /// CEL over `row`.
    pub fn filter(self, condition: &str) -> Query {
        self.with("where", condition)
    }

    pub fn index(self, name: &str) -> Query {
        self.with("index", name)
    }

    /// Inclusive.
    pub fn from(self, bound: impl Into<Value>) -> Query {
        self.with("from", bound)
    }

    /// Exclusive.
    pub fn to(self, bound: impl Into<Value>) -> Query {
        self.with("to", bound)
    }

    pub fn reverse(self) -> Query {
        self.with("reverse", true)
    }

    /// How many rows are fetched at once.
    pub fn page_size(self, rows: u32) -> Query {
        self.with("limit", rows)
    }

    /// The most rows in all.
    pub fn limit(self, rows: usize) -> Query {
        Query { limit: Some(rows), ..self }
    }

    pub(crate) fn wants_rows(&self) -> bool {
        self.limit != Some(0)
    }

    /// What is left of it after a page of so many rows.
    pub(crate) fn continued(self, rows: usize, cursor: String) -> Query {
        let limit = self.limit.map(|limit| limit.saturating_sub(rows));
        Query { limit, ..self }.with("cursor", cursor)
    }
}

/// Changes to one row, which are made all together.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Patch(pub(crate) Map<String, Value>);

impl Patch {
    /// Sets a field in any part of the HTTP API's patch, such as `floor` or `add`.
    pub fn with(mut self, part: &str, field: &str, value: impl Into<Value>) -> Patch {
        set_within(&mut self.0, part, field, value.into());
        self
    }

    pub fn set(self, field: &str, value: impl Into<Value>) -> Patch {
        self.with("set", field, value)
    }

    pub fn increment(self, field: &str, by: impl Into<Value>) -> Patch {
        self.with("increment", field, by)
    }

    pub fn unset(mut self, field: &str) -> Patch {
        if let Value::Array(fields) = self.0.entry("unset").or_insert(json!([])) {
            fields.push(field.into());
        }
        self
    }
}

fn set_within(parts: &mut Map<String, Value>, part: &str, field: &str, value: Value) {
    if let Value::Object(fields) = parts.entry(part).or_insert(json!({})) {
        fields.insert(field.to_owned(), value);
    }
}
