//! A hash table of immutable records in shared memory, with one [`Writer`] and any number of readers in other processes.
//!
//! `docs/mapped-format.md` describes the format, and why it is enough. A reader writes nothing and holds no lock. It gets the record
//! that was current at some moment of its call, or a [`Doubt`], whatever has become of the writer or of the file's contents.
//!
//! This crate knows nothing of tables: keys and rows are bytes.

mod backing;
mod layout;
mod reader;
mod search;
#[cfg(test)]
mod tests;
mod words;
mod writer;

pub use backing::retire_left_overs;
pub use layout::{FORMAT, LEASE_MS, Lease, Record};
pub use reader::Reader;
pub use search::{Doubt, Snapshot};
pub use writer::{Unfit, Writer};
