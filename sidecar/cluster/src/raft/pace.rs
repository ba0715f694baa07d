//! Keeps the applying of entries from filling a volume that is nearly full.
//!
//! A small entry can add much to the history: a delete puts the whole row there. The leader cannot hold those back in time, since
//! a voter may apply many at once. So such a voter trims and compacts its history as it goes, and applies nothing meanwhile.

use std::path::PathBuf;
use std::sync::Arc;

use podtable_store::{Fault, Store};

use crate::member::replica::Replica;

/// The history may grow by this part of the reserve between two looks at the volume.
const LOOKS_PER_RESERVE: u64 = 8;

#[derive(Clone)]
pub struct Pace {
    folder: PathBuf,
    reserve_bytes: u64,
    history_bytes: u64,
    /// How much had been written to the history at the last look.
    looked_at: u64,
}

impl Pace {
    pub fn new(folder: PathBuf, reserve_bytes: u64, history_bytes: u64) -> Pace {
        Pace { folder, reserve_bytes, history_bytes, looked_at: 0 }
    }

    /// For after each commit.
    pub async fn keep(&mut self, replica: &Arc<Replica>) -> Result<(), Fault> {
        let written = replica.view().history_written();
        // The count starts again with each snapshot.
        if written.abs_diff(self.looked_at) < self.reserve_bytes / LOOKS_PER_RESERVE {
            return Ok(());
        }
        self.looked_at = written;
        let Pace { folder, reserve_bytes, history_bytes, .. } = self.clone();
        let make_room = move |store: &Store| {
            if store.environment().disk.volume(&folder)?.free < reserve_bytes.saturating_add(store.headroom().bytes()) {
                store.write_back()?;
                store.trim_history(history_bytes)?;
                store.sweep_history();
            }
            Ok(())
        };
        replica.with_store(make_room).await
    }
}
