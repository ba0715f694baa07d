//! Closes a killed program's sockets in the order that they were opened.
//!
//! Tokio ends a runtime's tasks in an order that depends on their ids, which all runtimes of the process share. Each closed socket
//! sends a packet, whose latency is drawn from the seed. So that order would make a run depend on the others in its process.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use turmoil::net::TcpStream;

/// One machine's.
#[derive(Clone, Default)]
pub struct Sockets(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    opened: u64,
    /// By their numbers, from a kill until the next program begins.
    abandoned: Option<BTreeMap<u64, Box<dyn Send>>>,
}

/// A stream or a listener.
pub struct Tracked<T: Send + 'static> {
    number: u64,
    socket: Option<T>,
    all: Sockets,
}

impl Sockets {
    pub fn track<T: Send>(&self, socket: T) -> Tracked<T> {
        let mut state = self.0.lock();
        state.opened += 1;
        Tracked { number: state.opened, socket: Some(socket), all: self.clone() }
    }

    /// Comes before the host is bounced.
    pub fn abandon(&self) {
        self.0.lock().abandoned.get_or_insert_default();
    }

    /// For the host itself, as it begins again.
    pub fn close_abandoned(&self) {
        let abandoned = self.0.lock().abandoned.take();
        abandoned.into_iter().flatten().for_each(drop);
    }
}

impl<T: Send> Tracked<T> {
    pub fn get(&mut self) -> &mut T {
        self.socket.as_mut().expect("it is there until it is dropped")
    }
}

impl<T: Send> Drop for Tracked<T> {
    fn drop(&mut self) {
        if let Some(abandoned) = &mut self.all.0.lock().abandoned {
            abandoned.insert(self.number, Box::new(self.socket.take()));
        }
    }
}

impl AsyncRead for Tracked<TcpStream> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(self.get()).poll_read(context, buffer)
    }
}

impl AsyncWrite for Tracked<TcpStream> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(self.get()).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(self.get()).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(self.get()).poll_shutdown(context)
    }
}
