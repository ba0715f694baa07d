//! The meanings that expressions have had.
//!
//! What a stored row converts to must never change, so a migration keeps the dialect that it was declared in, faults and
//! all. Everything else is evaluated in the latest.

use serde::{Deserialize, Serialize};

use crate::text::SEARCHES;
use crate::tree::Node;

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
pub enum Dialect {
    /// Store version 1. Every number that is no 64-bit integer is rounded to a double as it is read. Null is never a value.
    /// Indexing the wrong type finds nothing. `\w`, `\d`, `\s` and `\b` take in all of Unicode. Time zones have no names.
    #[default]
    First,
    /// Store version 2. None of that is so.
    Second,
}

impl Dialect {
    pub const LATEST: Dialect = Dialect::Second;

    pub fn is_first(&self) -> bool {
        *self == Dialect::First
    }
}

impl Node {
    /// Whether this is a call that the first dialect may answer otherwise than the second, given the same arguments.
    pub(super) fn is_call_that_has_changed(&self) -> bool {
        let Node::Call(name, arguments) = self else { return false };
        let takes_time_zone = name.starts_with("get") && arguments.len() > 1;
        takes_time_zone || SEARCHES.contains(&name.as_str()) || ["duration", "math.abs"].contains(&name.as_str())
    }
}
