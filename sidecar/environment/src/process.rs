//! A member's threads, and its process.

use std::io;

pub type Job = Box<dyn FnOnce() + Send>;

/// A thread that runs jobs in the order that they are given. Dropping it waits for them.
pub trait Worker: Send + Sync {
    fn run(&self, job: Job) -> io::Result<()>;
}

pub trait Process: Send + Sync {
    /// On a thread of a pool, at a lower priority than those that serve requests. See [`crate::Environment::blocking`].
    fn run_blocking(&self, job: Job);

    /// For work that must never wait behind other work.
    fn start_worker(&self, name: &str) -> io::Result<Box<dyn Worker>>;

    /// The memory that it holds, without the pages of files that the system may drop.
    fn resident_bytes(&self) -> Option<u64>;

    /// Runs the program again in the same process, so that no supervisor counts a crash or makes it wait. On a real machine this
    /// returns only if it has failed.
    fn start_again(&self) -> io::Result<()>;
}
