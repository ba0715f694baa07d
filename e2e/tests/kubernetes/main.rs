//! Tests on a real Kubernetes, through `helm` and `kubectl`. `make e2e` provides one and runs them, one at a time.
//!
//! They drain nodes and stop the operator, so the cluster must be one that can be spared.

#![cfg(test)]

mod backups;
mod bad_days;
mod busy;
mod cluster;
mod console;
mod disruptions;
mod examples;
mod forwards;
mod injection;
mod lifecycle;
mod manifests;
mod mapped;
mod mesh;
mod namespace;
mod node;
mod obstacles;
mod operations;
mod order;
mod partition;
mod quick_start;
mod quotas;
mod recovery;
mod rollouts;
mod soak;
mod tables;
mod webshop;
