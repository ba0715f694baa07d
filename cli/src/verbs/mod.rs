//! The commands that people run against a store.

pub mod backup;
pub mod conflicts;
pub mod recover;
pub mod rollout;

mod declarations;
mod recoveries;
mod shelf;
mod sidecar;
mod target;
mod terminal;
