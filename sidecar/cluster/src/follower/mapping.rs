//! Decides which tables have mapped files, has those kept up, and renews their leases for as long as this sidecar runs.
//!
//! A table gets a file when a client asks for it, or once the doors have searched its tree so often that a hash index would have paid.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_mapped::{LEASE_MS, Lease};
use podtable_model::Error;
use podtable_store::{Form, Offer, Store, TableCopy, Upkeep, View, Wish};
use tokio::sync::Notify;

use super::local::Local;

const RENEWAL_MS: u64 = 500;
const RETRY_MS: u64 = 50;
/// How far store time may jump ahead between two renewals. Beyond that, a row could expire that a lease has promised to be live.
const TOLERATED_JUMP_MS: u64 = 200;
/// For the jumps of all renewals within one lease.
const HORIZON_MARGIN_MS: u64 = (LEASE_MS / RENEWAL_MS + 1) * TOLERATED_JUMP_MS;
/// A table gets a hash index after this many searches, and one more for every four rows.
const FEWEST_SEARCHES: u64 = 32;
/// Counts start again beyond this, which forgets the tables that have been deleted.
const MOST_COUNTED: usize = 4_096;

pub struct Mapping {
    local: Arc<Local>,
    /// By table and then by form.
    searches: Mutex<BTreeMap<String, [u64; 2]>>,
    wishes: Mutex<Vec<Wish>>,
    last_renewal: Mutex<Option<Renewal>>,
    first_asked: Notify,
}

#[derive(Clone, Copy)]
struct Renewal {
    since_boot: u64,
    store_time: u64,
}

impl Mapping {
    pub fn new(local: Arc<Local>) -> Mapping {
        Mapping {
            local,
            searches: Mutex::default(),
            wishes: Mutex::default(),
            last_renewal: Mutex::default(),
            first_asked: Notify::new(),
        }
    }

    fn wish(&self, table: &str, form: Form, is_from_a_client: bool) -> Wish {
        // The Redis door speaks the current version, whatever the pod pins.
        let pin = self.local.pins.get(table).filter(|_| form == Form::Json);
        Wish { table: table.to_owned(), form, version: pin.copied().unwrap_or(0), is_from_a_client }
    }

    /// For a door that is about to read so many keys.
    pub fn note_reads(&self, copy: &TableCopy, form: Form, keys: usize) {
        if copy.has_hash_index(form) || copy.obstacle_to_mapping().is_some() {
            return;
        }
        let name = &copy.table.name;
        let mut searches = self.searches.lock();
        let Some(counts) = searches.get_mut(name) else {
            if searches.len() >= MOST_COUNTED {
                searches.clear();
            }
            searches.insert(name.clone(), [0; 2]);
            return;
        };
        let count = &mut counts[form as usize];
        *count += keys as u64;
        if *count > FEWEST_SEARCHES + copy.stats.rows / 4 {
            *count = 0;
            let mut wishes = self.wishes.lock();
            if !wishes.iter().any(|wish| (&wish.table, wish.form) == (name, form)) {
                wishes.push(self.wish(name, form, false));
                self.local.replica.mapping_wanted.notify_one();
            }
        }
    }

    /// The table's file, or why there is none yet. That of a small table is made on the spot.
    pub async fn offer(&self, view: Arc<View>, table: &str) -> Result<Result<Offer, String>, Error> {
        let copy = view.table(table)?;
        let wish = self.wish(table, Form::Json, true);
        if let Some(obstacle) = copy.obstacle_to_mapping() {
            return Ok(Err(obstacle.to_owned()));
        }
        if let Err(error) = copy.table.spoken_as(wish.version) {
            return Ok(Err(error.detail));
        }
        drop(view);
        self.renew_if_due();
        self.first_asked.notify_one();
        let replica = self.local.replica.clone();
        let making = move || {
            replica.store().tend_mapped_files(std::slice::from_ref(&wish));
            replica.mapping_wanted.notify_one();
            replica.store().mapped_file(&wish.table)
        };
        self.local.replica.scan(making).await
    }

    /// Never returns.
    pub async fn keep_tending(&self) {
        let mut upkeep = Upkeep::Never;
        loop {
            let wanted = self.local.replica.mapping_wanted.notified();
            match upkeep {
                Upkeep::AtOnce => {}
                Upkeep::At(time) => drop(tokio::time::timeout_at(time, wanted).await),
                Upkeep::Never => wanted.await,
            }
            let wishes = std::mem::take(&mut *self.wishes.lock());
            upkeep = self.local.replica.in_background(move |store| store.tend_mapped_files(&wishes)).await;
        }
    }

    /// Never returns. It runs on the thread of the data path, so leases end when that hangs.
    pub async fn keep_renewing(&self, is_serving: impl Fn() -> bool) {
        self.first_asked.notified().await;
        loop {
            tokio::time::sleep(self.until_renewal()).await;
            if is_serving() {
                self.renew_if_due();
            }
        }
    }

    fn since_boot(&self) -> u64 {
        self.local.environment().time.since_boot().as_millis() as u64
    }

    fn renew_if_due(&self) {
        let mut last = self.last_renewal.lock();
        let now = Renewal { since_boot: self.since_boot(), store_time: self.local.clock.now() };
        let is_due = last.is_none_or(|last| now.since_boot >= last.since_boot + RENEWAL_MS);
        let lease = Lease { until: now.since_boot + LEASE_MS, horizon: now.store_time + LEASE_MS + HORIZON_MARGIN_MS };
        // Waiting for a large commit would hold up all callers.
        if is_due && self.local.replica.store().try_leasing_mapped_files(lease) {
            *last = Some(now);
        }
        self.local.replica.tend_mapping_if_needed();
    }

    /// A turn that was missed is made up for soon.
    fn until_renewal(&self) -> Duration {
        let due = self.last_renewal.lock().map_or(0, |last| last.since_boot + RENEWAL_MS);
        Duration::from_millis(due.saturating_sub(self.since_boot()).clamp(RETRY_MS, RENEWAL_MS))
    }

    /// Has the store clock follow the leader's `time`, without breaking what a lease has promised.
    pub fn follow_clock(&self, time: u64) {
        let mut last = self.last_renewal.lock();
        let expected = |last: Renewal| last.store_time + self.since_boot().saturating_sub(last.since_boot);
        if last.take_if(|last| time > expected(*last) + TOLERATED_JUMP_MS).is_some() {
            self.retire_all();
        }
        self.local.clock.follow(time);
    }

    /// No file is read from now until the next renewal.
    pub fn revoke(&self) {
        if self.last_renewal.lock().take().is_some() {
            self.retire_all();
        }
    }

    fn retire_all(&self) {
        self.local.replica.store().retire_mapped_files();
        self.local.replica.tend_mapping_if_needed();
    }

    pub async fn close(&self) {
        self.local.replica.in_background(Store::remove_mapped_files).await;
    }
}
