//! A member's copy of the tables, and the deterministic state machine that changes it.
//!
//! Readers take a [`View`], an immutable picture of one revision, and never wait for a writer. The one writer edits a
//! [`Draft`], which is committed as one RocksDB batch and then published. Voters edit by executing commands, sidecars by
//! applying the changes that those produced; both go through [`Draft`]'s same few steps, so their copies agree.
//!
//! `docs/architecture.md` describes the files.

mod backup;
mod engine;
mod execution;
mod feed;
mod kinds;
mod machine;
mod outbox;
mod query;
mod read;
mod rollouts;
mod splits;
mod store;
mod tables;

pub use backup::save::Backup;
pub use engine::budget::Budget;

pub use engine::database::{options_on, sync_wal};
pub use engine::failure::Fault;
pub use engine::headroom::{Headroom, compact};
pub use engine::history::Run;
pub use engine::layout::row as inner_row_key;
pub use machine::empty_command;
pub use machine::gaps::{GAPS_KEPT, Provenance};
pub use outbox::Outbox;
pub use outbox::transitions::Transition;
pub use rollouts::Validation;
pub use splits::accept::{Proposed, Writer};
pub use store::Store;
pub use store::snapshot::{Dump, Staged};
pub use tables::copy::TableCopy;
pub use tables::draft::Draft;
pub use tables::placement::Placement;
pub use tables::samples::Sample;
pub use tables::view::View;
