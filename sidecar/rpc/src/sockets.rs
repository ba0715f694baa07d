//! Listeners as endless streams of connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt};
use podtable_environment::{Listener, Socket};
use rustls::ServerConfig;
use tokio::net::{UnixListener, UnixStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

const HANDSHAKES_AT_ONCE: usize = 256;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub fn accept_tcp(listener: Listener) -> impl Stream<Item = Socket> {
    successes(listener.connections).map(|(socket, _)| socket)
}

pub fn accept_unix(listener: UnixListener) -> impl Stream<Item = UnixStream> {
    let sockets = futures::stream::poll_fn(move |context| listener.poll_accept(context).map(Some));
    successes(sockets.map(|accepted| accepted.map(|(socket, _)| socket)))
}

/// The connections whose handshake succeeds, each with the address of its other end. `config` is asked anew for each one.
pub fn accept_tls(
    listener: Listener,
    config: impl Fn() -> io::Result<Arc<ServerConfig>>,
) -> impl Stream<Item = (TlsStream<Socket>, SocketAddr)> {
    let handshakes = successes(listener.connections).map(move |(socket, from)| {
        let config = config();
        async move {
            let handshake =
                async { tokio::time::timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(config?).accept(socket)).await? };
            let stream = handshake.await.inspect_err(|error| tracing::warn!(%from, %error, "a TLS handshake failed"));
            Some((stream.ok()?, from))
        }
    });
    handshakes.buffer_unordered(HANDSHAKES_AT_ONCE).filter_map(std::future::ready)
}

fn successes<T>(attempts: impl Stream<Item = io::Result<T>>) -> impl Stream<Item = T> {
    attempts.filter_map(|attempt| async {
        if let Err(error) = &attempt {
            // Mostly a lack of file descriptors, which time may cure.
            tracing::warn!(%error, "cannot accept a connection");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        attempt.ok()
    })
}
