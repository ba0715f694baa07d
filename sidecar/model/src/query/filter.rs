//! `match` and `where`, as queries and watches both apply them.

use super::condition::Condition;
use crate::json::{Fields, Members};
use crate::{Field, Result, Schema, Values, parse_json};

#[derive(Default)]
pub struct Filter {
    equalities: Vec<Equality>,
    condition: Option<Condition>,
}

struct Equality {
    field: Field,
    json: String,
    /// `None` matches a field that is absent or null.
    comparable: Option<Vec<u8>>,
}

impl Filter {
    /// `matching` is a JSON object, and `condition` is CEL.
    pub fn new(schema: &Schema, matching: Option<&str>, condition: Option<&str>) -> Result<Filter> {
        let Members(members): Fields = parse_json("\"match\"", matching.unwrap_or("{}").as_bytes())?;
        let mut equalities = Vec::new();
        for (name, json) in members {
            // A value outside `oneOf` is a fair question, which no row answers.
            let field = Field { one_of: Vec::new(), ..schema.known_field(&name)?.clone() };
            let json = field.conformed(json.get())?.into_owned();
            let comparable = (json != "null").then(|| field.comparable(&json)).transpose()?;
            equalities.push(Equality { field, json, comparable });
        }
        Ok(Filter { equalities, condition: condition.map(|source| Condition::compile(source, schema)).transpose()? })
    }

    pub fn is_empty(&self) -> bool {
        self.equalities.is_empty() && self.condition.is_none()
    }

    pub fn has_condition(&self) -> bool {
        self.condition.is_some()
    }

    /// The JSON that `field` must equal, if any.
    pub fn required(&self, field: &str) -> Option<&str> {
        self.equalities.iter().find(|equality| equality.field.name == field).map(|equality| equality.json.as_str())
    }

    pub fn accepts(&self, schema: &Schema, values: &Values) -> Result<bool> {
        for Equality { field, json, comparable } in &self.equalities {
            let actual = schema.value(values, &field.name);
            if actual != Some(json) && actual.map(|actual| field.comparable(actual)).transpose()? != *comparable {
                return Ok(false);
            }
        }
        self.condition.as_ref().map_or(Ok(true), |condition| condition.holds(schema, values))
    }
}
