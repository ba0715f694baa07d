//! A table through time: its declarations, the migrations between them, and the rollout from one to the next.
//!
//! A [`Definition`](definition::Definition) is what the store remembers. A [`Lineage`](lineage::Lineage) is that, compiled. A
//! [`Table`](table::Table) shows it in one version, and converts rows as they are read, so any stored row can be read in any
//! version that is served.

pub mod conversion;
pub mod definition;
pub mod dialects;
pub mod lineage;
pub mod migration;
pub mod rollout;
pub mod table;
