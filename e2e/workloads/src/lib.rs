//! Callers that write down all they are told, and the checkers that hold this history against the store's promises.
//!
//! The fault suite runs them against real processes, and the simulation against stores in one thread. Each file in
//! [`workloads`] has one kind of caller with its checker, and a test that shows the checker known-bad histories.

pub mod backup;
mod caller;
mod connection;
mod excuses;
mod history;
mod manifests;
mod traffic;
pub mod workloads;

pub use caller::Caller;
pub use connection::{Pod, Reply};
pub use excuses::{Excuses, Lost};
pub use history::{Timed, Told};
pub use http::Method;
pub use manifests::{manifest, store_manifest, table_manifest};
pub use traffic::{Deadline, Settings, Traffic, Workload};

/// It is in keys and values, and must not reach a member's log.
pub const SECRET: &str = "Zq7secret";
