//! Whole stores in one thread, on simulated time, from one seed. `docs/simulation.md` says how to use it.
//!
//! The voters and sidecars are the real ones, with openraft, RocksDB, gRPC, TLS and the doors, and so are the operator's planners.
//! Only their `Environment` is replaced. A seed decides the [`scenario`], the faults, and the order of everything that happens,
//! so a run can be repeated exactly.
//!
//! | module | plays |
//! |---|---|
//! | [`machine`], [`volume`], [`links`] | the hardware |
//! | [`member`] | the kubelet |
//! | [`operator`] | the operator, and the person who approves its recoveries |
//! | [`apps`] | the callers, and the judge of what they were told |
//! | [`faults`] | bad luck |
//!
//! This is test code, so it panics where its own files fail it.

mod apps;
mod faults;
mod links;
mod machine;
mod member;
mod operator;
mod panics;
mod run;
mod scenario;
mod sockets;
mod system_clock;
mod trace;
mod volume;

pub use faults::Fault;
pub use panics::contain_panics;
pub use run::{Outcome, simulate};
