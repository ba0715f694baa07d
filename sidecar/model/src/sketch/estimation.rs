//! The body of `POST /v1/tables/T/estimate`, and its answer.

use datasketches::common::NumStdDev;
use datasketches::frequencies::ErrorType;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::item::{self, Item};
use super::state::Sketch;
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
        let items = item::list(self.items.as_deref().map_or("[]", RawValue::get))?;
        let items = items.into_iter().map(|json| Item::parse(json.get())).collect::<Result<Vec<_>>>()?;
        limits::check("\"quantiles\"", self.quantiles.len(), limits::SKETCH_ITEMS, "ranks")?;
        let sketch = field.read_sketch(schema.value(&values, &self.field))?;
        let kind = field.sketch_spec()?.kind.name();
        let unanswerable = |what: &str| Code::SchemaMismatch.because(format!("a {kind} sketch cannot answer {what}"));
        let distinct = |estimate: f64, lower: f64, upper: f64| json!({"estimate": estimate, "lowerBound": lower, "upperBound": upper});
        let mut answer = match sketch {
            Sketch::TDigest(sketch) => {
                let sketch = sketch.freeze();
                let rank = |item: &Item| match item {
                    Item::Integer(integer) => sketch.rank(*integer as f64).ok(),
                    Item::Float(float) => sketch.rank(*float).ok(),
                    Item::Text(_) => None,
                };
                json!({
                    "total": sketch.total_weight(),
                    "min": sketch.min_value(),
                    "max": sketch.max_value(),
                    "quantiles": sketch.quantiles(&self.quantiles).map_err(|_| unanswerable("a quantile outside 0 to 1"))?,
                    "ranks": items.iter().map(rank).collect::<Option<Vec<_>>>().ok_or_else(|| unanswerable("for a string"))?,
                })
            }
            _ if !self.quantiles.is_empty() => return Err(unanswerable("\"quantiles\"")),
            Sketch::Hll(_) | Sketch::Theta(_) if !items.is_empty() => return Err(unanswerable("\"items\"")),
            Sketch::Hll(sketch) => {
                distinct(sketch.estimate(), sketch.lower_bound(NumStdDev::Three), sketch.upper_bound(NumStdDev::Three))
            }
            Sketch::Theta(sketch) => {
                distinct(sketch.estimate(), sketch.lower_bound(NumStdDev::Three), sketch.upper_bound(NumStdDev::Three))
            }
            Sketch::CountMin(sketch) => {
                let counts: Vec<f64> = items.iter().map(|item| sketch.count(&item.bytes())).collect();
                json!({"total": whole(sketch.total()), "error": sketch.error(), "counts": counts.into_iter().map(whole).collect::<Value>()})
            }
            Sketch::FrequentItems(sketch) => {
                let count = |item: &Item| {
                    if let Item::Text(text) = item {
                        Ok(sketch.estimate(&**text))
                    } else {
                        Err(unanswerable("for a number"))
                    }
                };
                let frequent = sketch.frequent_items(ErrorType::NoFalseNegatives);
                json!({
                    "total": sketch.total_weight(),
                    "error": sketch.maximum_error(),
                    "counts": items.iter().map(count).collect::<Result<Vec<_>>>()?,
                    "frequent": frequent.iter().map(|row| json!({"item": row.item(), "count": row.estimate()})).collect::<Value>(),
                })
            }
            Sketch::Bloom(filter) => {
                json!({"falsePositiveRate": filter.estimated_fpp(), "present": items.iter().map(|item| filter.contains(item)).collect::<Value>()})
            }
        };
        answer["kind"] = kind.into();
        Ok(answer)
    }
}

/// Weights from elsewhere may have fractions.
fn whole(count: f64) -> Value {
    if count.fract() == 0.0 { json!(count as u64) } else { json!(count) }
}
