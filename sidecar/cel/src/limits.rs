//! The bounds on an expression.

use crate::{Error, Result};

pub const EXPRESSION_BYTES: usize = 4 << 10;
pub const EXPRESSION_NESTING: usize = 32;
/// For one row. Each value that the expression reads or makes costs one for each item, and one for each 16 bytes.
pub const EXPRESSION_COST: usize = 1_000_000;

pub(crate) fn check(actual: usize, limit: usize, unit: &'static str) -> Result<()> {
    if actual > limit { Err(Error::TooLarge { actual, limit, unit }) } else { Ok(()) }
}
