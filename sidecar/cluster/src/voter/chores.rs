//! The commands that a leader proposes of its own accord: expiring rows, building indexes, settling splits, forgetting.
//!
//! What is due follows from the replicated state and the store's time alone, so a change of leader delays nothing. One
//! small step is in the log at a time, and apps' writes go between the steps.

use std::time::Duration;

use anyhow::Result;
use podtable_environment::Instant;
use podtable_model::wire::{Batch, Nothing, Witness, command};
use podtable_store::View;
use podtable_store::machine::chores;
use podtable_store::splits::records;

use super::Voter;

const IDLE_PAUSE: Duration = Duration::from_millis(100);
const FORGET_INTERVAL: Duration = Duration::from_secs(2);
/// A split's islands are taken to have arrived when none has sent anything for this long.
const QUIET_MS: u64 = 2_000;
const STEP_WAIT: Duration = Duration::from_secs(5);

impl Voter {
    /// Whether it went through.
    pub(super) async fn propose_own(&self, chore: command::Kind) -> bool {
        self.propose_in_time(Batch { commands: vec![chore.into()], ..Batch::default() }).await
    }

    async fn propose_in_time(&self, batch: Batch) -> bool {
        let answer = tokio::time::timeout(STEP_WAIT, self.propose(batch)).await;
        matches!(answer, Ok(Ok(answer)) if answer.outcomes.iter().all(|outcome| outcome.error.is_none()))
    }

    fn witnesses(&self, view: &View, now: u64) -> Result<Vec<command::Kind>> {
        let quiet =
            records::all(view)?.into_iter().filter(|split| !split.is_witnessed && split.last_arrival + QUIET_MS <= now);
        let witnesses = quiet.filter_map(|split| Some(Witness { split: split.id, members: self.roster.present()? }));
        Ok(witnesses.map(command::Kind::Witness).collect())
    }

    pub(super) async fn do_chores(&self) -> Result<()> {
        let mut forgot_at = Instant::now();
        let mut forgetting = None;
        loop {
            let mut published = self.group.replica.subscribe();
            let mut chores = Vec::new();
            let mut is_at_rest = true;
            if self.group.raft.is_leader() {
                if self.owes_proposal() {
                    self.propose_in_time(Batch::default()).await;
                }
                let view = self.view();
                let now = self.clock.now();
                if forgetting.is_none() && forgot_at.elapsed() >= FORGET_INTERVAL {
                    forgot_at = Instant::now();
                    forgetting = Some(now);
                }
                let unwitnessed = self.witnesses(&view, now)?;
                is_at_rest = !self.owes_proposal() && records::all(&view)?.iter().all(|split| split.is_witnessed);
                let until = forgetting;
                let finding = move || {
                    let must_forget = until.map_or(Ok(false), |until| chores::has_things_to_forget(&view, until))?;
                    anyhow::Ok((chores::due(&view, now)?, until.filter(|_| must_forget), chores::is_at_rest(&view)))
                };
                let are_tables_at_rest;
                (chores, forgetting, are_tables_at_rest) = self.environment().blocking(finding).await?;
                chores.extend(unwitnessed.into_iter().chain(forgetting.map(|_| command::Kind::Forget(Nothing {}))));
                is_at_rest &= are_tables_at_rest && chores.is_empty();
            }
            let mut progressed = false;
            for chore in chores {
                progressed |= self.propose_own(chore).await;
            }
            if !progressed {
                tokio::time::sleep(IDLE_PAUSE).await;
            }
            // A new leader commits an entry of its own, which also ends this.
            if is_at_rest {
                tokio::time::timeout(FORGET_INTERVAL, published.changed()).await.ok();
            }
        }
    }
}
