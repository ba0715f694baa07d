//! Sends the outbox to the leader, oldest first, one command at a time. The feed is what empties it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::wire::{Intent, Settle, command};
use podtable_model::{Code, Error, FlushMode, Table};
use prost::Message;
use tokio::sync::Notify;

use super::batcher::Batcher;
use super::connectivity::Connectivity;
use super::local::Local;
use super::waiters::Waiters;

/// A run ends with the intent that takes it past either of these.
const RUN_INTENTS: usize = 2_048;
const RUN_BYTES: usize = 1 << 20;
const RETRY_PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Schedule {
    due: Mutex<Option<Instant>>,
    moved: Notify,
}

impl Schedule {
    fn by(&self, moment: Instant) {
        let mut due = self.due.lock();
        if due.is_none_or(|due| moment < due) {
            *due = Some(moment);
            self.moved.notify_one();
        }
    }

    async fn wait(&self) {
        while self.due.lock().take_if(|due| *due <= Instant::now()).is_none() {
            let due = *self.due.lock();
            match due {
                Some(due) => drop(tokio::time::timeout_at(due, self.moved.notified()).await),
                None => self.moved.notified().await,
            }
        }
    }
}

/// As many of the first `intents` as belong in one message.
pub fn run_of<'a>(intents: &mut impl Iterator<Item = &'a Intent>) -> Vec<Intent> {
    let mut run = Vec::new();
    let mut bytes = 0;
    while run.len() < RUN_INTENTS
        && bytes < RUN_BYTES
        && let Some(intent) = intents.next()
    {
        bytes += intent.encoded_len();
        run.push(intent.clone());
    }
    run
}

pub struct Drain {
    local: Arc<Local>,
    connectivity: Arc<Connectivity>,
    batcher: Arc<Batcher>,
    waiters: Arc<Waiters>,
    schedule: Schedule,
}

impl Drain {
    pub fn new(
        local: Arc<Local>,
        connectivity: Arc<Connectivity>,
        batcher: Arc<Batcher>,
        waiters: Arc<Waiters>,
    ) -> Drain {
        Drain { local, connectivity, batcher, waiters, schedule: Schedule::default() }
    }

    pub fn start_now(&self) {
        self.schedule.by(Instant::now());
    }

    pub fn schedule_for(&self, table: &Table) {
        let flush = &table.schema.flush;
        let may_wait =
            flush.mode == FlushMode::Buffered && self.local.view().outbox().count_for(&table.name) < flush.max_writes();
        self.schedule.by(Instant::now() + if may_wait { flush.interval() } else { Duration::ZERO });
    }

    /// Returns once all that is in the outbox now has been settled, and this pod's copy shows that.
    pub async fn finish(&self, wait: Duration) -> Result<(), Error> {
        let ends = self.local.view().outbox().ends();
        let mut published = self.local.replica.subscribe();
        self.start_now();
        let drained = published.wait_for(|_| !self.local.view().outbox().has_any_of(&ends));
        tokio::time::timeout(wait, drained).await.map(drop).map_err(|_| {
            let cause = if self.connectivity.is_cut_off() {
                "no majority of voters can be reached"
            } else {
                "the store is slow to take them"
            };
            Code::Unavailable.because(format!(
                "{} of this pod's writes are not committed yet: {cause}",
                self.local.view().outbox().len()
            ))
        })
    }

    /// For what must come after this pod's earlier writes to `tables`.
    pub async fn finish_for<'a>(&self, mut tables: impl Iterator<Item = &'a str>, wait: Duration) -> Result<(), Error> {
        let view = self.local.view();
        if view.outbox().is_empty() || !tables.any(|table| view.outbox().count_for(table) > 0) {
            return Ok(());
        }
        drop(view);
        // Boxed, since every write and read carries this future, and few get here.
        Box::pin(self.finish(wait)).await
    }

    /// Never returns.
    pub async fn run(&self) {
        let mut complaint = None;
        loop {
            self.schedule.wait().await;
            let ends = self.local.view().outbox().ends();
            while self.local.view().outbox().has_any_of(&ends) && !self.connectivity.is_cut_off() {
                let failure = self.send_run().await.err();
                if let Some(error) = &failure {
                    if complaint != Some(error.code()) {
                        tracing::warn!(%error, "cannot send the outbox");
                    }
                    tokio::time::sleep(RETRY_PAUSE).await;
                }
                complaint = failure.map(|error| error.code());
            }
        }
    }

    async fn send_run(&self) -> Result<(), Error> {
        // Before the cuts are read: an absence that ends in between is then noticed by the delay.
        let sent_at = self.connectivity.last_heard();
        let settle = {
            let view = self.local.view();
            Settle {
                intents: run_of(&mut view.outbox().intents_above(&BTreeMap::new())),
                cuts: view.outbox().cuts(),
                sent_at,
            }
        };
        self.waiters.answer(self.batcher.submit(command::Kind::Settle(settle).into()).await?.results);
        Ok(())
    }
}
