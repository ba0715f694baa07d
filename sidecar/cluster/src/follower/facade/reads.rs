//! Reads, and how recent they are.
//!
//! Reads never go back in time and see every write acknowledged here, because nothing is answered, whoever computed it, until the
//! local copy has reached the answer's revision.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, StreamExt};
use podtable_model::wire::{Answer, Nothing, Read};
use podtable_model::{Code, Error};
use podtable_store::{Form, Offer, TableCopy, View};

use super::Follower;
use crate::follower::watch::Watch;
use crate::member::replica::READ_WAIT;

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
        (self.startup.is_serving() && self.require_no_loss().is_ok()).then(|| self.view())
    }

    pub async fn recent_view(&self, freshness: Freshness) -> Result<Arc<View>, Error> {
        self.require_no_loss()?;
        self.startup.await_serving().await?;
        if freshness.linearizable {
            self.read_index.catch_up().await?;
        }
        self.local.replica.reach(freshness.after).await
    }

    /// A view that is recent enough, and has `table`.
    pub async fn view_with(&self, table: &str, freshness: Freshness) -> Result<Arc<View>, Error> {
        if freshness.linearizable {
            self.drain.finish_for([table].into_iter(), READ_WAIT).await?;
        }
        let mut view = self.recent_view(freshness).await?;
        // The table may have been made a moment ago.
        if view.table(table).is_err() && self.staleness().is_none() {
            tokio::time::timeout(CATALOG_WAIT, self.read_index.catch_up()).await.ok();
            view = self.view();
        }
        let hides_outbox = view.table(table)?.table.is_marked && freshness.linearizable;
        Ok(if hides_outbox { Arc::new(view.committed()) } else { view })
    }

    /// Returns with the first view of which `holds` is true. Each change of the copy wakes it.
    pub async fn until(&self, holds: impl Fn(&View) -> bool) {
        self.local.replica.subscribe().wait_for(|_| holds(&self.view())).await.ok();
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
        self.reader.read(view, read).await
    }

    /// For a door that reads so many keys of the table by itself.
    pub fn note_reads(&self, copy: &TableCopy, form: Form, keys: usize) {
        self.mapping.note_reads(copy, form, keys);
    }

    /// The file in which a client can read the table, or why there is none now.
    pub async fn mapped_file(&self, table: &str) -> Result<Offer, Error> {
        let view = self.recent_view(Freshness::default()).await?;
        self.leases.begin();
        self.mapping.offer(view, table).await
    }

    pub async fn ask_voter(&self, read: Read) -> Result<Answer, Error> {
        self.reader.ask_voter(read).await
    }

    /// Fails at once if the changes after `revision` are gone.
    pub async fn watch(
        &self,
        table: &str,
        revision: u64,
        with_rows: bool,
        with_tentative: bool,
    ) -> Result<Watch, Error> {
        self.watches.watch(table, revision, with_rows, with_tentative).await
    }

    /// Returns once `table` may have changed after `revision`. This pod need hold no copy of it.
    pub async fn table_changed(&self, table: &str, revision: u64) {
        self.watches.table_changed(table, revision).await;
    }

    /// The leader's [`podtable_model::Members`], as JSON.
    pub async fn members(&self) -> Result<Bytes, Error> {
        let answer = self
            .link
            .call_leader(READ_WAIT, |leader| async move { self.local.dialer.client(&leader).members(Nothing {}).await })
            .await;
        answer
            .map(|answer| answer.into_inner().json)
            .map_err(|failure| Code::Unavailable.because(format!("no leader answers ({})", failure.cause)))
    }

    /// A backup's bytes, with every write that has been acknowledged as committed, and this pod's others if they can be sent.
    pub async fn backup(&self) -> Result<impl Stream<Item = Result<Bytes, Error>> + use<>, Error> {
        self.drain.finish(READ_WAIT).await.ok();
        let pieces = self
            .link
            .call_leader(READ_WAIT, |leader| async move { self.local.dialer.client(&leader).backup(Nothing {}).await })
            .await;
        let pieces = pieces
            .map_err(|failure| Code::Unavailable.because(format!("a backup needs the leader ({})", failure.cause)))?;
        Ok(pieces.into_inner().map(|piece| {
            let piece = piece.map_err(|status| Code::Unavailable.because(podtable_rpc::describe(&status)))?;
            piece.error.map_or(Ok(piece.bytes), Err)
        }))
    }

    /// Runs work whose cost a user chooses, without holding up point reads.
    pub async fn scan<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
        self.local.replica.scan(work).await
    }
}
