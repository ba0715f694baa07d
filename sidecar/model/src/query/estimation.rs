//! The body of `POST /v1/tables/T/estimate`, and its answer.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::row::sketch::{item, item_list};
use crate::{Code, Result, Schema, limits};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Estimation {
    pub key: Box<RawValue>,
    field: String,
    /// To count, to look for, or in a tDigest to rank.
    items: Option<Box<RawValue>>,
    #[serde(default)]
    quantiles: Vec<f64>,
}

impl Estimation {
    pub fn answer(&self, schema: &Schema, row: &[u8]) -> Result<Value> {
        let field = schema.known_field(&self.field)?;
        let values = schema.values(row)?;
        let items = item_list(self.items.as_deref().map_or("[]", RawValue::get))?;
        let items = items.into_iter().map(|json| item(json.get())).collect::<Result<Vec<_>>>()?;
        limits::check("\"quantiles\"", self.quantiles.len(), limits::SKETCH_ITEMS, "ranks")?;
        let sketch = field.read_sketch(schema.value(&values, &self.field))?;
        let kind = field.sketch_spec()?.kind.name();
        let unanswerable = |what| Code::SchemaMismatch.because(format!("a {kind} sketch cannot answer {what}"));
        let mut answer = json!(sketch.estimate(&items, &self.quantiles).map_err(unanswerable)?);
        answer["kind"] = kind.into();
        Ok(answer)
    }
}
