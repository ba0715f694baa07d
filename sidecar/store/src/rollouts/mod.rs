//! Rollouts in the store. Rows are converted as they are read, so moving them to a new version changes no answer, and can be
//! done in small steps that any leader may take up.

mod backfill;
mod dry_run;
pub(crate) mod index_build;
mod steps;
mod validation;

pub use validation::Validation;
