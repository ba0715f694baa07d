//! The one HTTP server loop, for the app's API, the probes and the webhook.

use std::error::Error;

use futures::Stream;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use crate::serve_connections;

/// A request's line and headers together.
const HEAD_BYTES: usize = 32 << 10;

/// Serves until `stop`, and then lets requests in flight finish.
pub async fn serve_http<Io, S, B>(connections: impl Stream<Item = Io>, most: usize, service: S, stop: CancellationToken)
where
    Io: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    S: tower::Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S::Error: Into<Box<dyn Error + Send + Sync>>,
    S::Future: Send,
    B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    let graceful = GracefulShutdown::new();
    let watcher = &graceful;
    let mut builder = http1::Builder::new();
    // Most answers are small, and one buffer is then cheaper than a vectored write.
    builder.max_buf_size(HEAD_BYTES).writev(false);
    let converse = move |io| {
        let service = TowerToHyperService::new(service.clone());
        watcher.watch(builder.serve_connection(TokioIo::new(io), service))
    };
    let open = serve_connections(connections, most, converse, &stop).await;
    tokio::join!(graceful.shutdown(), open.drain());
}
