//! Accepts connections from the store's own members, and tells each call who made it.

use std::io;
use std::sync::Arc;

use futures::StreamExt;
use podtable_environment::{Listener, Socket};

use tokio_rustls::server::TlsStream;
use tonic::transport::Server;
use tonic::transport::server::Connected;
use tonic::{Request, Status};

use crate::dialer::number_in;
use crate::vetted::{self, Vetted};
use crate::wire::peer_server::{Peer, PeerServer};
use crate::{
    CONNECTION_WINDOW_BYTES, CredentialSource, EPOCH_HEADER, MESSAGE_BYTES, PING_INTERVAL, PROTOCOL, PROTOCOL_HEADER,
    Role, STREAM_WINDOW_BYTES, accept_tls,
};

const CALLS_PER_CONNECTION: u32 = 1024;

/// The role in the certificate that a connection was made with.
#[derive(Clone, Copy)]
pub struct Caller(Role);

impl Caller {
    pub fn epoch<T>(request: &Request<T>) -> u64 {
        number_in(request.metadata(), EPOCH_HEADER)
    }

    /// Whether the caller is of the first release, whose sidecars are told some things in their own terms.
    pub fn is_first_release<T>(request: &Request<T>) -> bool {
        number_in(request.metadata(), PROTOCOL_HEADER) <= 1
    }

    /// The caller's role, if it is one of `allowed`.
    pub fn require<T>(request: &Request<T>, allowed: &[Role]) -> Result<Role, Status> {
        let theirs = number_in(request.metadata(), PROTOCOL_HEADER);
        if theirs.abs_diff(PROTOCOL) > 1 {
            let mut refusal = Status::failed_precondition(format!(
                "this member speaks protocol {PROTOCOL} and the caller {theirs}, which are too far apart; upgrade one release at a time"
            ));
            refusal.metadata_mut().insert(PROTOCOL_HEADER, PROTOCOL.into());
            return Err(refusal);
        }
        match request.extensions().get::<Caller>() {
            Some(Caller(role)) if allowed.contains(role) => Ok(*role),
            Some(Caller(role)) => Err(Status::permission_denied(format!("the role {} may not do this", role.name()))),
            None => Err(Status::unauthenticated("the connection has no role")),
        }
    }
}

/// Serves until the future is dropped.
pub async fn serve(
    listener: Listener,
    store_id: String,
    credentials: CredentialSource,
    service: impl Peer,
) -> Result<(), tonic::transport::Error> {
    let source = credentials.clone();
    let config = move || source.load().and_then(|own| own.server_config()).map(Arc::new).map_err(io::Error::other);
    let members = accept_tls(listener, config).filter_map(move |(stream, from)| {
        let (_, session) = stream.get_ref();
        let peer = vetted::Peer::of(session, &store_id);
        if peer.is_none() {
            tracing::warn!(%from, store_id, "refused a certificate that names another store");
        }
        std::future::ready(peer.map(|peer| Ok::<_, io::Error>(Vetted::new(stream, peer, credentials.clone()))))
    });
    Server::builder()
        .http2_keepalive_interval(Some(5 * PING_INTERVAL))
        .http2_keepalive_timeout(Some(10 * PING_INTERVAL))
        .max_concurrent_streams(CALLS_PER_CONNECTION)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .serve_with_incoming(PeerServer::new(service).max_decoding_message_size(MESSAGE_BYTES), members)
        .await
}

impl Connected for Vetted<TlsStream<Socket>> {
    type ConnectInfo = Caller;

    fn connect_info(&self) -> Caller {
        Caller(self.peer.role)
    }
}
