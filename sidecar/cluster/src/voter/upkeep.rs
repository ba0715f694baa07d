//! A voter's background work: following Raft's state, and keeping the log and the history bounded.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use openraft::async_runtime::WatchReceiver;
use podtable_rpc::wire::Pulse;

use super::Voter;
use super::group::{confirmed_as_leader, responsive_members};
use crate::raft::Metrics;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);
const TIDY_INTERVAL: Duration = Duration::from_millis(500);
/// While there are writes. The reserve must hold what they add in this time.
const BUSY_TIDY_INTERVAL: Duration = Duration::from_millis(100);
/// The log may grow to this many times its usual size while a member that is catching up still needs it.
const LOG_STRETCH: u64 = 16;
const CATCHING_UP_WITHIN: Duration = Duration::from_secs(10);

impl Voter {
    /// Ends when Raft does.
    pub(super) async fn watch_raft(&self) -> Result<()> {
        let mut roles = self.group.raft.server_metrics();
        let mut is_fenced = false;
        loop {
            if let Some(later) = self.dialer.epoch.superseded_by().filter(|_| !is_fenced) {
                is_fenced = true;
                self.fence(later)?;
            }
            self.group
                .inspect(|metrics| {
                    self.take_note(metrics);
                    metrics.running_state.clone()
                })
                .context("Raft has stopped")?;
            ensure!(self.group.replica.damage.lock().is_none(), "the copy is damaged");
            // Timing out is the usual case. A change of leader cuts the wait short.
            if let Ok(changed) = tokio::time::timeout(WATCH_INTERVAL, roles.changed()).await {
                if changed.is_err() {
                    // The answer to any request has the cause.
                    self.group.raft.is_initialized().await.context("Raft has stopped")?;
                }
                changed.context("Raft has stopped")?;
            }
        }
    }

    fn fence(&self, later: u64) -> Result<()> {
        tracing::warn!(epoch = later, "the store has been founded anew, so this voter is fenced");
        self.group.raft.runtime_config().elect(false);
        self.group.raft.runtime_config().heartbeat(false);
        Ok(self.identity.update(|identity| identity.superseded_by = Some(later))?)
    }

    fn take_note(&self, metrics: &Metrics) {
        if let Some(age) = confirmed_as_leader(metrics).filter(|_| self.dialer.epoch.superseded_by().is_none()) {
            self.clock.lead(self.group.replica.view().time());
            // Nobody is to count as current, and so as verified, before the gap is in the log.
            // Nor before an entry of this term is committed, since only then is it known what the last leader had committed.
            let knows_commits = metrics.local_committed.is_some_and(|id| id.leader_id.term == metrics.current_term);
            if knows_commits && !self.owes_gap(metrics.current_term) {
                self.group.contact.hear(metrics.local_committed.map(|id| id.index), age);
            }
        }
        self.group.contact.applied(metrics.last_applied.map(|id| id.index));

        let membership = metrics.membership_config.membership();
        let address = |id: u64| membership.get_node(&id).map(|node| node.addr.clone());
        let leader = metrics.current_leader.and_then(address);
        let news = Pulse { leader, voters: membership.voter_ids().filter_map(address).collect(), ..Pulse::default() };
        if *self.group.news.borrow() != news {
            tracing::info!(
                leader = news.leader,
                voters = news.voters.len(),
                term = metrics.current_term,
                "the store changed"
            );
            self.group.news.send_replace(news);
        }
    }

    pub(super) async fn keep_tidy(self: &Arc<Self>) -> Result<()> {
        loop {
            let mut published = self.group.replica.subscribe();
            let voter = self.clone();
            self.environment().blocking(move || voter.take_stock().and_then(|()| voter.save_clock())).await?;
            self.group.replica.trim_history(self.config.history_bytes).await?;
            self.compact_log().await?;
            tokio::time::sleep(BUSY_TIDY_INTERVAL).await;
            if !self.is_disk_full() {
                tokio::time::timeout(TIDY_INTERVAL - BUSY_TIDY_INTERVAL, published.changed()).await.ok();
            }
        }
    }

    fn save_clock(&self) -> Result<()> {
        self.clock
            .save()
            .or_else(|error| if self.is_disk_full() { Ok(()) } else { Err(error) })
            .context("cannot save the clock")
    }

    async fn compact_log(&self) -> Result<()> {
        let (bytes, cut) = {
            let size = self.group.log.size();
            (size.bytes(), size.cut_keeping(self.config.history_bytes))
        };
        let (slowest, durable) = self.group.inspect(|metrics| {
            let slowest = responsive_members(metrics, CATCHING_UP_WITHIN).into_iter().map(|(_, matched)| matched).min();
            (slowest, metrics.snapshot.map(|id| id.index))
        });
        // Purging what a member needs after its snapshot would send it back for another, perhaps for ever.
        let cut = match slowest {
            Some(matched) if bytes < LOG_STRETCH * self.config.history_bytes && !self.is_disk_full() => {
                cut.min(matched)
            }
            _ => cut,
        };
        let Some(cut) = cut.filter(|_| bytes > 2 * self.config.history_bytes) else { return Ok(()) };
        if durable < Some(cut) {
            self.group.raft.trigger().snapshot().await?;
        } else {
            self.group.raft.trigger().purge_log(cut).await?;
        }
        Ok(())
    }
}
