//! Tests on a real Kubernetes, through `helm` and `kubectl`. `make e2e` provides one and runs them, one at a time.
//!
//! They drain nodes and stop the operator, so the cluster must be one that can be spared.

#![cfg(test)]

mod backups;
mod busy;
mod cluster;
mod disruptions;
mod examples;
mod forwards;
mod injection;
mod lifecycle;
mod manifests;
mod mapped;
mod namespace;
mod operations;
mod partition;
mod quick_start;
mod recovery;
mod rollouts;
mod tables;
mod webshop;
