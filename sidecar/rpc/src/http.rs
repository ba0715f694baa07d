//! The general HTTP server: for the probes, the webhook, and those requests of an app that are not plain.

use std::error::Error;
use std::pin::pin;

use futures::Stream;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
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
    let converse = |io| serve_http_connection(io, service.clone(), stop.clone());
    serve_connections(connections, most, converse, &stop).await.drain().await;
}

/// The same for one connection.
pub async fn serve_http_connection<Io, S, B>(io: Io, service: S, stop: CancellationToken)
where
    Io: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    S: tower::Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S::Error: Into<Box<dyn Error + Send + Sync>>,
    S::Future: Send,
    B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    let mut builder = http1::Builder::new();
    // Most answers are small, and one buffer is then cheaper than a vectored write.
    builder.max_buf_size(HEAD_BYTES).writev(false);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), TowerToHyperService::new(service)));
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = stop.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok();
}
