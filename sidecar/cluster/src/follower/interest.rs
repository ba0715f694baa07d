//! Tells the voter what this sidecar is waiting for among the changes to tables that it does not hold.
//!
//! The voter otherwise keeps word of those for its next pulse, so that a busy table does not wake every pod. Nothing is lost if an
//! interest comes late, or not at all: the pulse still brings it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_rpc::framed::Sender;
use podtable_rpc::wire;
use tokio::sync::Notify;

use super::local::Local;

/// A table that has been written to is likely to be again, and each write waits for word of its revision.
const WRITTEN_LATELY: Duration = Duration::from_secs(5);

pub struct Interest {
    local: Arc<Local>,
    /// Only tables that exist and are not held.
    written_at: Mutex<BTreeMap<String, Instant>>,
    grown: Notify,
}

impl Interest {
    pub fn new(local: Arc<Local>) -> Interest {
        Interest { local, written_at: Mutex::default(), grown: Notify::new() }
    }

    pub fn note_write(&self, table: &str) {
        if self.local.view().table(table).is_ok_and(|copy| copy.storage().is_none())
            && self.written_at.lock().insert(table.to_owned(), Instant::now()).is_none()
        {
            self.grown.notify_one();
        }
    }

    pub fn note_new_watch(&self) {
        self.grown.notify_one();
    }

    /// For a feed that leaves out the `skipped` tables. Returns when that has failed.
    pub async fn keep_telling(&self, mut voter: Sender, skipped: &[String], is_watched: impl Fn(&str) -> bool) {
        let mut awaited = self.local.replica.awaited_revision();
        let mut told = wire::Interest::default();
        loop {
            let tables = {
                let mut written_at = self.written_at.lock();
                written_at.retain(|_, at| at.elapsed() < WRITTEN_LATELY);
                skipped.iter().filter(|table| written_at.contains_key(*table) || is_watched(table)).cloned().collect()
            };
            let interest = wire::Interest { revision: *awaited.borrow_and_update(), tables };
            if interest != told && voter.send(interest.clone()).await.is_err() {
                return;
            }
            told = interest;
            tokio::select! {
                _ = awaited.changed() => {}
                () = self.grown.notified() => {}
                () = tokio::time::sleep(WRITTEN_LATELY), if !told.tables.is_empty() => {}
            }
        }
    }
}
