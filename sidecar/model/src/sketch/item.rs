//! What is added to a sketch, hashed as the other DataSketches libraries hash it.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::row::value::Scalar;
use crate::{Code, FieldType, Result, excerpt, limits, parse_json};

pub enum Item<'a> {
    Text(Cow<'a, str>),
    Integer(i64),
    Float(f64),
}

impl<'a> Item<'a> {
    pub fn parse(json: &'a str) -> Result<Item<'a>> {
        match [FieldType::String, FieldType::Integer, FieldType::Float]
            .into_iter()
            .find_map(|kind| Scalar::parse(kind, json))
        {
            Some(Scalar::String(text)) => Ok(Item::Text(text)),
            Some(Scalar::Integer(integer)) => Ok(Item::Integer(integer)),
            Some(Scalar::Float(float)) => Ok(Item::Float(float)),
            _ => Err(Code::SchemaMismatch
                .because(format!("expected an item to be a string or a number, got {}", excerpt(json, 80)))),
        }
    }

    pub fn bytes(&self) -> Cow<'_, [u8]> {
        match self {
            Item::Text(text) => text.as_bytes().into(),
            Item::Integer(integer) => integer.to_le_bytes().to_vec().into(),
            // Adding zero turns -0.0 into 0.0.
            Item::Float(float) => (float + 0.0).to_le_bytes().to_vec().into(),
        }
    }

    /// The other libraries pass over an empty string.
    pub fn is_blank(&self) -> bool {
        matches!(self, Item::Text(text) if text.is_empty())
    }
}

impl Hash for Item<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write(&self.bytes());
    }
}

pub fn list(json: &str) -> Result<Vec<&RawValue>> {
    let items: Vec<&RawValue> = parse_json("the list of items", json.as_bytes())?;
    limits::check("the list", items.len(), limits::SKETCH_ITEMS, "items").map(|()| items)
}

/// Each is an item, or `{"item", "weight"}`.
pub fn weighted(json: &str) -> Result<Vec<(Item<'_>, u32)>> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Weighted<'a> {
        #[serde(borrow)]
        item: &'a RawValue,
        weight: u32,
    }
    let mut items = Vec::new();
    for json in list(json)? {
        let Weighted { item, weight } = if json.get().starts_with('{') {
            parse_json("an item", json.get().as_bytes())?
        } else {
            Weighted { item: json, weight: 1 }
        };
        items.push((Item::parse(item.get())?, weight));
    }
    Ok(items)
}
