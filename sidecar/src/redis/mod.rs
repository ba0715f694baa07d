//! The front door for Redis clients. `docs/redis.md` is its reference.

mod connection;
mod handshake;
mod scan;
mod session;
mod table;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::Stream;
use podtable_cluster::Follower;
use podtable_model::limits;
use podtable_rpc::{APP_CONNECTIONS, serve_connections};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

/// What all connections together may hold, beyond the little that each has for itself.
const SHARED_BYTES: usize = 3 * limits::REQUEST_BYTES;

pub struct FrontDoor {
    follower: Arc<Follower>,
    table: String,
    cursors: scan::Cursors,
    room: Semaphore,
    last_client: AtomicU64,
}

impl FrontDoor {
    pub fn new(follower: Arc<Follower>, table: String) -> Arc<FrontDoor> {
        let (cursors, room) = (scan::Cursors::new(), Semaphore::new(SHARED_BYTES));
        Arc::new(FrontDoor { follower, table, cursors, room, last_client: AtomicU64::new(0) })
    }

    /// Serves until `stop`, and then answers what has been asked.
    pub async fn serve<Io>(self: Arc<Self>, connections: impl Stream<Item = Io>, stop: CancellationToken)
    where
        Io: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let converse = |io| {
            let (door, stop) = (self.clone(), stop.child_token());
            let client = door.last_client.fetch_add(1, Ordering::Relaxed) + 1;
            async move { connection::converse(io, session::Session::new(&door, client), stop).await }
        };
        serve_connections(connections, APP_CONNECTIONS, converse, &stop).await.drain().await;
    }
}
