//! Server-sent events, for watches and for topics' followers, within bounds that all of them share.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use podtable_model::{Code, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use warp::reply::Response;

use super::backlog::{Backlog, Unread};
use super::{Api, events, reply};

const MOST_STREAMS: usize = 1_024;
const TURNS: usize = 2;
/// Also how a reader that has gone away is noticed.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

pub trait Source: Send + Sync + 'static {
    /// Waits until there is something to take. Whether that needs no voter.
    fn wait(&self) -> impl Future<Output = bool> + Send;
    /// Whole events, or nothing. An error ends the stream.
    fn take(&mut self) -> impl Future<Output = Result<Vec<u8>>> + Send;
    /// The id to resume from, once all that has been taken has been read.
    fn resume_point(&self) -> Option<u64>;
}

/// A stream holds changes only during its turn, and text only in the backlog.
pub struct Watchers {
    places: Arc<Semaphore>,
    /// Apart, so that waiting for a voter holds up no stream that needs none.
    local_turns: Semaphore,
    remote_turns: Semaphore,
    backlog: Arc<Backlog>,
}

impl Watchers {
    pub fn new() -> Arc<Watchers> {
        Arc::new(Watchers {
            places: Arc::new(Semaphore::new(MOST_STREAMS)),
            local_turns: Semaphore::new(TURNS),
            remote_turns: Semaphore::new(TURNS),
            backlog: Arc::default(),
        })
    }

    pub fn admit(&self) -> Result<OwnedSemaphorePermit> {
        let full = |_| Code::Overloaded.because(format!("this pod already has {MOST_STREAMS} watches and followers"));
        self.places.clone().try_acquire_owned().map_err(full)
    }
}

struct Streaming<S> {
    watchers: Arc<Watchers>,
    unread: Unread,
    source: S,
    _place: OwnedSemaphorePermit,
}

impl Api {
    /// `revision` is where the stream begins.
    pub(super) fn stream(&self, source: impl Source, place: OwnedSemaphorePermit, revision: u64) -> Response {
        let watchers = self.watchers.clone();
        let unread = Unread::new(watchers.backlog.clone());
        let texts =
            futures::stream::unfold(Some(Streaming { watchers, unread, source, _place: place }), |streaming| async {
                let mut streaming = streaming?;
                // Ending in the middle of an event voids it, so a stalled reader resumes from the one before.
                if let Some(piece) = streaming.unread.next_piece().ok()? {
                    return Some((piece, Some(streaming)));
                }
                Some(match streaming.next().await {
                    Ok(text) => (text, Some(streaming)),
                    Err(error) => (events::resync(&error), None),
                })
            });
        // The first bytes go out at once, so that the caller knows that it is watching.
        let texts = futures::stream::iter([b": watching\n\n".to_vec()]).chain(texts);
        reply::event_stream(texts.take_until(self.stop.clone().cancelled_owned()).map(Ok::<_, Infallible>), revision)
    }
}

impl<S: Source> Streaming<S> {
    async fn next(&mut self) -> Result<Vec<u8>> {
        let (deadline, watchers) = (Instant::now() + KEEP_ALIVE, self.watchers.clone());
        while Instant::now() < deadline
            && let Ok(is_local) = tokio::time::timeout_at(deadline, self.source.wait()).await
        {
            let _turn = if is_local { &watchers.local_turns } else { &watchers.remote_turns }.acquire().await;
            let text = self.source.take().await?;
            if !text.is_empty() {
                return Ok(self.unread.begin(text).await);
            }
        }
        Ok(events::keep_alive(self.source.resume_point()))
    }
}
