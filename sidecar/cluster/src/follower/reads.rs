//! Answers reads from the local copy, or through a voter for a table that is not whole here.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, StreamExt};
use podtable_model::wire::{Answer, Nothing, Read};
use podtable_model::{Code, Error, limits};
use podtable_rpc::wire::ReadRequest;
use podtable_store::{TableCopy, View};

use super::{Follower, Phase};
use crate::member::replica::READ_WAIT;

const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// How long an unknown table is asked after before the local catalog is believed.
const CATALOG_WAIT: Duration = Duration::from_secs(1);

/// How recent a read must be, beyond what every read promises.
#[derive(Clone, Copy, Default)]
pub struct Freshness {
    pub after: u64,
    pub linearizable: bool,
}

impl Follower {
    /// What a read that asks for no more than every read promises would get, unless it would have to wait.
    pub fn view_if_serving(&self) -> Option<Arc<View>> {
        (*self.phase.borrow() > Phase::Starting && self.require_no_loss().is_ok()).then(|| self.view())
    }

    pub async fn recent_view(&self, freshness: Freshness) -> Result<Arc<View>, Error> {
        self.require_no_loss()?;
        if *self.phase.borrow() == Phase::Starting {
            let mut phase = self.phase.subscribe();
            let started =
                tokio::time::timeout(READ_WAIT, phase.wait_for(|phase| *phase > Phase::Starting)).await.is_ok();
            if !started {
                return Err(Code::Unavailable.because("this sidecar has not reached its store yet"));
            }
        }
        if freshness.linearizable {
            self.catch_up().await?;
        }
        self.replica.reach(freshness.after).await
    }

    /// A view that is recent enough, and has `table`.
    pub async fn view_with(&self, table: &str, freshness: Freshness) -> Result<Arc<View>, Error> {
        if freshness.linearizable {
            self.flush_before([table].into_iter(), READ_WAIT).await?;
        }
        let mut view = self.recent_view(freshness).await?;
        // The table may have been made a moment ago.
        if view.table(table).is_err() && self.staleness().is_none() {
            tokio::time::timeout(CATALOG_WAIT, self.catch_up()).await.ok();
            view = self.view();
        }
        let hides_outbox = view.table(table)?.table.is_marked && freshness.linearizable;
        Ok(if hides_outbox { Arc::new(view.committed()) } else { view })
    }

    /// Returns with the first view of which `holds` is true. Each change of the copy wakes it.
    pub async fn until(&self, holds: impl Fn(&View) -> bool) {
        self.replica.subscribe().wait_for(|_| holds(&self.view())).await.ok();
    }

    /// Whether `table` exists, and is neither here nor on its way.
    pub fn holds_no_copy_of(&self, table: &str) -> bool {
        self.view().table(table).is_ok_and(|copy| copy.storage().is_none())
    }

    /// Returns when the tables exist, and those that are placed here have arrived.
    pub async fn tables_arrived(&self, tables: &[&str]) {
        let has_arrived =
            |copy: &TableCopy| copy.loaded_through.is_none() && copy.table.definition().restoring.is_none();
        self.until(|view| tables.iter().all(|table| view.table(table).is_ok_and(has_arrived))).await;
    }

    /// An answer that is an error, such as a missing row, is still an answer as of some revision.
    pub async fn read(&self, view: Arc<View>, read: Read) -> Result<Answer, Error> {
        if view.table(&read.table)?.is_whole() {
            return self.replica.read(view, read, self.clock.now()).await;
        }
        drop(view);
        Box::pin(self.read_without_copy(read)).await
    }

    async fn read_without_copy(&self, read: Read) -> Result<Answer, Error> {
        self.flush_before([read.table.as_str()].into_iter(), READ_WAIT).await?;
        let table = read.table.clone();
        self.ask_voter(read).await.map_err(|error| error.at(format_args!("this pod has no whole copy of {table:?}")))
    }

    pub async fn ask_voter(&self, read: Read) -> Result<Answer, Error> {
        let unreachable = || Code::Unavailable.because("no voter answers");
        let request = ReadRequest { read: Some(read), at_least: self.view().revision() };
        let answer = tokio::time::timeout(2 * READ_WAIT + limits::FOLD_TIME, self.read_through_voter(request)).await;
        let answer = answer.ok().flatten().ok_or_else(unreachable)?;
        self.replica.reach(answer.revision).await?;
        Ok(answer)
    }

    /// Gives up when this sidecar loses touch.
    async fn read_through_voter(&self, request: ReadRequest) -> Option<Answer> {
        loop {
            if let Some(voter) = self.source()
                && let Ok(answer) = self.dialer.client(&voter).read(request.clone()).await
            {
                return Some(answer.into_inner());
            }
            if self.staleness().is_some_and(|age| age > READ_WAIT) {
                return None;
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// The leader's [`podtable_model::Members`], as JSON.
    pub async fn members(&self) -> Result<Bytes, Error> {
        let answer = self.call_leader(READ_WAIT, |mut leader| async move { leader.members(Nothing {}).await }).await;
        answer
            .map(|answer| answer.json)
            .map_err(|failure| Code::Unavailable.because(format!("no leader answers ({})", failure.cause)))
    }

    /// A backup's bytes, with every write that has been acknowledged as committed, and this pod's others if they can be sent.
    pub async fn backup(&self) -> Result<impl Stream<Item = Result<Bytes, Error>> + use<>, Error> {
        self.flush(READ_WAIT).await.ok();
        let pieces = self.call_leader(READ_WAIT, |mut leader| async move { leader.backup(Nothing {}).await }).await;
        let pieces = pieces
            .map_err(|failure| Code::Unavailable.because(format!("a backup needs the leader ({})", failure.cause)))?;
        Ok(pieces.map(|piece| {
            let piece = piece.map_err(|status| Code::Unavailable.because(podtable_rpc::describe(&status)))?;
            piece.error.map_or(Ok(piece.bytes), Err)
        }))
    }

    /// Runs work whose cost a user chooses, without holding up point reads.
    pub async fn scan<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
        self.replica.scan(work).await
    }
}
