//! The kinds of caller. Each file says which promise its checker holds the store to.

mod bank;
mod counter;
mod expiry;
mod gauges;
mod ledger;
mod people;
mod queue;
mod redis;
mod registers;
mod revisions;
mod splits;
mod topic;
mod watch;

pub use bank::Bank;
pub use counter::Counter;
pub use expiry::Expiry;
pub use gauges::Gauges;
pub use ledger::Ledger;
pub use people::People;
pub use queue::Queue;
pub use redis::Redis;
pub use registers::Registers;
pub use revisions::Revisions;
pub use splits::Splits;
pub use topic::Topic;
pub use watch::Watch;
