//! A store for async code: edits run off the runtime's threads, and readers can wait for a revision.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Environment;
use podtable_model::wire::{Answer, Read, read};
use podtable_model::{Code, Error, Storage};
use podtable_store::{Budget, Draft, Fault, Headroom, Store, TableCopy, View, reads};
use rand::Rng;
use tokio::sync::{Notify, Semaphore, watch};

use super::inline::Inline;

/// Scans beyond these wait their turn, which leaves threads and cores for point reads.
const SCANS_AT_ONCE: usize = 4;
const DISK_READS_AT_ONCE: usize = 32;
/// Under a millisecond of work.
pub const BRIEF_BYTES: usize = 32 << 10;
/// Tokio gives a task 128 units a turn, so a run of brief edits lets others go on after 64 KiB.
const BYTES_PER_UNIT: usize = 512;
const SLOW_EDIT: Duration = Duration::from_millis(50);
const SLOW_GET: Duration = Duration::from_millis(10);
/// A buffer that is not full is written back after this long, so that the space of deleted rows comes back.
const WRITE_BACK_DELAY: Duration = Duration::from_secs(2);
pub const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// How long a read waits for its turn, or for a revision.
pub const READ_WAIT: Duration = Duration::from_secs(5);

pub struct Replica {
    store: Store,
    published: watch::Sender<u64>,
    awaited: watch::Sender<u64>,
    buffer_filled: Notify,
    /// There is work to do on a sidecar's mapped files.
    pub mapping_wanted: Notify,
    scans: Arc<Semaphore>,
    disk_reads: Arc<Semaphore>,
    inline_edits: Inline,
    /// Gets of several rows, or of one that may be stored in another version than the one that is asked for.
    inline_gets: Inline,
    /// The first sign that the copy is wrong, until its owner has dealt with it.
    pub damage: Mutex<Option<String>>,
    has_met_the_unknown: AtomicBool,
}

impl Replica {
    pub fn new(store: Store) -> Arc<Replica> {
        let published = watch::Sender::new(store.view().revision());
        let [scans, disk_reads] = [SCANS_AT_ONCE, DISK_READS_AT_ONCE].map(|permits| Arc::new(Semaphore::new(permits)));
        Arc::new(Replica {
            store,
            published,
            awaited: watch::Sender::new(0),
            buffer_filled: Notify::new(),
            mapping_wanted: Notify::new(),
            scans,
            disk_reads,
            inline_edits: Inline::new(SLOW_EDIT),
            inline_gets: Inline::new(SLOW_GET),
            damage: Mutex::default(),
            has_met_the_unknown: AtomicBool::new(false),
        })
    }

    pub fn view(&self) -> Arc<View> {
        self.store.view()
    }

    /// Not for edits, of which nobody would be told.
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn budget(&self) -> &Budget {
        self.store.budget()
    }

    pub fn environment(&self) -> &Environment {
        self.store.environment()
    }

    pub fn note(&self, fault: &Fault) {
        if fault.is_damage() {
            self.damage.lock().get_or_insert_with(|| fault.to_string());
        }
        self.has_met_the_unknown.fetch_or(matches!(fault, Fault::Unknown(_)), Ordering::Relaxed);
    }

    /// Whether it has been stopped by something of a later release, which is no fault of its files.
    pub fn has_met_the_unknown(&self) -> bool {
        self.has_met_the_unknown.load(Ordering::Relaxed)
    }

    pub fn headroom(&self) -> Headroom {
        self.store.headroom()
    }

    /// Whether anything was worth sweeping.
    pub async fn sweep(self: &Arc<Self>, is_full: bool) -> bool {
        self.in_background(move |store| store.sweep(is_full)).await
    }

    pub async fn sweep_everything(self: &Arc<Self>) {
        self.in_background(Store::sweep_everything).await;
    }

    pub async fn stop_compacting(self: &Arc<Self>) {
        self.in_background(Store::stop_compacting).await;
    }

