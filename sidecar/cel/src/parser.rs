//! CEL's grammar, by recursive descent. Names and functions are checked here, so that a slip shows before any row does.

use crate::dialect::Dialect;
use crate::lexer::{Kind, Token, syntax_error, tokens};
use crate::pattern::Pattern;
use crate::tree::{Macro, Node};
use crate::{Error, Result, limits};
use crate::{ROW, Value, functions, text};

/// From the loosest binding to the tightest.
const BINARY: [&[&str]; 3] = [&["==", "!=", "<", "<=", ">", ">=", "in"], &["+", "-"], &["*", "/", "%"]];
const TYPES: [&str; 10] = ["int", "uint", "double", "bool", "string", "bytes", "list", "map", "null_type", "type"];
const NAMESPACES: [&str; 2] = ["math", "base64"];

struct Parser<'a> {
    /// In reverse.
    tokens: Vec<Token<'a>>,
    end: usize,
    variables: &'a [&'a str],
    /// The variables of the macros around the current token.
    bound: Vec<&'a str>,
    depth: usize,
    dialect: Dialect,
}

pub fn parse(source: &str, variables: &[&str], dialect: Dialect) -> Result<Node> {
    let tokens = tokens(source)?.into_iter().rev().collect();
    let mut parser = Parser { tokens, end: source.len(), variables, bound: Vec::new(), depth: 0, dialect };
    let tree = parser.expression()?;
    if parser.tokens.is_empty() { Ok(tree) } else { Err(parser.expected("an operator")) }
}

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> Error {
        match self.tokens.last() {
            Some(token) => syntax_error(token.offset, format_args!("expected {what}, got {}", token.text)),
            None => syntax_error(self.end, format_args!("expected {what}, but the expression ends")),
        }
    }

    fn take(&mut self, text: &str) -> bool {
        self.tokens.pop_if(|token| token.text == text).is_some()
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.take(text) { Ok(()) } else { Err(self.expected(text)) }
    }

    fn name(&mut self) -> Result<&'a str> {
        let is_name = |token: &mut Token| {
            matches!(token.kind, Kind::Word) && token.text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        };
        self.tokens.pop_if(is_name).map(|token| token.text).ok_or_else(|| self.expected("a name or a value"))
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        limits::check(self.depth, limits::EXPRESSION_NESTING, "levels of nesting")
    }

    fn expression(&mut self) -> Result<Node> {
        let depth = self.depth;
        self.descend()?;
        let mut node = self.logic(true)?;
        if self.take("?") {
            let then = self.logic(true)?;
            self.expect(":")?;
            node = Node::Choice(Box::new([node, then, self.expression()?]));
        }
        self.depth = depth;
        Ok(node)
    }

    fn logic(&mut self, decisive: bool) -> Result<Node> {
        let mut operands = Vec::new();
        while operands.is_empty() || self.take(if decisive { "||" } else { "&&" }) {
            operands.push(if decisive { self.logic(false)? } else { self.binary(0)? });
        }
        Ok(if operands.len() == 1 { operands.remove(0) } else { Node::Logic { decisive, operands } })
    }

    fn binary(&mut self, level: usize) -> Result<Node> {
        let Some(operators) = BINARY.get(level) else { return self.unary() };
        let depth = self.depth;
        let mut node = self.binary(level + 1)?;
        while let Some(operator) = operators.iter().find(|operator| self.take(operator)) {
            self.descend()?;
            node = Node::Binary(operator, Box::new([node, self.binary(level + 1)?]));
        }
        self.depth = depth;
        Ok(node)
    }

    fn unary(&mut self) -> Result<Node> {
        let depth = self.depth;
        let node = match ["!", "-"].into_iter().find(|operator| self.take(operator)) {
            Some("-") if self.take("9223372036854775808") => Node::Literal(Value::Int(i64::MIN)),
            Some(operator) => {
                self.descend()?;
                Node::Call(operator.to_owned(), vec![self.unary()?])
            }
            None => self.member()?,
        };
        self.depth = depth;
        Ok(node)
    }

    fn member(&mut self) -> Result<Node> {
        let mut node = self.primary()?;
        while let Some(opening) = [".", ".?", "[", "[?"].into_iter().find(|opening| self.take(opening)) {
            self.descend()?;
            let key = if opening.starts_with('.') {
                let name = self.name()?;
                if self.take("(") {
                    node = self.method(node, name)?;
                    continue;
                }
                Node::Literal(name.into())
            } else {
                let key = self.expression()?;
                self.expect("]")?;
                key
            };
            node = match (node, key) {
                (Node::Variable(row), Node::Literal(Value::String(name)))
                    if row == ROW && !self.bound.contains(&ROW) =>
                {
                    Node::Field(name.to_string())
                }
                (container, key) => {
                    let optional = opening.ends_with('?') || matches!(container, Node::Index { optional: true, .. });
                    Node::Index { container: container.into(), key: key.into(), optional }
                }
            };
        }
        Ok(node)
    }

    fn primary(&mut self) -> Result<Node> {
        match self.tokens.pop_if(|token| !matches!(token.kind, Kind::Word)) {
            Some(Token { kind: Kind::Literal(value), .. }) => return Ok(Node::Literal(value)),
            Some(Token { kind: Kind::Integer(magnitude), offset, .. }) => {
                let integer =
                    i64::try_from(magnitude).map_err(|_| syntax_error(offset, "this is too large for an int"));
                return Ok(Node::Literal(Value::Int(integer?)));
            }
            _ => {}
        }
        if self.take("(") {
            let node = self.expression()?;
            return self.expect(")").map(|()| node);
        } else if self.take("[") {
            return self.sequence("]", false).map(Node::List);
        } else if self.take("{") {
            return self.sequence("}", true).map(Node::Map);
        }
        let name = self.name()?;
        self.named(name)
    }

    fn named(&mut self, name: &str) -> Result<Node> {
        if self.take("(") {
            return call(name, self.sequence(")", false)?, self.dialect);
        }
        if self.bound.contains(&name) || self.variables.contains(&name) {
            return Ok(Node::Variable(name.to_owned()));
        }
        if NAMESPACES.contains(&name) && self.take(".") {
            let function = format!("{name}.{}", self.name()?);
            return self.named(&function);
        }
        Ok(Node::Literal(match (name, TYPES.into_iter().find(|known| *known == name)) {
            ("true" | "false", _) => Value::Bool(name == "true"),
            ("null", _) => Value::Null,
            (_, Some(kind)) => Value::Type(kind),
            _ if self.take("{") => return Err(Error::malformed("message literals are not supported")),
            _ if self.variables == [ROW] => {
                return Err(Error::malformed(format_args!("{name:?} is unknown; a field is written row.{name}")));
            }
            _ => {
                return Err(Error::malformed(format_args!(
                    "{name:?} is unknown; there are {}",
                    self.variables.join(", ")
                )));
            }
        }))
    }

    fn sequence(&mut self, closing: &str, in_pairs: bool) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        while !self.take(closing) {
            nodes.push(self.expression()?);
            if in_pairs {
                self.expect(":")?;
                nodes.push(self.expression()?);
            }
            if !self.take(",") {
                return self.expect(closing).map(|()| nodes);
            }
        }
        Ok(nodes)
    }

    fn method(&mut self, receiver: Node, name: &str) -> Result<Node> {
        let kind = match name {
            "all" => Macro::All,
            "exists" => Macro::Exists,
            "exists_one" => Macro::ExistsOne,
            "filter" => Macro::Filter,
            "map" => Macro::Map,
            _ => return call(name, [vec![receiver], self.sequence(")", false)?].concat(), self.dialect),
        };
        let variable = self.name()?;
        self.expect(",")?;
        self.bound.push(variable);
        let parts = [vec![receiver], self.sequence(")", false)?].concat();
        self.bound.pop();
        if parts.len() != 2 && (parts.len(), kind) != (3, Macro::Map) {
            return Err(Error::malformed(format_args!("{name} takes a variable and an expression")));
        }
        Ok(Node::Loop { kind, variable: variable.to_owned(), parts })
    }
}

fn call(name: &str, mut arguments: Vec<Node>, dialect: Dialect) -> Result<Node> {
    match (name, &mut arguments[..]) {
        ("has", [field @ Node::Field(_)]) => {
            return Ok(Node::Binary("!=", Box::new([field.clone(), Node::Literal(Value::Null)])));
        }
        ("has", [Node::Index { container, key, .. }]) => {
            if let Node::Literal(Value::String(member)) = &**key {
                return Ok(Node::Has(container.clone(), member.to_string()));
            }
        }
        (_, [_, pattern, ..]) if text::SEARCHES.contains(&name) => {
            if let Node::Literal(Value::String(source)) = pattern {
                *pattern = Node::Pattern(Pattern::compile(source, dialect).map_err(Error::malformed)?);
            }
        }
        _ => {}
    }
    match name {
        "has" => Err(Error::malformed("has takes a field, as in has(row.name)")),
        _ if functions::exists(name) => Ok(Node::Call(name.to_owned(), arguments)),
        _ => Err(Error::malformed(format_args!("there is no function {name}"))),
    }
}
