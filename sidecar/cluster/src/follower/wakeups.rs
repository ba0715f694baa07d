//! Wakes a table's watches when that table has news, so that a commit costs nothing for each watch of another table.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use tokio::sync::watch::{Receiver, Sender};

use super::watch::Horizon;
use super::{Follower, announce};

/// By table, for those that are watched.
#[derive(Default)]
pub struct Wakeups(Mutex<BTreeMap<String, Sender<Horizon>>>);

impl Wakeups {
    pub fn subscribe(&self, table: &str) -> Receiver<Horizon> {
        self.0.lock().entry(table.to_owned()).or_default().subscribe()
    }
}

impl Follower {
    /// Never returns.
    pub(super) async fn keep_waking_watches(&self) {
        let mut published = self.replica.subscribe();
        while published.changed().await.is_ok() {
            self.wakeups.0.lock().retain(|table, watches| {
                announce(watches, self.horizon(table));
                !watches.is_closed()
            });
        }
    }
}
