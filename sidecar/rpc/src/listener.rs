//! Accepts connections from the store's own members, and tells each call who made it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::StreamExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::server::TlsStream;
use tonic::transport::Server;
use tonic::transport::server::Connected;
use tonic::{Request, Status};

use crate::dialer::number_in;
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
    listener: TcpListener,
    store_id: String,
    credentials: CredentialSource,
    service: impl Peer,
) -> Result<(), tonic::transport::Error> {
    let config = move || credentials.load().and_then(|own| own.server_config()).map(Arc::new).map_err(io::Error::other);
    let members = accept_tls(listener, config).filter_map(move |stream| {
        let (socket, session) = stream.get_ref();
        let role = session.peer_certificates().and_then(<[_]>::first).and_then(|leaf| Role::of(leaf, &store_id));
        if role.is_none() {
            tracing::warn!(from = ?socket.peer_addr().ok(), store_id, "refused a certificate that names another store");
        }
        std::future::ready(role.map(|role| Ok::<_, io::Error>(Connection { stream, caller: Caller(role) })))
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

struct Connection {
    stream: TlsStream<TcpStream>,
    caller: Caller,
}

impl Connected for Connection {
    type ConnectInfo = Caller;

    fn connect_info(&self) -> Caller {
        self.caller
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
