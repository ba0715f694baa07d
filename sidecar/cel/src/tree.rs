//! A parsed expression.

use crate::Value;
use crate::pattern::Pattern;

#[derive(Clone, Debug)]
pub enum Node {
    Literal(Value),
    /// A regular expression that was written as a literal, and so is compiled only once.
    Pattern(Pattern),
    Variable(String),
    /// `row.FIELD`.
    Field(String),
    /// A member or an item. An optional one is null where it is missing.
    Index {
        container: Box<Node>,
        key: Box<Node>,
        optional: bool,
    },
    Has(Box<Node>, String),
    List(Vec<Node>),
    /// Keys and values in turn.
    Map(Vec<Node>),
    Binary(&'static str, Box<[Node; 2]>),
    /// `||` is decided by a true operand, and `&&` by a false one.
    Logic {
        decisive: bool,
        operands: Vec<Node>,
    },
    Choice(Box<[Node; 3]>),
    /// A receiver is the first argument.
    Call(String, Vec<Node>),
    /// The range, and then the expressions over `variable`.
    Loop {
        kind: Macro,
        variable: String,
        parts: Vec<Node>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Macro {
    All,
    Exists,
    ExistsOne,
    Filter,
    Map,
}

impl Node {
    pub fn children(&self) -> Vec<&Node> {
        match self {
            Node::Literal(_) | Node::Pattern(_) | Node::Variable(_) | Node::Field(_) => Vec::new(),
            Node::Index { container, key, .. } => vec![container, key],
            Node::Has(container, _) => vec![container],
            Node::Binary(_, nodes) => nodes.iter().collect(),
            Node::Choice(nodes) => nodes.iter().collect(),
            Node::List(nodes)
            | Node::Map(nodes)
            | Node::Call(_, nodes)
            | Node::Logic { operands: nodes, .. }
            | Node::Loop { parts: nodes, .. } => nodes.iter().collect(),
        }
    }

    pub fn depth(&self) -> usize {
        1 + self.children().into_iter().map(Node::depth).max().unwrap_or(0)
    }
}
