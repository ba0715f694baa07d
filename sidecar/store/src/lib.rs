//! A member's copy of the tables, and the deterministic state machine that changes it.
//!
//! Readers take a [`View`], an immutable picture of one revision, and never wait for a writer. The one writer edits a
//! [`Draft`], which is committed whole and then published. Voters edit by executing commands, sidecars by
//! applying the changes that those produced; both go through [`Draft`]'s same few steps, so their copies agree.
//!
//! A layer imports only from those that are listed before it.
//!
//! | layer | holds |
//! |---|---|
//! | `engine` | keys and values, in RocksDB and in memory |
//! | `outbox` | the writes that a sidecar has taken and the log has not |
//! | `tables` | [`View`] and [`Draft`] |
//! | `mapping` | the files in which a sidecar shares its tables with the pod |
//! | `execution` | one command's changes, which take effect whole or not at all |
//! | `query` | finding rows |
//! | `kinds` | queues, topics, plugins and Redis keys |
//! | `rollouts` | new versions and indexes |
//! | `splits` | Available tables: intents, merges and the conflict log |
//! | `backup` | saving and restoring |
//! | `feed` | both ends of the change feed |
//! | `machine` | what each command does |
//! | `reads` | what each read answers |
//! | `store` | the files, and the one writer |

mod backup;
mod engine;
mod execution;
pub mod feed;
pub mod kinds;
pub mod machine;
mod mapping;
mod outbox;
mod query;
pub mod reads;
pub mod rollouts;
pub mod splits;
mod store;
mod tables;

pub use backup::save::Backup;
pub use engine::budget::Budget;
pub use engine::database::{options_on, sync_wal};
pub use engine::failure::Fault;
pub use engine::headroom::{Headroom, compact, delete_obsolete_files};
pub use engine::layout::row as inner_row_key;
pub use engine::run::Run;
pub use engine::stalls::Stalls;
pub use mapping::{MapRequest, NextStep, Offer};
pub use outbox::Outbox;
pub use outbox::transitions::Transition;
pub use store::Store;
pub use store::snapshot::{Dump, Staged};
pub use tables::copy::{Holdings, TableCopy};
pub use tables::draft::Draft;
pub use tables::head::{GAPS_KEPT, Provenance};
pub use tables::mapped::Form;
pub use tables::placement::Placement;
pub use tables::samples::Sample;
pub use tables::view::View;
