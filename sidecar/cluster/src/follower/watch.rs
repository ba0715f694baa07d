//! Follows one table's changes for an app: in order, each once, a transaction at a time.
//!
//! A watch is only a revision, and is pulled by its reader. So one that stops reading holds nothing, and learns that it
//! must start again when it next asks for changes that are gone.
//!
//! The first rows come in pages, each as of the revision that the watch has reached. Changes to rows that have been sent go
//! in between, and changes to rows that have not are left out. So no view is held, and any member can make a page.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use podtable_model::wire::{Change, Changes, Read, Record, effect, read};
use podtable_model::{Code, Error};
use podtable_rpc::wire::HistoryRequest;
use podtable_store::{Transition, inner_row_key};
use prost::Message;

use super::Follower;
use super::overlay_cursor::{Next, OverlayCursor};
use crate::replica::READ_WAIT;
use crate::runs::changes_to;

pub const CHECKS_AT_ONCE: usize = 2;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

pub enum WatchEvent {
    /// Some of the rows that were there when the watch began.
    Rows(Vec<Record>),
    /// The rows and changes so far add up to the table at this revision.
    Ready(u64),
    /// `settled` is false before `Ready`, when a change may be a part of its transaction and cannot be resumed from.
    Changes { changes: Vec<Change>, settled: bool },
    /// Changes to what the outbox lays over the table.
    Tentative(Vec<Arc<Transition>>),
}

pub struct Watch {
    follower: Arc<Follower>,
    table: String,
    revision: u64,
    /// Until `Ready`, the inner key of the last row that has been sent.
    sent_through: Option<Bytes>,
    /// A page that waits for the changes up to its revision to be sent.
    page: Option<Page>,
    due: VecDeque<WatchEvent>,
    /// `None` for a watch of committed changes alone.
    overlay: Option<OverlayCursor>,
}

#[derive(Clone, Copy)]
pub struct Horizon {
    revision: u64,
    transitions: u64,
}

struct Page {
    revision: u64,
    rows: Vec<Record>,
    /// `None` on the last page.
    last_key: Option<Bytes>,
}

fn damaged(error: prost::DecodeError) -> Error {
    Code::Internal.because(error.to_string())
}

impl Follower {
    /// Fails at once if the changes after `revision` are gone.
    pub async fn watch(
        self: &Arc<Self>,
        table: &str,
        revision: u64,
        with_rows: bool,
        with_tentative: bool,
    ) -> Result<Watch, Error> {
        let (table, sent_through) = (table.to_owned(), with_rows.then(Bytes::new));
        let watch = Watch {
            follower: self.clone(),
            table,
            revision,
            sent_through,
            page: None,
            due: VecDeque::new(),
            overlay: with_tentative.then_some(OverlayCursor::Unstarted),
        };
        if !with_rows && revision < self.view().revision() {
            // Not kept, because only the reader's turns bound how much all watches hold together.
            let _turn = self.watch_checks.acquire().await;
            self.changes(&watch.table, revision).await?;
        }
        Ok(watch)
    }

    /// Some of the changes to `table` after `after`, which this copy has gone past.
    async fn changes(&self, table: &str, after: u64) -> Result<Changes, Error> {
        let runs = self.recent.lock().after(table, after);
        if !runs.is_empty() {
            return changes_to(table, after, runs).map_err(damaged);
        }
        // A voter that has just had a snapshot has less history than the others.
        let mut voters = self.voters.lock().clone();
        voters.sort_by_key(|voter| Some(voter) != self.source.borrow().as_ref());
        let mut is_gone = false;
        for voter in voters {
            let (request, mut client) = (HistoryRequest { table: table.to_owned(), after }, self.dialer.client(&voter));
            match tokio::time::timeout(2 * READ_WAIT, client.history(request)).await {
                Ok(Ok(changes)) => return Ok(changes.into_inner()),
                Ok(Err(status)) => is_gone |= status.code() == tonic::Code::OutOfRange,
                Err(_) => {}
            }
        }
        Err(match is_gone {
            true => Code::HistoryGone
                .because(format!("the changes after revision {after} are no longer kept; read the table again")),
            false => Code::Unavailable.because("no voter answers, and this pod does not have those changes"),
        })
    }
}

impl Watch {
    /// The revision to resume from, once all that [`Watch::take`] has returned has been passed on.
    pub fn resume_point(&self) -> Option<u64> {
        (self.sent_through.is_none() && self.due.is_empty()).then_some(self.revision)
    }

