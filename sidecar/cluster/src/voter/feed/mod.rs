//! Serves the change feed to one sidecar.
//!
//! The stream is pulled by its reader and cut from the history, so a slow sidecar holds up nobody and costs one message of memory. One
//! that falls behind the history is told to start again.
//!
//! A commit is encoded once for all sidecars. Word of changes to tables that a sidecar does not hold waits for its next pulse, unless
//! it has said that it is interested.

mod excerpts;
mod progress;

pub use excerpts::Excerpts;

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::OptionFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use podtable_environment::Instant;
use podtable_model::wire::Changes;
use podtable_rpc::wire::{FeedMessage, FollowRequest, HistoryRequest, HistorySize, Interest, Pulse};
use podtable_store::{Provenance, View};
use prost::Message;
use tokio::sync::watch;
use tokio::time::Sleep;
use tonic::{Code, Status};

use self::progress::Progress;
use super::followers::Place;
use super::service::internal;
use super::{Voter, first_release};
use crate::member::runs::changes_to;

const PULSE_INTERVAL: Duration = Duration::from_millis(500);
const MESSAGE_BYTES: usize = 512 << 10;

pub type Interests = BoxStream<'static, Result<Interest, Status>>;

struct Feed {
    voter: Arc<Voter>,
    published: watch::Receiver<u64>,
    news: watch::Receiver<Pulse>,
    next_pulse: Pin<Box<Sleep>>,
    progress: Progress,
    /// Both absent for a sidecar that cannot say what it is interested in.
    interests: Option<Interests>,
    interest: Option<Interest>,
    place: Place,
}

impl Voter {
    pub(super) fn feed(
        self: Arc<Self>,
        mut request: FollowRequest,
        interests: Option<Interests>,
        is_first_release: bool,
    ) -> Result<BoxStream<'static, Result<FeedMessage, Status>>, Status> {
        if !self.group.raft.voter_ids().any(|id| id == self.group.id) {
            return Err(Status::unavailable("this voter has not joined the store yet"));
        }
        let mut feed = Feed {
            published: self.group.replica.subscribe(),
            news: self.group.news.subscribe(),
            next_pulse: Box::pin(tokio::time::sleep(Duration::ZERO)),
            place: self.followers.admit(std::mem::take(&mut request.copies))?,
            progress: Progress::new(request, is_first_release, self.excerpts.clone()),
            interest: interests.is_some().then(Interest::default),
            interests,
            voter: self,
        };
        // First a pulse alone, which is all that a sidecar needs to choose among voters.
        let greeting = FeedMessage { pulse: Some(feed.pulse(&feed.voter.view())), ..FeedMessage::default() };
        let messages = futures::stream::unfold(Some(Box::new(feed)), |feed| async {
            let mut feed = feed?;
            let message = feed.next().await;
            let goes_on = message.as_ref().is_ok_and(|message| message.reset.is_none());
            Some((message, goes_on.then_some(feed)))
        });
        Ok(futures::stream::iter([Ok(greeting)]).chain(messages).boxed())
    }

    /// The next changes to one table, for a watch that the sidecar cannot serve from its own memory.
    pub(super) async fn history(&self, request: HistoryRequest, is_first_release: bool) -> Result<Changes, Status> {
        let HistoryRequest { table, after, max_bytes } = request;
        let view = self.group.replica.reach(after + 1).await.map_err(|error| Status::unavailable(error.detail))?;
        if view.provenance(after) != Provenance::Sound {
            return Err(Status::out_of_range("the store has lost that revision"));
        }
        let changes = self.group.replica.scan(move || {
            let runs = view.history(after, MESSAGE_BYTES).map_err(internal)?;
            let runs = runs.ok_or_else(|| Status::out_of_range("the history does not reach back so far"))?;
            let mut changes = changes_to(&table, after, runs.into_iter().map(|run| run.encoded)).map_err(internal)?;
            if is_first_release {
                first_release::adapt_history(&view, &table, &mut changes);
            }
            let bytes = changes.encoded_len() as u64;
            if max_bytes.is_some_and(|max_bytes| bytes > max_bytes) {
                let size = HistorySize { bytes }.encode_to_vec().into();
                return Err(Status::with_details(Code::ResourceExhausted, "the changes are too large", size));
            }
            Ok(changes)
        });
        changes.await.map_err(|error| Status::unavailable(error.detail))?
    }
}

impl Feed {
    async fn next(&mut self) -> Result<FeedMessage, Status> {
        loop {
            self.published.mark_unchanged();
            let view = self.voter.group.replica.view();
            let is_behind = self.advance(&view).await?;
            let needs_pulse = Instant::now() >= self.next_pulse.deadline() || self.news.has_changed().unwrap_or(false);
            if needs_pulse || self.progress.is_due(self.interest.as_ref()) {
                return Ok(FeedMessage {
                    pulse: needs_pulse.then(|| self.pulse(&view)),
                    ..self.progress.take_message()
                });
            }
            // It would keep deleted rows from being swept.
            drop(view);
            if is_behind {
                tokio::task::yield_now().await;
                continue;
            }
            tokio::select! {
                biased;
                _ = self.published.changed() => {}
                _ = self.news.changed() => self.news.mark_changed(),
                () = &mut self.next_pulse => {}
                Some(interest) = OptionFuture::from(self.interests.as_mut().map(TryStreamExt::try_next)) => {
                    self.interest = interest?;
                    self.interests.take_if(|_| self.interest.is_none());
                }
            }
        }
    }

    /// Adds to the next message. Whether there is more to add.
    async fn advance(&mut self, view: &Arc<View>) -> Result<bool, Status> {
        match self.progress.revision.map(|revision| view.provenance(revision)) {
            // Its copy is to stay as it is. It gets pulses alone, by which it finds the leader to report to.
            Some(Provenance::LostAfter(_)) => return Ok(false),
            Some(Provenance::WrittenOff) => self.progress.revision = None,
            Some(Provenance::Sound) | None => {}
        }
        let before = self.progress.revision;
        if self.progress.has_work(view) && !self.progress.advance_at_once(view).map_err(internal)? {
            let mut progress = std::mem::take(&mut self.progress);
            let view = view.clone();
            let advancing = move || progress.advance(&view).map(|()| progress);
            self.progress = self.voter.environment().blocking(advancing).await.map_err(internal)?;
        }
        Ok(self.progress.revision != before && self.progress.has_work(view))
    }

    fn pulse(&mut self, view: &View) -> Pulse {
        self.next_pulse.as_mut().reset(Instant::now() + PULSE_INTERVAL);
        let news = self.news.borrow_and_update().clone();
        Pulse {
            age_ms: self.voter.group.contact.age_ms(),
            time: self.voter.clock.now(),
            caught_up: self.progress.revision >= Some(view.revision()),
            store_version: view.store_version().number(),
            is_crowded: news.voters.len() > 1 && !self.place.is_among_the_first() && self.voter.is_leader(),
            ..news
        }
    }
}
