//! Watches, and what they share: the recent feed, and a wake-up for each watched table.
//!
//! A table's watches are woken only when that table has news, so a commit costs nothing for each watch of another table.

mod cursor;
mod overlay_cursor;
mod recent;

pub use cursor::{Needs, Watch, WatchEvent};
pub use overlay_cursor::Covers;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use podtable_model::wire::Changes;
use podtable_model::{Code, Error};
use podtable_rpc::wire::{FeedMessage, HistoryRequest, HistorySize};
use podtable_store::Store;
use podtable_store::feed::follow::Applied;
use prost::Message;
use tokio::sync::Semaphore;
use tokio::sync::watch::{Receiver, Sender};

use self::recent::Recent;
use super::interest::Interest;
use super::link::Link;
use super::local::Local;
use super::reader::Reader;
use crate::member::announce;
use crate::member::replica::{BRIEF_BYTES, READ_WAIT};
use crate::member::runs::changes_to;

const CHECKS_AT_ONCE: usize = 2;

/// How far a table has got: its last committed change, and the last change to its tentative rows.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Horizon {
    revision: u64,
    transition: u64,
}

enum Fetched {
    Changes(Changes),
    /// The voter has kept them back, because they take this many bytes.
    TooLarge(usize),
}

fn history_gone(after: u64) -> Error {
    Code::HistoryGone.because(format!("the changes after revision {after} are no longer kept; read the table again"))
}

fn damaged(error: prost::DecodeError) -> Error {
    Code::Internal.because(error.to_string())
}

fn size_kept_back(status: &tonic::Status) -> Option<usize> {
    // The transport uses the same code, without details.
    let is_told = status.code() == tonic::Code::ResourceExhausted && !status.details().is_empty();
    HistorySize::decode(status.details()).ok().filter(|_| is_told).map(|size| size.bytes as usize)
}

pub struct Watches {
    local: Arc<Local>,
    link: Arc<Link>,
    reader: Arc<Reader>,
    interest: Arc<Interest>,
    recent: Mutex<Recent>,
    /// By table, for those that are watched.
    wakeups: Mutex<BTreeMap<String, Sender<Horizon>>>,
    checks: Semaphore,
}

impl Watches {
    pub fn new(local: Arc<Local>, link: Arc<Link>, reader: Arc<Reader>, interest: Arc<Interest>) -> Watches {
        let recent = Mutex::new(Recent::starting_at(local.view().revision()));
        Watches {
            local,
            link,
            reader,
            interest,
            recent,
            wakeups: Mutex::default(),
            checks: Semaphore::new(CHECKS_AT_ONCE),
        }
    }

    /// For each message of the feed, before the view that has it is published, so that a watcher which that wakes finds it.
    pub fn note(&self, message: &FeedMessage, runs: &[Applied], skipped: &Arc<[String]>) {
        self.recent.lock().note(message, runs, skipped);
    }

    /// Never returns.
    pub async fn run(&self) {
        let mut published = self.local.replica.subscribe();
        while published.changed().await.is_ok() {
            self.wakeups.lock().retain(|table, watches| {
                announce(watches, self.horizon(table));
                !watches.is_closed()
            });
        }
    }

    fn subscribe(&self, table: &str) -> Receiver<Horizon> {
        let new = || {
            self.interest.note_new_watch();
            Sender::default()
        };
        self.wakeups.lock().entry(table.to_owned()).or_insert_with(new).subscribe()
    }

    pub fn is_watched(&self, table: &str) -> bool {
        self.wakeups.lock().contains_key(table)
    }

    /// Fails at once if the changes after `revision` are gone.
    pub async fn watch(
        self: &Arc<Self>,
        table: &str,
        revision: u64,
        with_rows: bool,
        with_tentative: bool,
    ) -> Result<Watch, Error> {
        if self.recent.lock().has_skipped(revision) {
            return Err(history_gone(revision));
        }
        if with_tentative && !self.local.view().keeps_transitions() {
            let keeping = |store: &Store| {
                store.edit(|draft| {
                    draft.keep_transitions();
                    Ok(())
                })
            };
            self.local.replica.with_store(keeping).await.map_err(|fault| Code::Internal.because(fault.to_string()))?;
        }
        let watch = Watch::new(self.clone(), table, revision, with_rows, with_tentative);
        let revision = watch.quiet_through(self.local.view().revision());
        if !with_rows && revision < self.horizon(table).revision {
            // The changes themselves are fetched later, when the watch has been given memory for them.
            let _turn = self.checks.acquire().await;
            self.changes(table, revision, 0).await?;
        }
        Ok(watch)
    }

    /// Returns once `table` may have changed after `revision`. This pod need hold no copy of it.
    pub async fn table_changed(&self, table: &str, revision: u64) {
        self.subscribe(table).wait_for(|_| self.horizon(table).revision > revision).await.ok();
    }

    fn horizon(&self, table: &str) -> Horizon {
        let view = self.local.view();
        // Changes are noted before the view that has them is published.
        let revision = self.recent.lock().last_change(table).min(view.revision());
        Horizon { revision, transition: view.last_transition(table) }
    }

    /// Some of the changes to `table` after `after`, which this copy has gone past. A voter sends at most `max_bytes`.
    async fn changes(&self, table: &str, after: u64, max_bytes: usize) -> Result<Fetched, Error> {
        let runs = self.recent.lock().after(table, after);
        if !runs.is_empty() {
            let is_long = runs.iter().map(Bytes::len).sum::<usize>() > BRIEF_BYTES;
            let table = table.to_owned();
            let picking = move || changes_to(&table, after, runs);
            return self.local.environment().blocking_if(is_long, picking).await.map(Fetched::Changes).map_err(damaged);
        }
        // A voter that has just had a snapshot has less history than the others.
        let mut voters = self.link.voters();
        let source = self.link.source();
        voters.sort_by_key(|voter| Some(voter) != source.as_ref());
        let mut is_gone = false;
        for voter in voters {
            let request = HistoryRequest { table: table.to_owned(), after, max_bytes: Some(max_bytes as u64) };
            let mut client = self.local.dialer.client(&voter);
            // The answer may be a whole large transaction.
            let fetching = self.local.environment().off_thread(async move { client.history(request).await });
            match tokio::time::timeout(2 * READ_WAIT, fetching).await {
                Ok(Ok(changes)) => return Ok(Fetched::Changes(changes.into_inner())),
                Ok(Err(status)) if let Some(bytes) = size_kept_back(&status) => return Ok(Fetched::TooLarge(bytes)),
                Ok(Err(status)) => is_gone |= status.code() == tonic::Code::OutOfRange,
                Err(_) => {}
            }
        }
        Err(match is_gone {
            true => history_gone(after),
            false => Code::Unavailable.because("no voter answers, and this pod does not have those changes"),
        })
    }
}
