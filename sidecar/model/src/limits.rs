//! The bounds that users can run into. `docs/http-api.md` lists them.

use std::time::Duration;

pub use podtable_cel::limits::{EXPRESSION_BYTES, EXPRESSION_COST, EXPRESSION_NESTING};

use crate::{Code, Result};

pub const ROW_BYTES: usize = 2 << 20;
pub const KEY_BYTES: usize = 8 << 10;
pub const REQUEST_BYTES: usize = 16 << 20;
pub const QUERY_BYTES: usize = 256 << 10;
/// Lists and maps inside one field.
pub const NESTING: usize = 64;
pub const FIELDS: usize = 256;
/// In one get of several.
pub const KEYS: usize = 1_000;
pub const KEYS_BYTES: usize = 1 << 20;
pub const KEY_FIELDS: usize = 8;
pub const NAME_LENGTH: usize = 63;
pub const ONE_OF_VALUES: usize = 256;
pub const DEFAULT_PAGE_ROWS: usize = 1_000;
pub const PAGE_ROWS: usize = 10_000;
/// A page ends with the row that takes it past this size.
pub const PAGE_BYTES: usize = 4 << 20;
pub const INDEXES: usize = 16;
pub const MIGRATIONS: usize = 64;
/// Added, taken, acknowledged or published in one request.
pub const MESSAGES: usize = 10_000;
pub const TAGS: usize = 32;
/// Of all messages in one request. Each is an entry of an index, and the whole request is applied in one step.
pub const TAGS_IN_ALL: usize = 200_000;
pub const TAG_BYTES: usize = 255;
pub const PLUGINS: usize = 1_000;
/// Added to one sketch, or asked of it, in one request.
pub const SKETCH_ITEMS: usize = 100_000;
pub const COPY_RULES: usize = 32;
/// In one transaction, and as many checks again.
pub const OPERATIONS: usize = 20_000;
/// The rows that a transaction writes, replaces and reads, together.
pub const TRANSACTION_BYTES: usize = 32 << 20;
/// The rows that a transaction looks at, each counted once more for each KiB.
pub const TRANSACTION_SCAN: usize = 100_000;
/// A page ends early after this long.
pub const PAGE_TIME: Duration = Duration::from_secs(2);
/// A fold fails after this long.
pub const FOLD_TIME: Duration = Duration::from_secs(10);
/// Groups and distinct values in one fold.
pub const FOLD_VALUES: usize = 100_000;
/// A fold's answer, or all rows of one key in a Bag.
pub const ANSWER_BYTES: usize = 16 << 20;
pub const EXPRESSION_ITEMS: usize = 100_000;
pub const IDEMPOTENCY_KEY_BYTES: usize = 255;
/// These two fit a key and a row, whatever their bytes are.
pub const REDIS_KEY_BYTES: usize = 4_000;
pub const REDIS_VALUE_BYTES: usize = 1_500_000;
/// In one command, or in all that a MULTI has queued.
pub const REDIS_WORDS: usize = 100_000;

/// Refuses `actual` above `limit`, naming both.
pub fn check(what: &str, actual: usize, limit: usize, unit: &str) -> Result<()> {
    if actual > limit {
        return Err(Code::TooLarge.because(format!("{what} has {actual} {unit}; the limit is {limit}")));
    }
    Ok(())
}
