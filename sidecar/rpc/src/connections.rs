//! The one loop that takes connections, whatever is spoken over them.

use std::collections::BTreeMap;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::{Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// For each of the app's doors.
pub const APP_CONNECTIONS: usize = 2_048;
const DRAIN_WAIT: Duration = Duration::from_secs(10);

/// The connections that are still open. Dropping this cuts them off.
pub struct Open<T>(JoinSet<T>);

impl<T: 'static> Open<T> {
    pub async fn drain(mut self) {
        tokio::time::timeout(DRAIN_WAIT, async { while self.0.join_next().await.is_some() {} }).await.ok();
    }
}

/// Notes when it last began a request or sent some of an answer. Time is counted in connections taken.
pub struct Tracked<Io> {
    io: Io,
    now: Arc<AtomicU64>,
    active_at: Arc<AtomicU64>,
    is_asking: bool,
}

impl<Io> Tracked<Io> {
    fn note(&self) {
        self.active_at.store(self.now.load(Ordering::Relaxed), Ordering::Relaxed);
    }
}

impl<Io: AsyncRead + Unpin> AsyncRead for Tracked<Io> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.io).poll_read(context, buffer);
        // A request that only trickles in does not count as activity.
        if read.is_ready() && !std::mem::replace(&mut self.is_asking, true) {
            self.note();
        }
        read
    }
}

impl<Io: AsyncWrite + Unpin> AsyncWrite for Tracked<Io> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.io).poll_write(context, bytes);
        if written.is_ready() {
            self.is_asking = false;
            self.note();
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

/// Gives each connection a task, until `stop`. Beyond `most`, the one that has been quiet longest is closed, so that idle and slow
/// ones cannot keep others out.
pub async fn serve_connections<Io, F: Future<Output: Send> + Send + 'static>(
    connections: impl Stream<Item = Io>,
    most: usize,
    mut converse: impl FnMut(Tracked<Io>) -> F,
    stop: &CancellationToken,
) -> Open<F::Output> {
    let mut connections = pin!(connections);
    let mut open = JoinSet::new();
    let mut activity = BTreeMap::new();
    let now = Arc::new(AtomicU64::new(0));
    loop {
        tokio::select! {
            biased;
            () = stop.cancelled() => return Open(open),
            Some(ended) = open.join_next_with_id() => drop(activity.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id))),
            Some(io) = connections.next() => {
                let active_at = Arc::new(AtomicU64::new(now.fetch_add(1, Ordering::Relaxed) + 1));
                let task = open.spawn(converse(Tracked { io, now: now.clone(), active_at: active_at.clone(), is_asking: true }));
                activity.insert(task.id(), (active_at, task));
                if activity.len() > most {
                    let quietest = activity.iter().min_by_key(|(_, (at, _))| at.load(Ordering::Relaxed)).map(|(id, _)| *id);
                    quietest.and_then(|id| activity.remove(&id)).inspect(|(_, task)| task.abort());
                }
            }
        }
    }
}
