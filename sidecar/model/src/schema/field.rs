//! One column of a table. The doc comments here are what `kubectl explain` shows.

use schemars::{JsonSchema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{SketchSpec, limits};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Field {
    /// The field's name in a row: letters, digits and underscores, not starting with a digit.
    #[schemars(length(max = limits::NAME_LENGTH), pattern("^[A-Za-z_][A-Za-z0-9_]*$"))]
    pub name: String,
    /// What the field holds. Integers are exact 64-bit, bytes are base64 and timestamps RFC 3339.
    #[serde(rename = "type")]
    pub kind: FieldType,
    /// For a list, the type of its items; for a map, of its values. Anything, if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub items: Option<FieldType>,
    /// Whether a row may leave the field out or set it to null.
    #[serde(default)]
    pub optional: bool,
    /// The value that a row gets when it leaves the field out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "any_value")]
    pub default: Option<Value>,
    /// The only values allowed, for a string, integer or float.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(schema_with = "any_values")]
    pub one_of: Vec<Value>,
    /// For a sketch, its kind and size. An hll of the usual size, if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sketch: Option<SketchSpec>,
}

impl Field {
    /// A sketch that is absent is an empty one.
    pub fn may_be_absent(&self) -> bool {
        self.optional || self.kind == FieldType::Sketch
    }

    pub(crate) fn has_type_of(&self, other: &Field) -> bool {
        let sketch = |field: &Field| field.sketch.clone().unwrap_or_default().shape();
        (self.kind, self.items, sketch(self)) == (other.kind, other.items, sketch(other))
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum FieldType {
    String,
    Integer,
    Float,
    Boolean,
    Bytes,
    Timestamp,
    List,
    Map,
    Any,
    Sketch,
}

impl FieldType {
    /// Whether values have an order, which keys need.
    pub fn is_scalar(self) -> bool {
        !matches!(self, FieldType::List | FieldType::Map | FieldType::Any | FieldType::Sketch)
    }

    /// Completes "expected the field to be …".
    pub fn described(self) -> &'static str {
        match self {
            FieldType::String => "a string",
            FieldType::Integer => "an integer",
            FieldType::Float => "a float",
            FieldType::Boolean => "a boolean",
            FieldType::Bytes => "bytes in base64",
            FieldType::Timestamp => "an RFC 3339 timestamp",
            FieldType::List => "a list",
            FieldType::Map => "a map",
            FieldType::Sketch => "a serialized sketch in base64",
            FieldType::Any => "any JSON value",
        }
    }
}

fn any_value(_: &mut SchemaGenerator) -> schemars::Schema {
    json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

fn any_values(generator: &mut SchemaGenerator) -> schemars::Schema {
    json_schema!({"type": "array", "maxItems": limits::ONE_OF_VALUES, "items": any_value(generator)})
}
