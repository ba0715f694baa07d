//! `where`: an expression that a row must satisfy.

use podtable_cel::{Bindings, Dialect, Expression, Trouble, Value};

use crate::row::operand::operand;
use crate::{Code, Error, Result, Schema, Values};

/// A query's or a watch's `where`.
pub struct Condition(Expression);

struct RowBindings<'a>(&'a Schema, &'a Values<'a>);

impl Bindings for RowBindings<'_> {
    fn field(&self, name: &str) -> Result<Value, Trouble> {
        let known = self.0.field(name).zip(self.0.value(self.1, name));
        known.map_or(Ok(Value::Null), |(field, json)| operand(field.kind, field.items, json, Dialect::LATEST))
    }

    fn variable(&self, _: &str) -> Result<Value, Trouble> {
        self.fields(self.0.fields.iter().map(|field| field.name.as_str()).collect())
    }
}

impl Condition {
    pub fn compile(source: &str, schema: &Schema) -> Result<Condition> {
        let expression = Expression::compile(source).map_err(|error| Error::from(error).at("\"where\""))?;
        expression.fields().into_iter().try_for_each(|name| schema.known_field(name).map(drop))?;
        Ok(Condition(expression))
    }

    /// As in SQL, a condition that cannot be decided for want of a value does not hold.
    pub fn holds(&self, schema: &Schema, values: &Values) -> Result<bool> {
        let error = match self.0.evaluate(&RowBindings(schema, values)) {
            Ok(Value::Bool(holds)) => return Ok(holds),
            Ok(Value::Null) | Err(Trouble::Missing(_)) => return Ok(false),
            Ok(other) => malformed(format_args!("expected a boolean, got a value of type {}", other.type_name())),
            Err(Trouble::Wrong(fault)) => {
                malformed(format_args!("{fault}, for the row with key {}", schema.key_json(values)))
            }
            Err(costly) => return Err(Code::OverBudget.because(costly.to_string())),
        };
        Err(error.at("\"where\""))
    }
}

fn malformed(fault: impl ToString) -> Error {
    podtable_cel::Error::malformed(fault).into()
}
