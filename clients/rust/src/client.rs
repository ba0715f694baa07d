//! The way to a sidecar.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use http::{Method, Uri};
use http_body_util::Full;
use hyper_util::client::legacy::connect::{Connect, HttpConnector};
use hyper_util::client::legacy::{self, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::UnixStream;

use crate::{Error, Queue, Request, Result, Table, Topic};

/// Less than the sidecar's own, so that no request meets a connection that is being closed.
const IDLE_FOR: Duration = Duration::from_secs(20);

type Pool = dyn Fn(http::Request<Full<Bytes>>) -> ResponseFuture + Send + Sync;

/// Cheap to clone. Clones share their connections.
#[derive(Clone)]
pub struct Client {
    pub(crate) pool: Arc<Pool>,
    pub(crate) base: Arc<str>,
    pub(crate) address: Arc<str>,
    pub(crate) retry_for: Duration,
}

impl Client {
    /// From `PODTABLE_SOCKET`, or else `PODTABLE_URL`, or else `http://127.0.0.1:7420`.
    pub fn from_env() -> Result<Client> {
        let setting = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        match setting("PODTABLE_SOCKET") {
            Some(path) => Ok(Client::at_socket(path)),
            None => Client::at_url(setting("PODTABLE_URL").as_deref().unwrap_or("http://127.0.0.1:7420")),
        }
    }

    pub fn at_url(url: &str) -> Result<Client> {
        if !url.parse().is_ok_and(|url: Uri| url.scheme_str() == Some("http")) {
            return Err(Error::Misuse(format!("expected a URL such as http://127.0.0.1:7420, got {url:?}")));
        }
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Ok(Client::new(connector, url.trim_end_matches('/'), url))
    }

    pub fn at_socket(path: impl Into<PathBuf>) -> Client {
        let path: PathBuf = path.into();
        let address = path.display().to_string();
        let connect = move |_: Uri| -> BoxFuture<'static, std::io::Result<TokioIo<UnixStream>>> {
            let path = path.clone();
            Box::pin(async { UnixStream::connect(path).await.map(TokioIo::new) })
        };
        Client::new(tower::service_fn(connect), "http://localhost", &address)
    }

    fn new(connector: impl Connect + Clone + Send + Sync + 'static, base: &str, address: &str) -> Client {
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_FOR)
            .build(connector.clone());
        // For a forked child. The pool's connections are its parent's, and its lock may be held for good.
        let unpooled = legacy::Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build(connector);
        let owner = std::process::id();
        let send = move |request: http::Request<Full<Bytes>>| {
            if std::process::id() == owner { pool.request(request) } else { unpooled.request(request) }
        };
        Client { pool: Arc::new(send), base: base.into(), address: address.into(), retry_for: Duration::from_secs(15) }
    }

    /// How long a call, or a transaction, is tried again; 15 seconds unless set.
    pub fn retry_for(self, retry_for: Duration) -> Client {
        Client { retry_for, ..self }
    }

    /// `K` is the key field's type, or a tuple for several.
    pub fn table<K, T>(&self, name: &str) -> Table<K, T> {
        Table::new(self.clone(), name)
    }

    pub fn queue<T>(&self, name: &str) -> Queue<T> {
        Queue::new(self.clone(), name)
    }

    pub fn topic<T>(&self, name: &str) -> Topic<T> {
        Topic::new(self.clone(), name)
    }

    /// For any route of the HTTP API. `path` comes after `/v1`.
    pub fn request(&self, method: Method, path: &[&str]) -> Request {
        Request::new(self.clone(), method, path)
    }
}
