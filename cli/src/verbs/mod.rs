//! The commands that people run against a store.

pub mod backup;
pub mod cluster;
pub mod conflicts;
pub mod export;
pub mod import;
pub mod recover;
pub mod restart;
pub mod restore;
pub mod rollout;
pub mod rows;
pub mod status;
pub mod target;
pub mod terminal;

mod declarations;
pub mod info;
pub mod recoveries;
mod repository;
