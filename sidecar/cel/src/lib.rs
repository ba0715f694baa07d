//! CEL, the expression language of filters and migrations.
//!
//! Migrations run in the state machine, so an expression must give the same result on every member and in every release,
//! within a bounded cost. The `cel` crate promises neither: its maps iterate in a random order, and it has no budget.
//! Hence this interpreter, which the model's tests compare with that crate.
//!
//! It knows nothing of tables: whoever evaluates an [`Expression`] gives it its values, through [`Bindings`].

pub mod limits;

mod calendar;
mod collections;
mod dialect;
mod error;
mod evaluation;
mod functions;
mod lexer;
mod operators;
mod parser;
mod pattern;
mod spelling;
mod text;
mod tree;
mod value;

pub use self::dialect::Dialect;
pub use self::error::{Error, Result};
pub use self::evaluation::{Bindings, Trouble};
pub use self::spelling::{excerpt, quote, rfc3339_nanos};
pub use self::value::Value;

use self::evaluation::Evaluation;
use self::tree::Node;

const ROW: &str = "row";

#[derive(Clone, Debug)]
pub struct Expression {
    tree: Node,
    dialect: Dialect,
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
        limits::check(source.len(), limits::EXPRESSION_BYTES, "bytes")?;
        let tree = parser::parse(source, variables, dialect)?;
        limits::check(tree.depth(), limits::EXPRESSION_NESTING, "levels of nesting")?;
        Ok(Expression { tree, dialect })
    }

    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Whether it calls a function whose answers depend on the dialect.
    pub fn calls_what_has_changed(&self) -> bool {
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
