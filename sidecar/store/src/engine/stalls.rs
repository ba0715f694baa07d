//! Whether RocksDB might hold a write up, which the thread of the data path must never wait for.

use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use rocksdb::DB;
use rocksdb::properties::{ACTUAL_DELAYED_WRITE_RATE, IS_WRITE_STOPPED, NUM_IMMUTABLE_MEM_TABLE};

/// Asking costs as much as a small write, and small writes take longer than this to get from the first sign to a stall.
const CALM_FOR: Duration = Duration::from_millis(10);

/// For one database.
#[derive(Default)]
pub struct Stalls {
    calm_at: Mutex<Option<Instant>>,
}

impl Stalls {
    /// RocksDB holds writes up only while a memtable waits to be flushed, or compactions have fallen behind.
    pub fn may_come(&self, rocks: &DB) -> bool {
        if self.calm_at.lock().is_some_and(|at| at.elapsed() < CALM_FOR) {
            return false;
        }
        let signs = [NUM_IMMUTABLE_MEM_TABLE, ACTUAL_DELAYED_WRITE_RATE, IS_WRITE_STOPPED];
        let may_come = signs.into_iter().any(|sign| rocks.property_int_value(sign) != Ok(Some(0)));
        *self.calm_at.lock() = (!may_come).then(Instant::now);
        may_come
    }
}
