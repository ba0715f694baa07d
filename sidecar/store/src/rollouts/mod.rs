//! Changes to a table's schema while it is in use: rollouts of new versions, and the building of indexes.
//!
//! Rows are converted as they are read, so moving them to a new version changes no answer, and can be done in small steps that any
//! leader may take up.

pub mod backfill;
pub(crate) mod dry_run;
pub(crate) mod index_build;
pub(crate) mod steps;
pub mod validation;
