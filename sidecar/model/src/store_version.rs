//! The store version: which commands, meanings and disk formats a store may use.
//!
//! It is replicated, and is the lowest that all voters speak. So voters of two releases come to the same rows, and the older
//! release can be gone back to until the leader has raised it. `docs/upgrades.md` lists what each version brought.

use std::fmt;

use crate::{Code, Error};

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct StoreVersion(u32);

impl StoreVersion {
    pub const FIRST: StoreVersion = StoreVersion(1);
    pub const SECOND: StoreVersion = StoreVersion(2);
    /// The highest that this release speaks.
    pub const LATEST: StoreVersion = StoreVersion::SECOND;

    /// The first release does not say its version, which therefore arrives as zero.
    pub fn from_wire(number: u32) -> StoreVersion {
        StoreVersion(number).max(StoreVersion::FIRST)
    }

    pub fn number(self) -> u32 {
        self.0
    }

    /// Refuses `what`, which needs this version, while the voters named in `held_back_by` are not known to speak it.
    pub fn awaited_for(self, what: &str, held_back_by: &[String]) -> Error {
        let voters = if held_back_by.is_empty() { "all voters".to_owned() } else { held_back_by.join(", ") };
        Code::Unavailable.because(format!("{what} needs store version {self}, which waits for the upgrade of {voters}"))
    }
}

impl fmt::Display for StoreVersion {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
