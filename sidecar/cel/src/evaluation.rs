//! Walks an expression's tree, and stops when that has cost too much.

use std::fmt;

use crate::pattern::Pattern;
use crate::tree::{Macro, Node};
use crate::{Dialect, Value, functions, operators, text};
use crate::{excerpt, limits};

/// For compiling a regular expression, which a user can make slow.
const PATTERN_COST: usize = limits::EXPRESSION_COST / 50;

pub trait Bindings {
    /// `row.NAME`, which is null if the row lacks it.
    fn field(&self, name: &str) -> Result<Value, Trouble>;

    fn variable(&self, name: &str) -> Result<Value, Trouble>;

    /// The row as a map.
    fn fields(&self, names: Vec<&str>) -> Result<Value, Trouble> {
        let members = names.into_iter().map(|name| Ok((name.into(), self.field(name)?)));
        members.collect::<Result<_, _>>().map(Value::Map)
    }
}

#[derive(Debug)]
pub enum Trouble {
    /// A value is null, or a member or an item is not there.
    Missing(String),
    Wrong(String),
    Costly(usize),
}

impl Trouble {
    pub(super) fn unfit<'a>(operation: &str, operands: impl IntoIterator<Item = &'a Value>) -> Trouble {
        let types: Vec<&str> = operands.into_iter().map(Value::type_name).collect();
        let fault = format!("{operation} does not take ({})", types.join(", ").replace("null_type", "null"));
        if types.contains(&"null_type") { Trouble::Missing(fault) } else { Trouble::Wrong(fault) }
    }
}

impl From<&str> for Trouble {
    fn from(fault: &str) -> Trouble {
        Trouble::Wrong(fault.to_owned())
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Trouble::Missing(fault) | Trouble::Wrong(fault) => out.write_str(&excerpt(fault, 300)),
            Trouble::Costly(spent) => {
                let limit = limits::EXPRESSION_COST;
                write!(out, "the expression was stopped at a cost of {spent} for one row; the limit is {limit}")
            }
        }
    }
}

pub struct Meter(usize);

impl Meter {
    /// Work whose result can be much larger than its operands is charged before it is done.
    pub fn charge(&mut self, cost: usize) -> Result<(), Trouble> {
        self.0 = self.0.saturating_add(cost);
        if self.0 > limits::EXPRESSION_COST { Err(Trouble::Costly(self.0)) } else { Ok(()) }
    }
}

pub struct Evaluation<'a> {
    bindings: &'a dyn Bindings,
    bound: Vec<(&'a str, Value)>,
    meter: Meter,
    dialect: Dialect,
}

