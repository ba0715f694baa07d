//! Changes some fields of a row.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::json::Fields;
use crate::row::value::{Scalar, mismatch};
use crate::{Code, Field, FieldType, Key, Result, Row, Schema};

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Patch<'a> {
    #[serde(borrow)]
    set: Fields<'a>,
    /// Fields to remove, or to put back to their defaults.
    unset: Vec<String>,
    #[serde(borrow)]
    increment: Fields<'a>,
    /// The least that an increment may leave in a field.
    #[serde(borrow)]
    floor: Fields<'a>,
    /// For sketches: lists of items, and serialized sketches.
    #[serde(borrow)]
    add: Fields<'a>,
    #[serde(borrow)]
    merge: Fields<'a>,
}

impl Patch<'_> {
    /// Finds the faults that do not depend on the row.
    pub fn validate(&self, schema: &Schema) -> Result<()> {
        if schema.is_bag() {
            return Err(
                Code::Malformed.because("a Bag's rows cannot be patched: delete one and add another in a transaction")
            );
        }
        let mut named = Vec::new();
        for name in self
            .set
            .0
            .iter()
            .chain(&self.increment.0)
            .chain(&self.add.0)
            .chain(&self.merge.0)
            .map(|(name, _)| name.as_ref())
            .chain(self.unset.iter().map(String::as_str))
        {
            if named.contains(&schema.position(name)?) {
                return Err(Code::Malformed.because(format!("the patch changes \"{name}\" twice")));
            }
            named.push(schema.position(name)?);
        }
        for (name, value) in &self.set.0 {
            schema.known_field(name)?.conformed(value.get())?;
        }
        for (name, _) in self.add.0.iter().chain(&self.merge.0) {
            schema.known_field(name)?.sketch_spec()?;
        }
        for (name, sketch) in &self.merge.0 {
            schema.known_field(name)?.check_sketch(sketch.get())?;
        }
        for (name, amount) in self.increment.0.iter().chain(&self.floor.0) {
            add(schema.known_field(name)?, "0", amount.get(), None)?;
        }
        match self.floor.0.iter().find(|(name, _)| self.increment.0.iter().all(|(incremented, _)| incremented != name))
        {
            Some((name, _)) => Err(Code::Malformed.because(format!("\"{name}\" has a floor but no increment"))),
            None => Ok(()),
        }
    }

    /// What the sketches that it names take to work on.
    pub fn working_bytes(&self, schema: &Schema) -> usize {
        let named =
            self.set.0.iter().chain(&self.add.0).chain(&self.merge.0).filter_map(|(name, _)| schema.field(name));
        let sketches =
            named.filter(|field| field.kind == FieldType::Sketch).filter_map(|field| field.sketch_spec().ok());
        sketches.map(|shape| shape.working_bytes()).sum()
    }

    /// Whether it has a part that adds to whatever is there.
    pub fn increments(&self) -> bool {
        [&self.increment, &self.add, &self.merge].iter().any(|part| !part.0.is_empty())
    }

    pub fn sketch_updates(&self) -> usize {
        self.add.0.len() + self.merge.0.len()
    }

    pub fn overwrites(&self) -> bool {
        !self.set.0.is_empty() || !self.unset.is_empty()
    }

    /// The part that can be added to any other write.
    pub fn only_increments(self) -> Self {
        Patch { set: Fields::default(), unset: Vec::new(), ..self }
    }

    /// An increment makes a missing row from the defaults, counting from zero where there is none.
    pub fn apply(&self, schema: &Schema, row: Option<&[u8]>, key: &Key) -> Result<Row> {
        self.validate(schema)?;
        if row.is_none() && !self.increments() {
            return Err(Code::RowNotFound.because("there is no row with that key to patch"));
        }
        let mut values = schema.values(row.unwrap_or(b"{}"))?;
        for name in &self.unset {
            values[schema.position(name)?] = None;
        }
        for (name, value) in &self.set.0 {
            values[schema.position(name)?] = Some(schema.known_field(name)?.conformed(value.get())?);
        }
        for (name, amount) in &self.increment.0 {
            let field = schema.known_field(name)?;
            let default = field.default.as_ref().map_or_else(|| "0".to_owned(), ToString::to_string);
            let floor = self.floor.0.iter().find(|(floored, _)| floored == name).map(|(_, floor)| floor.get());
            let sum = add(field, schema.value(&values, name).unwrap_or(&default), amount.get(), floor)?;
            values[schema.position(name)?] = Some(Cow::Owned(field.conformed(&sum)?.into_owned()));
        }
        for (name, items) in &self.add.0 {
            values[schema.position(name)?] =
                Some(schema.known_field(name)?.with_items(schema.value(&values, name), items.get())?.into());
        }
        for (name, other) in &self.merge.0 {
            values[schema.position(name)?] =
                Some(schema.known_field(name)?.merged(schema.value(&values, name), other.get())?.into());
        }
        schema.addressed_row(values, Some(key))
    }
}

fn add(field: &Field, current: &str, amount: &str, floor: Option<&str>) -> Result<String> {
    let name = &field.name;
    if !matches!(field.kind, FieldType::Integer | FieldType::Float) {
        return Err(Code::SchemaMismatch
            .because(format!("\"{name}\" is {}, which cannot be incremented", field.kind.described())));
    }
    let number = |json| Scalar::parse(field.kind, json).ok_or_else(|| mismatch(name, field.kind.described(), json));
    let sum = match (number(current)?, number(amount)?, floor.map(number).transpose()?) {
        (Scalar::Integer(current), Scalar::Integer(amount), floor) => {
            let floor = if let Some(Scalar::Integer(floor)) = floor { floor.into() } else { i128::MIN };
            i64::try_from((i128::from(current) + i128::from(amount)).max(floor)).ok().map(|sum| sum.to_string())
        }
        (Scalar::Float(current), Scalar::Float(amount), floor) => {
            let floor = if let Some(Scalar::Float(floor)) = floor { floor } else { f64::NEG_INFINITY };
            serde_json::Number::from_f64((current + amount).max(floor)).map(|sum| sum.to_string())
        }
        _ => None,
    };
    sum.ok_or_else(|| {
        Code::OutOfRange.because(format!("adding {amount} to \"{name}\", which is {current}, would overflow"))
    })
}