    /// What a read on this pod would show now, for [`Watch::has_passed`].
    pub fn horizon(&self) -> Horizon {
        let view = self.follower.view();
        Horizon { revision: view.revision(), transitions: view.transition_count() }
    }

    pub fn has_passed(&self, horizon: Horizon) -> bool {
        let has_seen = |cursor: &OverlayCursor| matches!(cursor, OverlayCursor::Following { seen } if *seen >= horizon.transitions);
        self.resume_point() >= Some(horizon.revision) && self.overlay.as_ref().is_none_or(has_seen)
    }

    /// Waits until there is something to take. Whether that needs no voter.
    pub async fn wait(&self) -> bool {
        if self.resume_point().is_some() {
            let has_news = |reached: &u64| {
                *reached > self.revision
                    || self.overlay.as_ref().is_some_and(|cursor| cursor.has_news(&self.follower.view()))
            };
            self.follower.replica.subscribe().wait_for(has_news).await.ok();
        }
        let is_current = self.sent_through.is_none() && self.revision >= self.follower.view().revision();
        is_current || !self.due.is_empty() || !self.follower.recent.lock().after(&self.table, self.revision).is_empty()
    }

    /// The next event, unless what was there to take came to none. Safe to cancel. An error ends the watch.
    pub async fn take(&mut self) -> Result<Option<WatchEvent>, Error> {
        if self.due.is_empty() {
            match self.step().await {
                Err(error) if matches!(error.code(), Code::Unavailable | Code::Overloaded) => {
                    tokio::time::sleep(RETRY_PAUSE).await
                }
                outcome => outcome?,
            }
        }
        Ok(self.due.pop_front())
    }

    async fn step(&mut self) -> Result<(), Error> {
        if let Some(page) = self.page.take_if(|page| page.revision == self.revision) {
            self.due.push_back(WatchEvent::Rows(page.rows));
            self.due.extend(page.last_key.is_none().then_some(WatchEvent::Ready(page.revision)));
            self.sent_through = page.last_key;
            return Ok(());
        }
        match (&self.page, self.sent_through.clone()) {
            (Some(page), _) => self.take_changes(page.revision).await,
            (None, Some(after)) => self.take_page(after).await,
            (None, None) => {
                let view = self.follower.view();
                let next = match &mut self.overlay {
                    Some(cursor) => cursor.advance(&view, &self.table, self.revision)?,
                    None => Next::ChangesUpTo(view.revision()),
                };
                drop(view);
                match next {
                    Next::ChangesUpTo(revision) if revision > self.revision => self.take_changes(revision).await?,
                    Next::Transitions(transitions) if !transitions.is_empty() => {
                        self.due.push_back(WatchEvent::Tentative(transitions))
                    }
                    _ => {}
                }
                Ok(())
            }
        }
    }

    async fn take_page(&mut self, after: Bytes) -> Result<(), Error> {
        let is_first = after.is_empty();
        let read = Read { table: self.table.clone(), kind: Some(read::Kind::RowsAbove(after)), version: 0 };
        let answer = self.follower.read(Arc::new(self.follower.view().committed()), read).await?;
        let part = answer.error.map_or(Ok(answer.part.unwrap_or_default()), Err)?;
        let last_key = part.pairs.last().filter(|_| part.stats.is_none()).map(|pair| pair.key.clone());
        let mut rows = part
            .pairs
            .into_iter()
            .map(|pair| Record::decode(pair.value))
            .collect::<Result<Vec<_>, _>>()
            .map_err(damaged)?;
        let now = self.follower.clock.now();
        rows.retain(|row| row.is_live_at(now));
        if is_first {
            self.revision = answer.revision;
        }
        self.page = Some(Page { revision: answer.revision, rows, last_key });
        Ok(())
    }

    async fn take_changes(&mut self, up_to: u64) -> Result<(), Error> {
        let mut run = self.follower.changes(&self.table, self.revision).await?;
        let through = run.through.min(up_to);
        // The app must be able to read what it is told of.
        self.follower.replica.reach(through).await?;
        run.changes.retain(|change| change.revision <= through);
        if let Some(sent_through) = &self.sent_through {
            run.retain(|effect| !matches!(&effect.kind, Some(effect::Kind::Row(row)) if inner_row_key(&row.key) > *sent_through));
        }
        self.revision = through;
        if !run.changes.is_empty() {
            self.due.push_back(WatchEvent::Changes { changes: run.changes, settled: self.sent_through.is_none() });
        }
        Ok(())
    }
}
