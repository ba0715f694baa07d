//! A watch that keeps a copy in an app's process. It tells the app how far that copy has got, and whether this pod is in touch.
//!
//! A mark is a reading of the machine's monotonic clock, so marks keep their order when the sidecar restarts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use podtable_cluster::{Follower, Horizon, Needs};
use podtable_environment::Instant;
use podtable_model::{Code, Result, Schema};

use serde_json::json;
use tokio::sync::watch;
use warp::reply::Response;

use super::call::Call;
use super::event_stream::Source;
use super::watch::Watching;
use super::{Api, events, reply};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// What a read showed of the rows when a mirror began.
pub struct Shape {
    pub asked_version: u32,
    pub schema: Arc<Schema>,
}

pub struct Mirror {
    watching: Watching,
    shape: Shape,
    /// The latest mark that has been asked for.
    asked: watch::Receiver<u64>,
    /// The mark to report once the watch has got so far.
    pending: Option<(u64, Horizon)>,
    reported: u64,
    due: Instant,
    was_woken_by_changes: AtomicBool,
}

fn mark(follower: &Follower) -> u64 {
    follower.environment().time.since_boot().as_micros() as u64
}

impl Api {
    pub(super) fn mirror(&self, watching: Watching, shape: Shape) -> Mirror {
        Mirror {
            watching,
            shape,
            asked: self.marks.subscribe(),
            pending: None,
            reported: 0,
            due: Instant::now(),
            was_woken_by_changes: false.into(),
        }
    }

    pub(super) async fn sync(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        if self.definition(table, call).await?.schema.is_bag() {
            return Err(Code::Malformed.because("a Bag cannot be cached, since a key has many rows"));
        }
        let mark = mark(&self.follower) + 1;
        self.marks.send_modify(|asked| *asked = mark.max(*asked));
        Ok(reply::json(json!({"mark": mark}).to_string()))
    }
}

impl Mirror {
    /// A rollout, or a new field's default, changes every row that a read shows without any event.
    fn require_same_shape(&self) -> Result<()> {
        let table =
            self.watching.follower.view().table(&self.watching.table)?.table.spoken_as(self.shape.asked_version)?;
        let now = &table.schema;
        let then = &self.shape.schema;
        if Arc::ptr_eq(now, then) || (now.version, &now.fields) == (then.version, &then.fields) {
            return Ok(());
        }
        Err(Code::HistoryGone.because("the table's rows have a new shape; read them again"))
    }
}

impl Source for Mirror {
    async fn wait(&self) -> Needs {
        let mut asked = self.asked.clone();
        let needs = tokio::select! {
            biased;
            needs = self.watching.wait() => Some(needs),
            _ = tokio::time::timeout_at(self.due, asked.wait_for(|asked| *asked > self.reported)) => None,
        };
        self.was_woken_by_changes.store(needs.is_some(), Ordering::Relaxed);
        needs.unwrap_or_default()
    }

    async fn take(&mut self) -> Result<Vec<u8>> {
        // Only what was there when it was woken, since only for that has it been given a turn and memory.
        let mut text =
            if self.was_woken_by_changes.load(Ordering::Relaxed) { self.watching.take().await? } else { Vec::new() };
        self.watching.watch.skip_ahead();
        if *self.asked.borrow() > self.reported || Instant::now() >= self.due {
            self.pending.get_or_insert_with(|| (mark(&self.watching.follower), self.watching.watch.horizon()));
        }
        self.require_same_shape()?;
        if let Some((now, _)) = self.pending.take_if(|(_, horizon)| self.watching.watch.has_passed(*horizon)) {
            let stale = self.watching.follower.staleness().map(|age| age.as_secs());
            text.extend(events::event(
                "progress",
                None,
                &[json!({"mark": now, "staleSeconds": stale}).to_string().as_bytes()],
            ));
            self.reported = now;
            self.due = Instant::now() + REPORT_INTERVAL;
        }
        Ok(text)
    }

    fn resume_point(&mut self) -> Option<u64> {
        None
    }
}
