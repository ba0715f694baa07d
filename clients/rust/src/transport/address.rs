//! Where a sidecar is, and a connection to there.

use std::io;
use std::path::PathBuf;

use http::Uri;
use tokio::net::{TcpStream, UnixStream};
use tokio_util::either::Either;

use crate::{Error, Result};

pub(super) type Stream = Either<TcpStream, UnixStream>;

pub(crate) struct Address {
    /// As the user gave it.
    pub shown: String,
    /// For the `Host` header.
    pub authority: String,
    /// What comes before `/v1`.
    pub prefix: String,
    endpoint: Endpoint,
}

enum Endpoint {
    Tcp(String, u16),
    Unix(PathBuf),
}

impl Address {
    pub fn of_url(url: &str) -> Result<Address> {
        let wrong = || Error::Misuse(format!("expected a URL such as http://127.0.0.1:7420, got {url:?}"));
        let uri = url.parse::<Uri>().ok().filter(|uri| uri.scheme_str() == Some("http")).ok_or_else(wrong)?;
        let host = uri.host().ok_or_else(wrong)?;
        Ok(Address {
            shown: url.to_owned(),
            authority: uri.port().map_or_else(|| host.to_owned(), |port| format!("{host}:{port}")),
            prefix: uri.path().trim_end_matches('/').to_owned(),
            endpoint: Endpoint::Tcp(host.trim_matches(['[', ']']).to_owned(), uri.port_u16().unwrap_or(80)),
        })
    }

    pub fn of_socket(path: PathBuf) -> Address {
        let shown = path.display().to_string();
        Address { shown, authority: "localhost".into(), prefix: String::new(), endpoint: Endpoint::Unix(path) }
    }

    pub(super) async fn connect(&self) -> io::Result<Stream> {
        match &self.endpoint {
            Endpoint::Unix(path) => UnixStream::connect(path).await.map(Either::Right),
            Endpoint::Tcp(host, port) => {
                let stream = TcpStream::connect((host.as_str(), *port)).await?;
                stream.set_nodelay(true).map(|()| Either::Left(stream))
            }
        }
    }
}
