//! A member's copy of the tables, and the deterministic state machine that changes it.
//!
//! Readers take a [`View`], an immutable picture of one revision, and never wait for a writer. The one writer edits a
//! [`Draft`], which is committed as one RocksDB batch and then published. Voters edit by executing commands, sidecars by
//! applying the changes that those produced; both go through [`Draft`]'s same few steps, so their copies agree.
//!
//! `docs/architecture.md` describes the files.

mod allowance;
mod backup;
mod bags;
mod budget;
mod database;
mod directory;
mod disk;
mod draft;
mod entry;
mod epoch;
mod execution;
mod expiry;
mod failure;
mod follower;
mod full_volume;
mod gaps;
mod garbage;
mod history;
mod idempotency;
mod index_build;
mod layout;
mod loading;
mod machine;
mod memory;
mod placement;
mod plan;
mod plugins;
mod query;
mod queues;
mod read;
mod reading;
mod redis;
mod rollouts;
mod samples;
mod scrub;
mod sessions;
mod snapshot;
mod space;
mod splits;
mod store;
mod table_copy;
mod table_writer;
mod tentative;
mod topics;
mod uniqueness;
mod view;
mod write;

pub use backup::Backup;
pub use budget::Budget;

pub use database::{options_on, sync_wal};
pub use draft::Draft;
pub use failure::Fault;
pub use gaps::{GAPS_KEPT, Provenance};
pub use history::Run;
pub use layout::row as inner_row_key;
pub use machine::empty_command;
pub use placement::Placement;
pub use rollouts::Validation;
pub use samples::Sample;
pub use snapshot::{Dump, Staged};
pub use space::{Headroom, compact};
pub use store::Store;
pub use table_copy::TableCopy;
pub use tentative::{Outbox, Proposed, Transition, Writer};
pub use view::View;
