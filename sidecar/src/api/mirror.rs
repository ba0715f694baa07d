//! A watch that keeps a copy in an app's process. It tells the app how far that copy has got, and whether this pod is in touch.
//!
//! A mark is a reading of the machine's monotonic clock, so marks keep their order when the sidecar restarts.

use std::time::Duration;

use futures::FutureExt;
use podtable_cluster::Horizon;
use podtable_model::{Code, Result};
use rustix::time::{ClockId, clock_gettime};
use serde_json::json;
use tokio::sync::watch;
use tokio::time::Instant;
use warp::reply::Response;

use super::call::Call;
use super::event_stream::Source;
use super::watch::Watching;
use super::{Api, events, reply};

const REPORT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Mirror {
    watching: Watching,
    /// The latest mark that has been asked for.
    asked: watch::Receiver<u64>,
    /// The mark to report once the watch has got so far.
    pending: Option<(u64, Horizon)>,
    reported: u64,
    due: Instant,
}

fn mark() -> u64 {
    let now = clock_gettime(ClockId::Monotonic);
    (now.tv_sec * 1_000_000 + now.tv_nsec / 1_000).cast_unsigned()
}

impl Api {
    pub(super) fn mirror(&self, watching: Watching) -> Mirror {
        Mirror { watching, asked: self.marks.subscribe(), pending: None, reported: 0, due: Instant::now() }
    }

    pub(super) async fn sync(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        if self.definition(table, call).await?.schema.is_bag() {
            return Err(Code::Malformed.because("a Bag cannot be cached, since a key has many rows"));
        }
        let mark = mark() + 1;
        self.marks.send_modify(|asked| *asked = mark.max(*asked));
        Ok(reply::json(json!({"mark": mark}).to_string()))
    }
}

impl Source for Mirror {
    async fn wait(&self) -> bool {
        let mut asked = self.asked.clone();
        tokio::select! {
            biased;
            is_local = self.watching.wait() => is_local,
            _ = tokio::time::timeout_at(self.due, asked.wait_for(|asked| *asked > self.reported)) => true,
        }
    }

    async fn take(&mut self) -> Result<Vec<u8>> {
        // Unconstrained, or a task that has used up its turn would seem to have nothing to wait for.
        let has_more = |watching: &Watching| tokio::task::unconstrained(watching.wait()).now_or_never().is_some();
        let mut text = if has_more(&self.watching) { self.watching.take().await? } else { Vec::new() };
        if *self.asked.borrow() > self.reported || Instant::now() >= self.due {
            self.pending.get_or_insert_with(|| (mark(), self.watching.watch.horizon()));
        }
        let is_reached =
            |(_, horizon): &mut (u64, Horizon)| self.watching.watch.has_passed(*horizon) || !has_more(&self.watching);
        if let Some((now, _)) = self.pending.take_if(is_reached) {
            let stale = self.watching.follower.staleness().map(|age| age.as_secs());
            text.extend(events::event(
                "progress",
                None,
                &[json!({"mark": now, "staleSeconds": stale}).to_string().as_bytes()],
            ));
            (self.reported, self.due) = (now, Instant::now() + REPORT_INTERVAL);
        }
        Ok(text)
    }

    fn resume_point(&self) -> Option<u64> {
        None
    }
}
