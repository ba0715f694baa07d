//! Keys and values, in RocksDB and in memory. Nothing here knows what a table's rows mean.
//!
//! A [`Disk`](disk::Disk) is the database at one moment, with the writes that are to come next; they are committed together.
//! [`layout`] has every key that is stored. A failure of this member's own files is a [`Fault`](failure::Fault), never an answer.

pub(crate) mod budget;
pub(crate) mod buffer;
pub(crate) mod cache;
pub(crate) mod database;
pub(crate) mod directory;
pub(crate) mod disk;
pub(crate) mod entry;
pub(crate) mod failure;
pub(crate) mod garbage;
pub(crate) mod headroom;
pub(crate) mod history;
pub(crate) mod layout;
pub(crate) mod memory;
pub(crate) mod run;
pub(crate) mod stalls;
pub(crate) mod writes;