    /// For work that changes no row.
    pub async fn in_background<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let replica = self.clone();
        self.environment().blocking(move || work(&replica.store)).await
    }

    /// Never returns. What it finds is left in [`Replica::damage`].
    pub async fn keep_scrubbing(self: &Arc<Self>, interval: Duration) {
        loop {
            tokio::time::sleep(interval.mul_f64(self.environment().random().random_range(0.8..1.2))).await;
            if let Err(fault) = self.with_store(Store::scrub).await {
                tracing::error!(%fault, "scrubbing has found a fault");
            }
        }
    }

    /// For a voter. Ends only with a fault.
    pub async fn keep_writing_back(self: &Arc<Self>) -> Result<(), Fault> {
        while self.subscribe().wait_for(|_| self.view().buffered_bytes() > 0).await.is_ok() {
            let filled = self.buffer_filled.notified();
            if !self.store.is_buffer_full() {
                tokio::time::timeout(WRITE_BACK_DELAY, filled).await.ok();
            }
            self.in_background(Store::seal_buffer).await;
            self.with_store(Store::write_sealed_buffer).await?;
        }
        Ok(())
    }

    pub async fn trim_history(self: &Arc<Self>, keep_bytes: u64) -> Result<(), Fault> {
        if !self.store.has_history_beyond(keep_bytes) {
            return Ok(());
        }
        self.with_store(move |store| store.trim_history(keep_bytes)).await
    }

    /// Wakes for every new view.
    pub fn subscribe(&self) -> watch::Receiver<u64> {
        self.published.subscribe()
    }

    /// Runs `work`, which may block, and then wakes those who wait for a new view.
    pub async fn with_store<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Store) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let replica = self.clone();
        self.environment().blocking(move || replica.work_on(work)).await
    }

    /// For an edit that takes time in proportion to its `bytes`. A little of that is done on the spot and in place, which costs less
    /// than waking another thread and being woken by it.
    pub async fn edit<T: Send + 'static>(
        self: &Arc<Self>,
        bytes: usize,
        edit: impl FnOnce(&mut Draft) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        if bytes > BRIEF_BYTES || !self.inline_edits.is_allowed() {
            return self.with_store(|store| store.edit(edit)).await;
        }
        for _ in 0..=bytes / BYTES_PER_UNIT {
            tokio::task::coop::consume_budget().await;
        }
        if !self.store.takes_writes_at_once() {
            return self.with_store(|store| store.edit(edit)).await;
        }
        self.inline_edits.run(|| self.work_on(|store| store.edit_in_place(SLOW_EDIT, edit)))
    }

    fn work_on<T>(&self, work: impl FnOnce(&Store) -> Result<T, Fault>) -> Result<T, Fault> {
        let before = self.store.views_published();
        let output = work(&self.store).inspect_err(|fault| self.note(fault));
        if before != self.store.views_published() {
            self.published.send_modify(|revision| *revision = self.view().revision());
        }
        if self.store.is_buffer_full() {
            self.buffer_filled.notify_waiters();
        }
        self.request_mapping_if_needed();
        output
    }

    pub fn request_mapping_if_needed(&self) {
        if self.store.mapped_files_need_maintenance() {
            self.mapping_wanted.notify_one();
        }
    }

    /// The highest that [`Replica::reach`] has had to wait for.
    pub fn awaited_revision(&self) -> watch::Receiver<u64> {
        self.awaited.subscribe()
    }

    /// A view at `revision` or later.
    pub async fn reach(&self, revision: u64) -> Result<Arc<View>, Error> {
        let view = self.view();
        if view.revision() >= revision {
            return Ok(view);
        }
        self.awaited.send_if_modified(|awaited| std::mem::replace(awaited, revision.max(*awaited)) < revision);
        let mut published = self.subscribe();
        let reached = tokio::time::timeout(READ_WAIT, published.wait_for(|reached| *reached >= revision)).await.is_ok();
        let view = self.view();
        if !reached {
            // An app may ask for one that is never going to come.
            self.awaited.send_replace(0);
            let detail =
                format!("this copy is at revision {}, and has not reached {revision} in time", view.revision());
            return Err(Code::Unavailable.because(detail));
        }
        Ok(view)
    }

    /// Runs work whose cost a user chooses, in its turn.
    pub async fn scan<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
        self.in_turn(&self.scans, work).await
    }

    pub async fn read(&self, view: Arc<View>, read: Read, now: u64) -> Result<Answer, Error> {
        let is_at_hand =
            |copy: &TableCopy| copy.storage().is_some_and(Storage::in_memory) && !copy.table.schema.is_bag();
        let at_hand = view.table(&read.table).ok().filter(|copy| is_at_hand(copy));
        let answer = match (&read.kind, at_hand) {
            (Some(read::Kind::Query(_) | read::Kind::Plan(_) | read::Kind::DryRun(_)), _) => {
                self.scan(move || reads::answer(&view, &read, now)).await?
            }
            (Some(read::Kind::GetMany(keys)), Some(copy))
                if copy.table.needs_no_migration(read.version)
                    && is_brief(copy, keys.encoded.len())
                    && self.inline_gets.is_allowed() =>
            {
                self.inline_gets.run(|| reads::answer(&view, &read, now))
            }
            (Some(read::Kind::GetMany(_)), _) => self.scan(move || reads::answer(&view, &read, now)).await?,
            (Some(read::Kind::Get(_)), Some(copy)) if copy.table.needs_no_migration(read.version) => {
                reads::answer(&view, &read, now)
            }
            (Some(read::Kind::Get(_)), Some(_)) if self.inline_gets.is_allowed() => {
                self.inline_gets.run(|| reads::answer(&view, &read, now))
            }
            _ => self.in_turn(&self.disk_reads, move || reads::answer(&view, &read, now)).await?,
        };
        answer.map_err(|fault| {
            tracing::error!(%fault, "a read failed");
            self.note(&fault);
            Code::Internal.because(fault.to_string())
        })
    }

    async fn in_turn<T: Send + 'static>(
        &self,
        turns: &Arc<Semaphore>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let turn = tokio::time::timeout(READ_WAIT, turns.clone().acquire_owned()).await;
        let turn = turn.map_err(|_| Code::Overloaded.because("too many reads are waiting their turn"))?;
        // The turn lasts until the caller has the result, so that large answers cannot pile up on their way to it.
        Ok(self.environment().blocking(move || (work(), turn)).await.0)
    }
}

/// Whether reading so many of the table's rows is, going by their average size.
fn is_brief(copy: &TableCopy, rows: usize) -> bool {
    copy.stats.usual_row_bytes().saturating_mul(rows as u64) <= BRIEF_BYTES as u64
}
