//! What a sketch can tell.

use datasketches::common::NumStdDev;
use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use datasketches::tdigest::TDigestMut;
use serde::{Serialize, Serializer};

use crate::{Item, Sketch};

/// How far the bounds of a distinct count lie from its estimate.
const CONFIDENCE: NumStdDev = NumStdDev::Three;

/// Lists have one value for each item or quantile that was asked about.
#[derive(Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Estimate {
    Distinct { estimate: f64, lower_bound: f64, upper_bound: f64 },
    Counts { total: Weight, error: f64, counts: Vec<Weight> },
    Frequent { total: u64, error: u64, counts: Vec<u64>, frequent: Vec<FrequentItem> },
    Quantiles { total: u64, min: Option<f64>, max: Option<f64>, quantiles: Option<Vec<f64>>, ranks: Vec<Option<f64>> },
    Membership { false_positive_rate: f64, present: Vec<bool> },
}

#[derive(Serialize)]
pub struct FrequentItem {
    item: String,
    count: u64,
}

/// A whole number, unless the sketch comes from elsewhere and its weights have fractions.
pub struct Weight(f64);

impl Serialize for Weight {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.0.fract() == 0.0 { out.serialize_u64(self.0 as u64) } else { out.serialize_f64(self.0) }
    }
}

impl Sketch {
    /// Fails with what a sketch of this kind cannot answer.
    pub fn estimate(self, items: &[Item], quantiles: &[f64]) -> Result<Estimate, &'static str> {
        match self {
            Sketch::TDigest(sketch) => of_digest(sketch, items, quantiles),
            _ if !quantiles.is_empty() => Err("\"quantiles\""),
            Sketch::Hll(_) | Sketch::Theta(_) if !items.is_empty() => Err("\"items\""),
            Sketch::Hll(sketch) => Ok(Estimate::Distinct {
                estimate: sketch.estimate(),
                lower_bound: sketch.lower_bound(CONFIDENCE),
                upper_bound: sketch.upper_bound(CONFIDENCE),
            }),
            Sketch::Theta(sketch) => Ok(Estimate::Distinct {
                estimate: sketch.estimate(),
                lower_bound: sketch.lower_bound(CONFIDENCE),
                upper_bound: sketch.upper_bound(CONFIDENCE),
            }),
            Sketch::CountMin(sketch) => Ok(Estimate::Counts {
                total: Weight(sketch.total()),
                error: sketch.error(),
                counts: items.iter().map(|item| Weight(sketch.count(&item.bytes()))).collect(),
            }),
            Sketch::FrequentItems(sketch) => of_frequent_items(&sketch, items),
            Sketch::Bloom(filter) => Ok(Estimate::Membership {
                false_positive_rate: filter.estimated_fpp(),
                present: items.iter().map(|item| filter.contains(item)).collect(),
            }),
        }
    }
}

fn of_digest(sketch: TDigestMut, items: &[Item], quantiles: &[f64]) -> Result<Estimate, &'static str> {
    let sketch = sketch.freeze();
    let rank = |item: &Item| match item {
        Item::Integer(integer) => sketch.rank(*integer as f64).ok(),
        Item::Float(float) => sketch.rank(*float).ok(),
        Item::Text(_) => None,
    };
    Ok(Estimate::Quantiles {
        total: sketch.total_weight(),
        min: sketch.min_value(),
        max: sketch.max_value(),
        quantiles: sketch.quantiles(quantiles).map_err(|_| "a quantile outside 0 to 1")?,
        ranks: items.iter().map(rank).collect::<Option<_>>().ok_or("for a string")?,
    })
}

fn of_frequent_items(sketch: &FrequentItemsSketch<String>, items: &[Item]) -> Result<Estimate, &'static str> {
    let count =
        |item: &Item| if let Item::Text(text) = item { Ok(sketch.estimate(&**text)) } else { Err("for a number") };
    let frequent = sketch.frequent_items(ErrorType::NoFalseNegatives);
    Ok(Estimate::Frequent {
        total: sketch.total_weight(),
        error: sketch.maximum_error(),
        counts: items.iter().map(count).collect::<Result<_, _>>()?,
        frequent: frequent.iter().map(|row| FrequentItem { item: row.item().clone(), count: row.estimate() }).collect(),
    })
}
