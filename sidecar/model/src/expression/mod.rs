//! CEL, the expression language of filters and migrations.
//!
//! Migrations run in the state machine, so an expression must give the same result on every member and in every release,
//! within a bounded cost. The `cel` crate promises neither: its maps iterate in a random order, and it has no budget.
//! Hence this interpreter, which the tests compare with that crate.

mod calendar;
mod collections;
mod dialect;
mod evaluation;
mod functions;
mod lexer;
mod operators;
mod parser;
mod pattern;
mod text;
mod tree;
mod value;

pub use self::dialect::Dialect;
pub use self::evaluation::{Bindings, Trouble};
pub use self::value::Value;

use self::evaluation::Evaluation;
use self::tree::Node;
use crate::{Code, Error, Result, Schema, Values, excerpt, limits};

const ROW: &str = "row";

#[derive(Clone, Debug)]
pub struct Expression {
    tree: Node,
    dialect: Dialect,
}

fn malformed(fault: impl ToString) -> Error {
    Code::Malformed.because(excerpt(&fault.to_string(), 400))
}

impl Expression {
    /// An expression over `row`.
    pub fn compile(source: &str) -> Result<Expression> {
        Expression::compile_in(source, Dialect::LATEST)
    }

    pub fn compile_in(source: &str, dialect: Dialect) -> Result<Expression> {
        Expression::over(source, &[ROW], dialect)
    }

    pub fn over(source: &str, variables: &[&str], dialect: Dialect) -> Result<Expression> {
        limits::check("the expression", source.len(), limits::EXPRESSION_BYTES, "bytes")?;
        let tree = parser::parse(source, variables, dialect)?;
        limits::check("the expression", tree.depth(), limits::EXPRESSION_NESTING, "levels of nesting")?;
        Ok(Expression { tree, dialect })
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Whether it calls a function whose answers depend on the dialect.
    pub(crate) fn calls_what_has_changed(&self) -> bool {
        self.nodes().any(Node::is_call_that_has_changed)
    }

    fn nodes(&self) -> impl Iterator<Item = &Node> {
        let mut unvisited = vec![&self.tree];
        std::iter::from_fn(move || unvisited.pop().inspect(|node| unvisited.extend(node.children())))
    }

    /// The fields that it names as `row.FIELD`.
    pub fn fields(&self) -> Vec<&str> {
        self.nodes().filter_map(|node| if let Node::Field(name) = node { Some(name.as_str()) } else { None }).collect()
    }

    pub fn takes_whole_row(&self) -> bool {
        self.nodes().any(|node| matches!(node, Node::Variable(name) if name == ROW))
    }

    /// The field, if the whole expression is `row.FIELD`.
    pub fn as_field(&self) -> Option<&str> {
        if let Node::Field(name) = &self.tree { Some(name) } else { None }
    }

    pub fn evaluate(&self, bindings: &dyn Bindings) -> Result<Value, Trouble> {
        Evaluation::new(bindings, self.dialect).evaluate(&self.tree)
    }
}

/// A query's or a watch's `where`.
pub struct Condition(Expression);

struct RowBindings<'a>(&'a Schema, &'a Values<'a>);

impl Bindings for RowBindings<'_> {
    fn field(&self, name: &str) -> Result<Value, Trouble> {
        let known = self.0.field(name).zip(self.0.value(self.1, name));
        known.map_or(Ok(Value::Null), |(field, json)| Value::from_json(field.kind, field.items, json, Dialect::LATEST))
    }

    fn variable(&self, _: &str) -> Result<Value, Trouble> {
        self.fields(self.0.fields.iter().map(|field| field.name.as_str()).collect())
    }
}

impl Condition {
    pub fn compile(source: &str, schema: &Schema) -> Result<Condition> {
        let expression = Expression::compile(source).map_err(|error| error.at("\"where\""))?;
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
