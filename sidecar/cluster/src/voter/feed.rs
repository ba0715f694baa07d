//! Serves the change feed to one sidecar.
//!
//! The stream is pulled by its reader and cut from the history on disk, so a slow sidecar holds up nobody and costs one
//! message of memory. One that falls behind the history is told to start again.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::BoxStream;
use podtable_environment::Instant;
use podtable_model::wire::{Changes, effect};
use podtable_rpc::wire::{FeedMessage, Fetch, FollowRequest, HistoryRequest, HistorySize, Pulse, Tables};
use podtable_store::feed::parts;
use podtable_store::{Fault, Provenance, Run, View};
use prost::Message;
use tokio::sync::watch;
use tonic::{Code, Status};

use super::followers::Place;
use super::service::internal;
use super::{Voter, first_release};
use crate::member::runs::changes_to;

const PULSE_INTERVAL: Duration = Duration::from_millis(500);
const MESSAGE_BYTES: usize = 512 << 10;

struct Feed {
    voter: Arc<Voter>,
    published: watch::Receiver<u64>,
    news: watch::Receiver<Pulse>,
    next_pulse: Instant,
    progress: Progress,
    _place: Place,
}

/// What the sidecar has been sent.
#[derive(Default)]
struct Progress {
    revision: Option<u64>,
    skip: BTreeSet<String>,
    fetch: VecDeque<Fetch>,
    is_first_release: bool,
}

impl Voter {
    pub(super) fn feed(
        self: Arc<Self>,
        request: FollowRequest,
        is_first_release: bool,
    ) -> Result<BoxStream<'static, Result<FeedMessage, Status>>, Status> {
        if !self.group.raft.voter_ids().any(|id| id == self.group.id) {
            return Err(Status::unavailable("this voter has not joined the store yet"));
        }
        let mut feed = Feed {
            published: self.group.replica.subscribe(),
            news: self.group.news.subscribe(),
            next_pulse: Instant::now(),
            progress: Progress {
                revision: request.after,
                skip: request.skip.into_iter().collect(),
                fetch: request.fetch.into(),
                is_first_release,
            },
            _place: self.followers.admit(self.environment().new_id(), request.copies)?,
            voter: self,
        };
        // First a pulse alone, which is all that a sidecar needs to choose among voters.
        let greeting = FeedMessage { pulse: Some(feed.pulse(&feed.voter.view())), ..FeedMessage::default() };
        let messages = futures::stream::unfold(Some(feed), |feed| async {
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
            let provenance = self.progress.revision.map(|revision| view.provenance(revision));
            self.progress.revision.take_if(|_| provenance == Some(Provenance::WrittenOff));
            let mut message = FeedMessage::default();
            if let Some(Provenance::LostAfter(_)) = provenance {
                // Its copy is to stay as it is. It gets pulses alone, by which it finds the leader to report to.
            } else if let Some(runs) = self.progress.at_hand(&view) {
                message = self.progress.pass_on(&view, runs).map_err(internal)?;
            } else if self.progress.has_work(&view) {
                let mut progress = std::mem::take(&mut self.progress);
                let view = view.clone();
                (message, self.progress) = self
                    .voter
                    .environment()
                    .blocking(move || progress.advance(&view).map(|message| (message, progress)))
                    .await
                    .map_err(internal)?;
            }
            if Instant::now() >= self.next_pulse || self.news.has_changed().unwrap_or(false) {
                message.pulse = Some(self.pulse(&view));
            }
            if message != FeedMessage::default() {
                return Ok(message);
            }
            // It would keep deleted rows from being swept.
            drop(view);
            tokio::select! {
                _ = self.published.changed() => {}
                _ = self.news.changed() => self.news.mark_changed(),
                () = tokio::time::sleep_until(self.next_pulse) => {}
            }
        }
    }

    fn pulse(&mut self, view: &View) -> Pulse {
        self.next_pulse = Instant::now() + PULSE_INTERVAL;
        Pulse {
            age_ms: self.voter.group.contact.age_ms(),
            time: self.voter.clock.now(),
            caught_up: self.progress.revision >= Some(view.revision()),
            store_version: view.store_version().number(),
            ..self.news.borrow_and_update().clone()
        }
    }
}

impl Progress {
    /// A voter that is behind the sidecar has nothing for it: a copy never goes back in time.
    fn has_work(&self, view: &View) -> bool {
        self.revision < Some(view.revision()) || (self.revision == Some(view.revision()) && !self.fetch.is_empty())
    }

    fn at_hand(&self, view: &View) -> Option<Vec<Run>> {
        view.history_in_memory(self.revision.filter(|_| self.fetch.is_empty())?, MESSAGE_BYTES)
    }

    fn pass_on(&mut self, view: &View, runs: Vec<Run>) -> Result<FeedMessage, Fault> {
        let before = self.revision;
        self.revision = runs.last().map(Run::through).or(self.revision);
        let gaps = view.gaps().iter().filter(|gap| before < Some(gap.next) && Some(gap.next) <= self.revision);
        let mut message = FeedMessage { gaps: gaps.copied().collect(), ..FeedMessage::default() };
        let mut skipped = BTreeSet::new();
        let may_skip = !runs.is_empty() && !self.skip.is_empty();
        for run in runs {
            let mut encoded = self.filtered(run.encoded, &mut skipped)?;
            if self.is_first_release {
                first_release::adapt_run(&mut encoded)?;
            }
            message.runs.push(encoded);
        }
        message.skipped_changes = may_skip.then(|| Tables { names: skipped.into_iter().collect() });
        Ok(message)
    }

    fn advance(&mut self, view: &View) -> Result<FeedMessage, Fault> {
        let Some(runs) = self.revision.map(|after| view.history(after, MESSAGE_BYTES)).transpose()?.flatten() else {
            self.revision = Some(view.revision());
            let mut catalog = parts::catalog(view)?;
            if self.is_first_release {
                first_release::adapt_catalog(&mut catalog)?;
            }
            return Ok(FeedMessage { reset: Some(catalog), ..FeedMessage::default() });
        };
        let mut message = self.pass_on(view, runs)?;
        if self.revision == Some(view.revision())
            && let Some(fetch) = self.fetch.pop_front()
            // Otherwise the table is gone, which the changes have told the sidecar.
            && let Some(copy) = view.table(&fetch.table).ok().filter(|copy| copy.table.id == fetch.table_id)
        {
            let part = parts::after(view, copy, &fetch.after_key, MESSAGE_BYTES)?;
            if let (None, Some(last)) = (part.stats, part.pairs.last()) {
                self.fetch.push_front(Fetch { after_key: last.key.clone(), ..fetch });
            }
            message.part = Some(part);
        }
        Ok(message)
    }

    /// Adds the tables whose changes it leaves out to `skipped`.
    fn filtered(&mut self, encoded: Bytes, skipped: &mut BTreeSet<String>) -> Result<Bytes, Fault> {
        if self.skip.is_empty() {
            return Ok(encoded);
        }
        let mut run = Changes::decode(encoded)?;
        run.retain(|effect| match effect.kind {
            Some(effect::Kind::Row(_) | effect::Kind::Indexed(_)) if self.skip.contains(&effect.table) => {
                if !skipped.contains(&effect.table) {
                    skipped.insert(effect.table.clone());
                }
                false
            }
            // A table made anew under this name may well be placed on the sidecar.
            Some(effect::Kind::Dropped(_)) => (self.skip.remove(&effect.table), true).1,
            _ => true,
        });
        Ok(run.encode_to_vec().into())
    }
}