impl<'a> Evaluation<'a> {
    pub fn new(bindings: &'a dyn Bindings, dialect: Dialect) -> Evaluation<'a> {
        Evaluation { bindings, bound: Vec::new(), meter: Meter(0), dialect }
    }

    pub fn evaluate(&mut self, node: &'a Node) -> Result<Value, Trouble> {
        let outcome = self.compute(node);
        self.meter.charge(outcome.as_ref().map_or(1, Value::weight))?;
        outcome
    }

    fn each(&mut self, nodes: &'a [Node]) -> Result<Vec<Value>, Trouble> {
        nodes.iter().map(|node| self.evaluate(node)).collect()
    }

    fn test(&mut self, node: &'a Node) -> Result<bool, Trouble> {
        match self.evaluate(node)? {
            Value::Bool(holds) => Ok(holds),
            other => Err(Trouble::unfit("a condition", [&other])),
        }
    }

    fn compute(&mut self, node: &'a Node) -> Result<Value, Trouble> {
        match node {
            Node::Literal(value) => Ok(value.clone()),
            Node::Pattern(pattern) => Ok(pattern.source.as_str().into()),
            Node::Field(name) => self.bindings.field(name),
            Node::Variable(name) => match self.bound.iter().rfind(|(bound, _)| bound == name) {
                Some((_, value)) => Ok(value.clone()),
                None => self.bindings.variable(name),
            },
            Node::Index { container, key, optional } => {
                let container = self.evaluate(container)?;
                let key = self.evaluate(key)?;
                if !self.dialect.is_first() {
                    operators::check_indexable(&container, &key)?;
                }
                match operators::index(&container, &key) {
                    Err(Trouble::Missing(_)) if *optional => Ok(Value::Null),
                    found => found,
                }
            }
            Node::Has(container, name) => {
                Ok(Value::Bool(operators::index(&self.evaluate(container)?, &name.as_str().into()).is_ok()))
            }
            Node::List(items) => Ok(Value::List(self.each(items)?.into())),
            Node::Map(parts) => operators::map(&self.each(parts)?),
            Node::Binary(operator, operands) => {
                operators::binary(operator, &self.evaluate(&operands[0])?, &self.evaluate(&operands[1])?)
            }
            Node::Logic { decisive, operands } => decide(*decisive, operands.iter().map(|operand| self.test(operand))),
            Node::Choice(parts) => {
                let chosen = if self.test(&parts[0])? { &parts[1] } else { &parts[2] };
                self.evaluate(chosen)
            }
            Node::Call(name, arguments) => self.call(name, arguments),
            Node::Loop { kind, variable, parts } => self.repeat(*kind, variable, parts),
        }
    }

    fn call(&mut self, name: &str, nodes: &'a [Node]) -> Result<Value, Trouble> {
        let arguments = self.each(nodes)?;
        let answer = match (nodes.get(1), &arguments[..]) {
            (Some(Node::Pattern(pattern)), _) => text::search(name, pattern, &arguments, &mut self.meter),
            (_, [_, Value::String(source), ..]) if text::SEARCHES.contains(&name) => {
                self.meter.charge(PATTERN_COST)?;
                text::search(name, &Pattern::compile(source, self.dialect)?, &arguments, &mut self.meter)
            }
            _ => functions::call(name, &arguments, self.dialect, &mut self.meter),
        };
        answer?.ok_or_else(|| Trouble::unfit(name, &arguments))
    }

    fn with<T>(&mut self, variable: &'a str, value: &Value, run: impl FnOnce(&mut Self) -> T) -> T {
        self.bound.push((variable, value.clone()));
        let output = run(self);
        self.bound.pop();
        output
    }

    fn repeat(&mut self, kind: Macro, variable: &'a str, parts: &'a [Node]) -> Result<Value, Trouble> {
        let items = match self.evaluate(&parts[0])? {
            Value::List(items) => items,
            Value::Map(members) => members.iter().map(|(key, _)| key.clone()).collect(),
            other => return Err(Trouble::unfit("a macro", [&other])),
        };
        let test = |evaluation: &mut Self, item| evaluation.with(variable, item, |inner| inner.test(&parts[1]));
        if matches!(kind, Macro::All | Macro::Exists) {
            return decide(kind == Macro::Exists, items.iter().map(|item| test(self, item)));
        }
        let mut kept = Vec::new();
        for item in items.iter() {
            if (kind == Macro::Map && parts.len() == 2) || test(self, item)? {
                kept.push(match kind {
                    Macro::Map => self.with(variable, item, |inner| inner.evaluate(&parts[parts.len() - 1]))?,
                    _ => item.clone(),
                });
            }
        }
        Ok(if kind == Macro::ExistsOne { Value::Bool(kept.len() == 1) } else { Value::List(kept.into()) })
    }
}

/// One decisive operand settles it, even after another has failed.
fn decide(decisive: bool, tests: impl Iterator<Item = Result<bool, Trouble>>) -> Result<Value, Trouble> {
    let mut failure = None;
    for test in tests {
        match test {
            Ok(holds) if holds == decisive => return Ok(Value::Bool(decisive)),
            Ok(_) => {}
            Err(costly @ Trouble::Costly(_)) => return Err(costly),
            Err(trouble) => failure = failure.or(Some(trouble)),
        }
    }
    failure.map_or(Ok(Value::Bool(!decisive)), Err)
}
