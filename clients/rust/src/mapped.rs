//! Gets from a table's mapped file, which the sidecar keeps in shared memory. `docs/mapped-format.md` says what a reader must check.
//!
//! Nothing here fails: whatever the file cannot promise is left for the socket. No get waits for a lock, so threads do not slow each other.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use podtable_mapped::{FORMAT, Reader, Record};
use rustix::time::{ClockId, clock_gettime};
use serde::Deserialize;

use crate::Request;
use crate::keys::KeyTypes;

const ASK_WAIT: Duration = Duration::from_secs(1);
const FIRST_PAUSE_MS: u64 = 50;
const LONGEST_PAUSE_MS: u64 = 10_000;
const MOST_TABLES: usize = 1_024;

thread_local! {
    /// For a key and its record.
    static BUFFERS: Cell<[Vec<u8>; 2]> = Cell::default();
}

/// A client's tables, so that each file is mapped once however often its table is named.
#[derive(Default)]
pub(crate) struct MappedTables(Mutex<BTreeMap<String, Arc<MappedTable>>>);

impl MappedTables {
    pub fn named(&self, name: &str) -> Arc<MappedTable> {
        // In a forked child, the lock may be held for good.
        let Some(mut tables) = self.0.try_lock_for(Duration::from_millis(1)) else { return Arc::default() };
        if let Some(table) = tables.get(name) {
            return table.clone();
        }
        if tables.len() >= MOST_TABLES {
            tables.clear();
        }
        tables.entry(name.to_owned()).or_default().clone()
    }
}

#[derive(Default)]
pub(crate) struct MappedTable {
    file: ArcSwapOption<File>,
    backoff: Mutex<Backoff>,
}

struct File {
    reader: Reader,
    key_types: KeyTypes,
    ask_on_miss: bool,
}

#[derive(Default)]
struct Backoff {
    next_ask_at: u64,
    pause: u64,
}

/// The sidecar's answer when it has a file.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Offer {
    path: PathBuf,
    id: String,
    format: u32,
    key: KeyTypes,
    ask_on_miss: bool,
}

/// In milliseconds, on the clock that leases are on.
fn now() -> u64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as u64 * 1_000 + time.tv_nsec as u64 / 1_000_000
}

impl MappedTable {
    /// What `decode` makes of the record of the key, which is JSON. `None` if the socket must be asked.
    pub fn get<T>(&self, key: &str, decode: impl FnOnce(Record) -> T) -> Option<T> {
        let current = self.file.load();
        let file = current.as_ref()?;
        let [mut encoded, mut record] = BUFFERS.take();
        let found =
            file.key_types.encode(key, &mut encoded).and_then(|()| file.reader.get(&encoded, now(), &mut record));
        let found = found.filter(|found| !(found.row.is_empty() && file.ask_on_miss)).map(decode);
        BUFFERS.set([encoded, record]);
        if found.is_none() && file.reader.is_lost() {
            self.file.compare_and_swap(&current, None);
        }
        found
    }

    /// Whether the caller is to [`MappedTable::ask`] now. Others are then told not to, for a while.
    pub fn claim_asking(&self) -> bool {
        let Some(mut backoff) = self.backoff.try_lock().filter(|_| self.file.load().is_none()) else { return false };
        let is_due = now() >= backoff.next_ask_at;
        if is_due {
            backoff.pause = (2 * backoff.pause).clamp(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
            backoff.next_ask_at = now() + backoff.pause;
        }
        is_due
    }

    pub async fn ask(self: Arc<Self>, request: Request) -> Option<()> {
        let answer = request.patience(ASK_WAIT).send().await.ok()?.bytes().await.ok()?;
        let offer = serde_json::from_slice::<Offer>(&answer).ok().filter(|offer| offer.format == FORMAT)?;
        let reader = Reader::open(&offer.path, u64::from_str_radix(&offer.id, 16).ok()?, now())?;
        self.file.store(Some(Arc::new(File { reader, key_types: offer.key, ask_on_miss: offer.ask_on_miss })));
        self.backoff.try_lock().map(|mut backoff| *backoff = Backoff::default())
    }
}
