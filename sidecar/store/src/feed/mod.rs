//! Both ends of the change feed: what a voter cuts from its copy, and how a sidecar's copy follows it.

pub mod follow;
pub mod parts;
