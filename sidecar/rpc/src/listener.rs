//! Accepts connections from the store's own members, and serves each in the protocol that its handshake has chosen.

use std::io;
use std::sync::Arc;

use futures::StreamExt;
use podtable_environment::{Listener, Socket};
use tokio::task::JoinSet;
use tokio_rustls::server::TlsStream;
use tonic::transport::Server;
use tonic::transport::server::Connected;

use crate::framed::{self, Handler};
use crate::vetted::{self, Vetted};
use crate::wire::peer_server::{Peer, PeerServer};
use crate::{
    CALLS_PER_CONNECTION, CONNECTION_WINDOW_BYTES, CredentialSource, MESSAGE_BYTES, PING_INTERVAL, Role,
    STREAM_WINDOW_BYTES, accept_tls,
};

/// Serves until the future is dropped. Without a `data_path`, callers make those calls over gRPC too.
pub async fn serve(
    listener: Listener,
    store_id: String,
    credentials: CredentialSource,
    service: impl Peer,
    data_path: Option<Arc<dyn Handler>>,
) -> Result<(), tonic::transport::Error> {
    let source = credentials.clone();
    let offers_frames = data_path.is_some();
    let config =
        move || source.load().and_then(|own| own.server_config(offers_frames)).map(Arc::new).map_err(io::Error::other);
    let mut framed_streams = JoinSet::new();
    let mut for_grpc = move |stream: TlsStream<Socket>, from| {
        let (_, session) = stream.get_ref();
        let is_framed = session.alpn_protocol() == Some(framed::PROTOCOL_NAME);
        let Some(peer) = vetted::Peer::of(session, &store_id) else {
            tracing::warn!(%from, store_id, "refused a certificate that names another store");
            return None;
        };
        let role = peer.role;
        let stream = Vetted::new(stream, peer, credentials.clone());
        let Some(handler) = data_path.clone().filter(|_| is_framed) else { return Some(Ok::<_, io::Error>(stream)) };
        while framed_streams.try_join_next().is_some() {}
        framed_streams.spawn(framed::serve(Box::new(stream), role, handler));
        None
    };
    let members =
        accept_tls(listener, config).filter_map(move |(stream, from)| std::future::ready(for_grpc(stream, from)));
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
    type ConnectInfo = Role;

    fn connect_info(&self) -> Role {
        self.peer.role
    }
}
