//! Sketch fields. A sketch is stored as it is serialized by Apache DataSketches, in base64.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use podtable_sketch::{Item, Shape, Sketch};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::value::{Scalar, mismatch};
use crate::{Code, Field, FieldType, Result, excerpt, limits, parse_json};

impl Field {
    pub(crate) fn sketch_spec(&self) -> Result<Shape> {
        let other =
            || Code::SchemaMismatch.because(format!("\"{}\" is {}, not a sketch", self.name, self.kind.described()));
        (self.kind == FieldType::Sketch).then(|| self.sketch.clone().unwrap_or_default().shape()).ok_or_else(other)
    }

    fn in_sketch<T>(&self, outcome: Result<T, String>) -> Result<T> {
        outcome.map_err(|fault| Code::SchemaMismatch.because(format!("the sketch \"{}\": {fault}", self.name)))
    }

    pub(crate) fn read_sketch(&self, json: Option<&str>) -> Result<Sketch> {
        let shape = self.sketch_spec()?;
        let Some(json) = json else { return self.in_sketch(Sketch::empty(shape)) };
        match Scalar::parse(FieldType::Sketch, json) {
            Some(Scalar::Bytes(bytes)) => self.in_sketch(Sketch::read(shape, &bytes)),
            _ => Err(mismatch(&self.name, FieldType::Sketch.described(), json)),
        }
    }

    pub(crate) fn check_sketch(&self, json: &str) -> Result<()> {
        self.read_sketch(Some(json)).map(drop)
    }

    /// Read back first, since one that cannot be would take all that it has counted with it.
    fn written(&self, sketch: Sketch) -> Result<String> {
        let bytes = sketch.serialize();
        self.in_sketch(Sketch::read(self.sketch_spec()?, &bytes))?;
        Ok(format!("\"{}\"", BASE64_STANDARD.encode(bytes)))
    }

    /// All three are JSON.
    pub(crate) fn with_items(&self, sketch: Option<&str>, items: &str) -> Result<String> {
        let mut sketch = self.read_sketch(sketch)?;
        self.in_sketch(sketch.add(
            self.sketch_spec()?,
            &weighted_items(items).map_err(|error| error.at(format_args!("add.{}", self.name)))?,
        ))?;
        self.written(sketch)
    }

    pub(crate) fn merged(&self, sketch: Option<&str>, other: &str) -> Result<String> {
        let mut sketch = self.read_sketch(sketch)?;
        self.in_sketch(sketch.merge(self.sketch_spec()?, self.read_sketch(Some(other))?))?;
        self.written(sketch)
    }
}

pub(crate) fn item(json: &str) -> Result<Item<'_>> {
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

pub(crate) fn item_list(json: &str) -> Result<Vec<&RawValue>> {
    let items: Vec<&RawValue> = parse_json("the list of items", json.as_bytes())?;
    limits::check("the list", items.len(), limits::SKETCH_ITEMS, "items").map(|()| items)
}

/// Each is an item, or `{"item", "weight"}`.
fn weighted_items(json: &str) -> Result<Vec<(Item<'_>, u32)>> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Weighted<'a> {
        #[serde(borrow)]
        item: &'a RawValue,
        weight: u32,
    }
    let mut items = Vec::new();
    for json in item_list(json)? {
        let Weighted { item, weight } = if json.get().starts_with('{') {
            parse_json("an item", json.get().as_bytes())?
        } else {
            Weighted { item: json, weight: 1 }
        };
        items.push((self::item(item.get())?, weight));
    }
    Ok(items)
}
