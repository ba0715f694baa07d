//! TCP connections, and the names of hosts.

use std::io;
use std::net::{IpAddr, SocketAddr};

use futures::future::BoxFuture;
use futures::stream::BoxStream;
use tokio::io::{AsyncRead, AsyncWrite};

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

pub type Socket = Box<dyn Stream>;

pub struct Listener {
    pub address: SocketAddr,
    /// Each with the address of its other end. The stream never ends.
    pub connections: BoxStream<'static, io::Result<(Socket, SocketAddr)>>,
}

pub trait Network: Send + Sync {
    /// `target` is `HOST:PORT`. A connection to a loopback address comes from `source`, if that is given.
    fn connect<'a>(&'a self, target: &'a str, source: Option<IpAddr>) -> BoxFuture<'a, io::Result<Socket>>;

    fn listen(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Listener>>;

    /// Every address behind `HOST:PORT`.
    fn resolve<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<Vec<SocketAddr>>>;
}
