//! The state machine's side of Available tables: it takes intents into the log, and settles splits.
//!
//! Every intent ends in the table, among a split's held writes, or in the conflict log; and a row that an intent replaces
//! without having seen it goes to the conflict log too. All work is in proportion to the writes that diverged.

pub(crate) mod accept;
mod conflicts;
mod decision;
mod journal;
mod merge;
mod plan;
mod records;
mod resolution;
mod settle;

pub(crate) use conflicts::Conflict;
