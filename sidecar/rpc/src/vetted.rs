//! A connection between members, which ends once the authority that vouched for its other end is no longer trusted.
//!
//! A certificate that merely expires does not end it, so that a store goes on while the operator, which renews them, is down.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use podtable_environment::Instant;
use rustls::CommonState;
use rustls::pki_types::{CertificateDer, UnixTime};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::{CredentialSource, Role};

/// Pings keep even an idle connection reading.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// The other end's certificate, as the handshake found it.
pub struct Peer {
    pub role: Role,
    certificate: CertificateDer<'static>,
    shown_at: UnixTime,
}

pub struct Vetted<Stream> {
    stream: Stream,
    pub peer: Peer,
    credentials: CredentialSource,
    /// The bundle that the certificate was last checked against.
    authority: String,
    checked_at: Instant,
}

impl Peer {
    /// `None` if its certificate names no role in that store.
    pub fn of(session: &CommonState, store_id: &str) -> Option<Peer> {
        let certificate = session.peer_certificates()?.first()?.clone().into_owned();
        Some(Peer { role: Role::of(&certificate, store_id)?, certificate, shown_at: UnixTime::now() })
    }
}

impl<Stream> Vetted<Stream> {
    pub fn new(stream: Stream, peer: Peer, credentials: CredentialSource) -> Vetted<Stream> {
        Vetted { stream, peer, credentials, authority: String::new(), checked_at: Instant::now() }
    }

    fn is_still_trusted(&mut self) -> bool {
        if self.checked_at.elapsed() < CHECK_INTERVAL {
            return true;
        }
        self.checked_at = Instant::now();
        // Credentials that cannot be read say nothing against anyone.
        let Some(own) = self.credentials.load().ok().filter(|own| own.authority != self.authority) else { return true };
        self.authority.clone_from(&own.authority);
        !own.disowns(&self.peer.certificate, self.peer.shown_at)
    }
}

impl<Stream: AsyncRead + Unpin> AsyncRead for Vetted<Stream> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if !self.is_still_trusted() {
            tracing::info!(role = self.peer.role.name(), "closing a connection whose authority is no longer trusted");
            return Poll::Ready(Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                "its authority is no longer trusted",
            )));
        }
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<Stream: AsyncWrite + Unpin> AsyncWrite for Vetted<Stream> {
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
