//! What a user declares about a sketch.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SketchSpec {
    /// hll and theta count distinct items. countMin and frequentItems count each item. tDigest gives quantiles, and bloom
    /// says whether an item has been seen.
    pub kind: SketchKind,
    /// For hll and theta (12 if left out) and for frequentItems (8): the size, as a power of two.
    #[serde(skip_serializing_if = "Option::is_none")]
    lg_k: Option<i32>,
    /// For tDigest: the compression, 200 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    k: Option<i32>,
    /// For countMin (5 if left out) and bloom (7): the number of hash functions.
    #[serde(skip_serializing_if = "Option::is_none")]
    hashes: Option<i32>,
    /// For countMin: counters for each hash function, 272 if left out. For bloom: bits, a multiple of 64, 98304 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    width: Option<i32>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum SketchKind {
    #[default]
    Hll,
    Theta,
    CountMin,
    FrequentItems,
    TDigest,
    Bloom,
}

/// A spec with its defaults filled in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub kind: SketchKind,
    /// `lgK`, `k` or `width`.
    pub size: u32,
    pub hashes: u8,
}

impl Shape {
    /// The memory that a sketch can take although it is a few bytes when serialized.
    pub fn working_bytes(self) -> usize {
        let size = self.size as usize;
        match self.kind {
            SketchKind::CountMin => size * usize::from(self.hashes) * size_of::<u64>(),
            SketchKind::Bloom => size / 8,
            SketchKind::Theta | SketchKind::FrequentItems | SketchKind::Hll => 1 << size,
            SketchKind::TDigest => size,
        }
    }
}

impl SketchKind {
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }

    /// The parameter that gives its size: name, default, least and most. The most keeps a sketch within a row, unless its items are long.
    fn size(self) -> (&'static str, i32, i32, i32) {
        match self {
            SketchKind::Hll => ("lgK", 12, 4, 19),
            SketchKind::Theta => ("lgK", 12, 5, 16),
            SketchKind::FrequentItems => ("lgK", 8, 3, 14),
            SketchKind::TDigest => ("k", 200, 10, 5_000),
            SketchKind::CountMin => ("width", 272, 3, 8_192),
            SketchKind::Bloom => ("width", 98_304, 64, 1 << 23),
        }
    }
}

impl SketchSpec {
    fn given(&self) -> [(&'static str, Option<i32>); 3] {
        [("lgK", self.lg_k), ("k", self.k), ("width", self.width)]
    }

    pub fn validate(&self) -> Result<(), String> {
        let (own, _, least, most) = self.kind.size();
        let kind = self.kind.name();
        for (name, value) in self.given().into_iter().filter_map(|(name, value)| Some((name, value?))) {
            if name != own {
                return Err(format!("{name}: a {kind} sketch is sized by {own}"));
            }
            if !(least..=most).contains(&value) || (self.kind == SketchKind::Bloom && value % 64 != 0) {
                return Err(format!("{name}: must be between {least} and {most}, and for bloom a multiple of 64"));
            }
        }
        match self.hashes {
            Some(_) if !matches!(self.kind, SketchKind::CountMin | SketchKind::Bloom) => {
                Err(format!("hashes: a {kind} sketch has none"))
            }
            Some(hashes) if !(1..=16).contains(&hashes) => Err("hashes: must be between 1 and 16".into()),
            _ => Ok(()),
        }
    }

    pub fn shape(&self) -> Shape {
        let size = self.given().into_iter().find_map(|(_, value)| value).unwrap_or(self.kind.size().1);
        let hashes = self.hashes.unwrap_or(if self.kind == SketchKind::Bloom { 7 } else { 5 });
        Shape { kind: self.kind, size: size.unsigned_abs(), hashes: hashes as u8 }
    }
}
