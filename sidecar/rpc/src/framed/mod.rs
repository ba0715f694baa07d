//! The framed stream: one TLS connection between two members, which carries the calls of the data path side by side.
//!
//! It is for what happens with every write, where HTTP/2 and gRPC cost more than the write itself. Both ends agree on it in the TLS
//! handshake, so it shares its port with gRPC. All frames that are ready go out in one write, which is how a batch's answer rides
//! along with its changes in the feed.
//!
//! - A [`Call`] has messages in both directions, in order, and ends with a status.
//! - A call whose reader is slow holds up no other: its sender waits once a window's worth is unread.
//! - A large message holds up no other call for long: each call adds only so much to one write.
//! - A connection that has fallen silent fails its calls within seconds.

mod call;
mod connection;
mod frame;
mod state;

pub use call::{Call, Receiver, Sender};
pub use connection::Handler;
pub(crate) use connection::{Connection, serve};

/// As the TLS handshake names it.
pub(crate) const PROTOCOL_NAME: &[u8] = b"podtable/2";

#[cfg(test)]
mod tests;
