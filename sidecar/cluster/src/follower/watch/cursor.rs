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
use podtable_model::wire::{Change, Read, Record, effect, read};
use podtable_model::{Code, Error};
use podtable_store::{Transition, inner_row_key};
use prost::Message;
use tokio::sync::watch::Receiver;

use super::overlay_cursor::{Covers, Next, OverlayCursor};
use super::{Fetched, Horizon, Watches, damaged};

const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// Changes up to this size are fetched without waiting for memory.
const SMALL_BYTES: usize = 1 << 20;

pub enum WatchEvent {
    /// Some of the rows that were there when the watch began.
    Rows(Vec<Record>),
    /// The rows and changes so far add up to the table at this revision.
    Ready(u64),
    /// `settled` is false before `Ready`, when a change may be a part of its transaction and cannot be resumed from.
    Changes { changes: Vec<Change>, settled: bool, covers: Covers },
    /// Changes to what the outbox lays over the table.
    Tentative(Vec<Arc<Transition>>),
}

pub struct Watch {
    watches: Arc<Watches>,
    table: String,
    revision: u64,
    /// Until `Ready`, the inner key of the last row that has been sent.
    sent_through: Option<Bytes>,
    /// A page that waits for the changes up to its revision to be sent.
    page: Option<Page>,
    due: VecDeque<WatchEvent>,
    /// The size of the next changes, once a voter has said that they are large. Otherwise zero.
    large_bytes: usize,
    /// `None` for a watch of committed changes alone.
    overlay: Option<OverlayCursor>,
    woken: Receiver<Horizon>,
}

/// What taking the next event will need.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub voter: bool,
    /// The size of the changes, if they are large.
    pub bytes: usize,
}

struct Page {
    revision: u64,
    rows: Vec<Record>,
    /// `None` on the last page.
    last_key: Option<Bytes>,
}

impl Watch {
    pub(super) fn new(
        watches: Arc<Watches>,
        table: &str,
        revision: u64,
        with_rows: bool,
        with_tentative: bool,
    ) -> Watch {
        Watch {
            woken: watches.subscribe(table),
            watches,
            table: table.to_owned(),
            revision,
            sent_through: with_rows.then(Bytes::new),
            page: None,
            due: VecDeque::new(),
            large_bytes: 0,
            overlay: with_tentative.then(OverlayCursor::new),
        }
    }

    /// The revision to resume from, once all that [`Watch::take`] has returned has been passed on.
    pub fn resume_point(&self) -> Option<u64> {
        (self.sent_through.is_none() && self.due.is_empty()).then_some(self.revision)
    }

    /// `up_to` must not be above this pod's copy.
    pub(super) fn quiet_through(&self, up_to: u64) -> u64 {
        self.watches.recent.lock().quiet_through(&self.table, self.revision, up_to)
    }

    /// Moves on over the changes to other tables, which needs no event.
    pub fn skip_ahead(&mut self) {
        // Otherwise a page, or the overlay, decides how far to go.
        if self.has_passed(self.horizon()) {
            let view = self.watches.local.view();
            if self.overlay.as_ref().is_none_or(|cursor| cursor.has_passed(view.last_transition(&self.table))) {
                self.revision = self.quiet_through(view.revision());
            }
        }
    }

    /// What a read on this pod would show now, for [`Watch::has_passed`].
    pub fn horizon(&self) -> Horizon {
        self.watches.horizon(&self.table)
    }

    pub fn has_passed(&self, horizon: Horizon) -> bool {
        self.resume_point().is_some()
            && self.quiet_through(horizon.revision) >= horizon.revision
            && self.overlay.as_ref().is_none_or(|cursor| cursor.has_passed(horizon.transition))
    }

    /// Waits until there is something to take.
    pub async fn wait(&self) -> Needs {
        self.woken.clone().wait_for(|_| !self.has_passed(self.horizon())).await.ok();
        if self.large_bytes > 0 {
            return Needs { voter: true, bytes: self.large_bytes };
        }
        let latest = self.watches.local.view().revision();
        let from = self.quiet_through(latest);
        let is_current = self.sent_through.is_none() && from >= latest;
        let is_at_hand =
            is_current || !self.due.is_empty() || !self.watches.recent.lock().after(&self.table, from).is_empty();
        Needs { voter: !is_at_hand, bytes: 0 }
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
            (Some(page), _) => self.take_changes(page.revision, Covers::new()).await,
            (None, Some(after)) => self.take_page(after).await,
            (None, None) => {
                let view = self.watches.local.view();
                let next = match &mut self.overlay {
                    Some(cursor) => cursor.advance(&view, &self.table, self.revision)?,
                    None => Next::ChangesUpTo(view.revision(), Covers::new()),
                };
                drop(view);
                match next {
                    Next::ChangesUpTo(revision, covers) => self.take_changes(revision, covers).await?,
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
        let answer = self.watches.reader.read(Arc::new(self.watches.local.view().committed()), read).await?;
        let part = answer.error.map_or(Ok(answer.part.unwrap_or_default()), Err)?;
        let last_key = part.pairs.last().filter(|_| part.stats.is_none()).map(|pair| pair.key.clone());
        let mut rows = part
            .pairs
            .into_iter()
            .map(|pair| Record::decode(pair.value))
            .collect::<Result<Vec<_>, _>>()
            .map_err(damaged)?;
        let now = self.watches.local.clock.now();
        rows.retain(|row| row.is_live_at(now));
        if is_first {
            self.revision = answer.revision;
        }
        self.page = Some(Page { revision: answer.revision, rows, last_key });
        Ok(())
    }

    async fn take_changes(&mut self, up_to: u64, covers: Covers) -> Result<(), Error> {
        let max_bytes = std::mem::take(&mut self.large_bytes).max(SMALL_BYTES);
        self.revision = self.quiet_through(up_to);
        if self.revision >= up_to {
            return Ok(());
        }
        let mut run = match self.watches.changes(&self.table, self.revision, max_bytes).await? {
            Fetched::Changes(run) => run,
            Fetched::TooLarge(bytes) => {
                self.large_bytes = bytes;
                return Ok(());
            }
        };
        let through = run.through.min(up_to);
        // The app must be able to read what it is told of.
        self.watches.local.replica.reach(through).await?;
        run.changes.retain(|change| change.revision <= through);
        if let Some(sent_through) = &self.sent_through {
            run.retain(|effect| !matches!(&effect.kind, Some(effect::Kind::Row(row)) if inner_row_key(&row.key) > *sent_through));
        }
        self.revision = through;
        if !run.changes.is_empty() {
            self.due.push_back(WatchEvent::Changes {
                changes: run.changes,
                settled: self.sent_through.is_none(),
                covers,
            });
        }
        Ok(())
    }
}
