//! Syncs the log, on a thread of its own: once for all the appends that have piled up during the sync before.

use std::io;
use std::sync::Arc;

use openraft::storage::IOFlushed;
use parking_lot::Mutex;
use podtable_environment::{Environment, Worker};
use rocksdb::DB;

use super::Types;

pub struct LogSync {
    worker: Box<dyn Worker>,
    shared: Arc<Shared>,
}

struct Shared {
    rocks: Arc<DB>,
    environment: Environment,
    /// Holds at most one callback for each append that openraft has in flight.
    unsynced: Mutex<Vec<IOFlushed<Types>>>,
}

impl Shared {
    fn sync(&self) {
        let appends = std::mem::take(&mut *self.unsynced.lock());
        let failure = podtable_store::sync_wal(&self.rocks, &self.environment).err().map(|fault| fault.to_string());
        for append in appends {
            append.io_completed(failure.clone().map(io::Error::other).map_or(Ok(()), Err));
        }
    }
}

impl LogSync {
    pub fn start(rocks: Arc<DB>, environment: &Environment) -> io::Result<LogSync> {
        let shared = Arc::new(Shared { rocks, environment: environment.clone(), unsynced: Mutex::default() });
        Ok(LogSync { worker: environment.process.start_worker("log-sync")?, shared })
    }

    /// Calls back once all that has been written so far is durable.
    pub fn then(&self, callback: IOFlushed<Types>) -> io::Result<()> {
        let mut unsynced = self.shared.unsynced.lock();
        unsynced.push(callback);
        // Otherwise a sync that has yet to begin will take this one along.
        let is_first = unsynced.len() == 1;
        drop(unsynced);
        if is_first {
            let shared = self.shared.clone();
            self.worker.run(Box::new(move || shared.sync()))?;
        }
        Ok(())
    }
}
