//! Redis's commands on a table. One interpreter serves reads from a sidecar's copy and writes in the state machine.
//!
//! Answers, and the words of errors, are those of Redis 7.0, because clients match on them.

mod call;
mod commands;
mod entry;
mod expiry;
mod hashes;
mod keys;
mod number;
mod pattern;
mod reply;
mod request;
mod strings;

pub use call::{Decoded, Entry, Keyspace, Moment, Outcome, Refusal, quoted, run, syntax_error};
pub use commands::{Command, wrong_arity};
pub use entry::{Value, check_schema, declaration, stored_key};
pub use keys::Scan;
pub use number::integer;
pub use pattern::Pattern;
pub use reply::Replies;
pub use request::{next_request, plain_get};
