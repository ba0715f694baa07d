//! The state machine and its followers, on real RocksDB.

#![cfg(test)]

mod bulk;
mod expiry;
mod following;
mod fuzz;
mod indexes;
mod machine;
mod mapped;
mod member;
mod pod;
mod queries;
mod queues;
mod rollouts;
mod splits;
mod write_back;
