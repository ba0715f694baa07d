//! Server-sent events, for watches and for topics' followers, within bounds that all of them share.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use podtable_cluster::Needs;
use podtable_environment::Instant;
use podtable_model::{Code, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use warp::reply::Response;

use super::backlog::{Backlog, PIECE_BYTES, Text};
use super::{Api, events, reply};
use crate::memory::Memory;

const MOST_STREAMS: usize = 1_024;
const TURNS: usize = 2;
/// The changes, their text, and what has been freed on the way but is not back with the system yet.
const HELD_PER_BYTE_FETCHED: usize = 3;
/// Also how a reader that has gone away is noticed.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

pub trait Source: Send + Sync + 'static {
    /// Waits until there is something to take.
    fn wait(&self) -> impl Future<Output = Needs> + Send;
    /// Whole events, or nothing. An error ends the stream.
    fn take(&mut self) -> impl Future<Output = Result<Vec<u8>>> + Send;
    /// The id to resume from, once all that has been taken has been read.
    fn resume_point(&mut self) -> Option<u64>;
}

/// A stream holds changes only during its turn, and text only in the backlog.
pub struct Watchers {
    places: Arc<Semaphore>,
    /// Apart, so that waiting for a voter or for memory holds up no stream that needs neither.
    local_turns: Semaphore,
    remote_turns: Semaphore,
    large_turns: Semaphore,
    memory: Arc<Memory>,
    backlog: Arc<Backlog>,
}

impl Watchers {
    pub fn new(memory: Arc<Memory>, backlog: Arc<Backlog>) -> Arc<Watchers> {
        Arc::new(Watchers {
            places: Arc::new(Semaphore::new(MOST_STREAMS)),
            local_turns: Semaphore::new(TURNS),
            remote_turns: Semaphore::new(TURNS),
            large_turns: Semaphore::new(TURNS),
            memory,
            backlog,
        })
    }

    pub fn admit(&self) -> Result<OwnedSemaphorePermit> {
        let full = |_| Code::Overloaded.because(format!("this pod already has {MOST_STREAMS} watches and followers"));
        self.places.clone().try_acquire_owned().map_err(full)
    }
}

struct Streaming<S> {
    watchers: Arc<Watchers>,
    unread: Option<Text>,
    source: S,
    _place: OwnedSemaphorePermit,
}

impl Api {
    /// `revision` is where the stream begins.
    pub(super) fn stream(&self, source: impl Source, place: OwnedSemaphorePermit, revision: u64) -> Response {
        let streaming = Streaming { watchers: self.watchers.clone(), unread: None, source, _place: place };
        let texts = futures::stream::unfold(Some(streaming), |streaming| async {
            let mut streaming = streaming?;
            Some(match streaming.next_piece().await? {
                Ok(piece) => (piece, Some(streaming)),
                Err(error) => (events::resync(&error), None),
            })
        });
        // The first bytes go out at once, so that the caller knows that it is watching.
        let texts = futures::stream::iter([b": watching\n\n".to_vec()]).chain(texts);
        reply::event_stream(texts.take_until(self.stop.clone().cancelled_owned()).map(Ok::<_, Infallible>), revision)
    }
}

impl<S: Source> Streaming<S> {
    /// `None` if the backlog has no room for this reader. Ending in the middle of an event voids it, so the reader resumes from
    /// the one before.
    async fn next_piece(&mut self) -> Option<Result<Vec<u8>>> {
        let watchers = self.watchers.clone();
        let deadline = Instant::now() + KEEP_ALIVE;
        loop {
            if let Some(piece) = self.unread.as_mut().map(Text::next_piece).transpose().ok()?.flatten() {
                return Some(Ok(piece));
            }
            self.unread = None;
            let needs = tokio::time::timeout_at(deadline, self.source.wait()).await.ok();
            let Some(needs) = needs.filter(|_| Instant::now() < deadline) else {
                return Some(Ok(events::keep_alive(self.source.resume_point())));
            };
            let turns = match needs {
                Needs { bytes: 1.., .. } => &watchers.large_turns,
                Needs { voter: true, .. } => &watchers.remote_turns,
                Needs { voter: false, .. } => &watchers.local_turns,
            };
            // The turn comes first, so that a write never waits for memory behind all watchers of a large change.
            let _turn = turns.acquire().await;
            let _memory = match needs.bytes {
                0 => None,
                bytes => Some(watchers.memory.for_work(HELD_PER_BYTE_FETCHED * bytes).await),
            };
            match self.source.take().await {
                Ok(text) if text.is_empty() => {}
                Ok(text) if text.len() > PIECE_BYTES => self.unread = Some(watchers.backlog.keep(text).ok()?),
                short_or_failed => return Some(short_or_failed),
            }
        }
    }
}
