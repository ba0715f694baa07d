//! The protocol between members, and the operator's client for it, over mutual TLS: a [`framed`] stream for the data path, and gRPC for
//! the rest.
//!
//! A certificate's name, `ROLE.STORE-ID.podtable`, says who its holder is. Both ends check the store's id during the
//! handshake, so nothing crosses between two stores even if an address is reused. This crate does not link RocksDB.

mod admin;
mod caller;
mod connections;
mod credentials;
mod data_path;
mod dialer;
pub mod framed;
mod http;
mod listener;
pub mod metrics;
mod sockets;
mod vetted;

pub use admin::{Admin, AdminError};
pub use caller::{Addressee, Caller};
pub use connections::{APP_CONNECTIONS, serve_connections};
pub use credentials::{CredentialError, CredentialSource, Credentials, Role, default_crypto, install_crypto};
pub use data_path::{DataPath, Following};
pub use dialer::{Client, Dialer, describe, never_arrived};
pub use http::{serve_http, serve_http_connection};
pub use listener::serve;
pub use sockets::{accept_tcp, accept_tls, accept_unix};

/// The messages and service of `proto/peer.proto`.
pub mod wire {
    include!(concat!(env!("OUT_DIR"), "/podtable.peer.v1.rs"));

    impl Sample {
        /// A table whose digest differs, if both are of the same revision.
        pub fn differs_from(&self, other: &Sample) -> Option<&str> {
            let differs =
                |(name, digest): &(&String, &u64)| other.digests.get(*name).is_some_and(|other| other != *digest);
            let first = self.digests.iter().filter(differs).map(|(name, _)| name.as_str()).min();
            first.filter(|_| self.revision == other.revision)
        }
    }

    impl VoterStatus {
        /// Of its tables.
        pub fn revision(&self) -> u64 {
            self.catalog.as_ref().map_or(0, |catalog| catalog.revision)
        }

        /// Where its log ends, in the order that Raft compares logs in.
        pub fn log_end(&self) -> Option<(u64, u64, u64)> {
            self.last_log.map(|id| (id.term, id.leader, id.index))
        }
    }

    impl Copies {
        pub fn add(&mut self, other: &Copies) {
            self.memory = self.memory.saturating_add(other.memory);
            self.memory_and_disk = self.memory_and_disk.saturating_add(other.memory_and_disk);
            self.disk = self.disk.saturating_add(other.disk);
            self.outgrew_memory = self.outgrew_memory.saturating_add(other.outgrew_memory);
        }
    }
}

use std::time::Duration;

/// Above the largest command, change or answer that the limits on requests allow.
const MESSAGE_BYTES: usize = 96 << 20;
const EPOCH_HEADER: &str = "podtable-epoch";
pub const KNOWN_TABLES_HEADER: &str = "podtable-known-tables";
pub const PROTOCOL_HEADER: &str = "podtable-protocol";
/// Rises with each release that members two releases back could not work with. Neighbours always can.
/// Protocol and store version rise together.
const PROTOCOL: u64 = 2;
const CALLS_PER_CONNECTION: u32 = 1024;
const STREAM_WINDOW_BYTES: u32 = 2 << 20;
/// Several streams' worth, so that a snapshot cannot starve the heartbeats beside it.
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
/// A silent connection is pinged after this long, and closed after twice as long again.
const PING_INTERVAL: Duration = Duration::from_secs(1);
