//! One command in progress: its effects so far, and how to take them back if it is refused.
//!
//! All that commands do to tables goes through an [`Execution`]. It gives the command one revision, weighs what it touches, and
//! records each effect for the feed. A command takes effect whole or not at all.

pub(crate) mod bags;
pub(crate) mod definitions;
pub(crate) mod idempotency;
pub(crate) mod rows;
pub(crate) mod uniqueness;

use std::sync::Arc;

use bytes::Bytes;
use podtable_environment::Instant;
use podtable_model::wire::{Change, Effect, Mark, OpResult, Outcome, Record, RowChange, Settled, Stats, effect};
use podtable_model::{Table, limits, stamp_at};
use prost::Message;
use smallvec::SmallVec;

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::tables::allowance::Allowance;
use crate::tables::bags::without_identity;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// Of rows that are written, replaced and read. That is about a millisecond of work.
const BRIEF_WEIGHT: usize = 256 << 10;

/// What a command's proposal says besides the command.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sender<'a> {
    pub member: &'a str,
    pub disk_full: bool,
}

pub(crate) struct Execution<'a, 'b> {
    pub draft: &'a mut Draft<'b>,
    /// The revision that the command gets if it succeeds.
    pub revision: u64,
    pub disk_full: bool,
    /// What the rows that it writes and deletes are marked with.
    pub mark: Mark,

    pub effects: Vec<Effect>,
    /// Bytes written, replaced and read so far.
    pub weight: usize,
    pub allowance: Allowance,
    /// Of the tables that it has touched, which are nearly always one or two.
    stats_before: SmallVec<[(Arc<Table>, Stats); 1]>,
}

impl<'a, 'b> Execution<'a, 'b> {
    pub fn attempt(
        draft: &'a mut Draft<'b>,
        sender: Sender,
        run: impl FnOnce(&mut Execution) -> Result<Vec<OpResult>, Failure>,
    ) -> Result<Outcome, Fault> {
        let revision = draft.view.revision() + 1;
        draft.sample_before(revision);
        let mut execution = Execution {
            revision,
            disk_full: sender.disk_full,
            mark: Mark { stamp: stamp_at(draft.view.time()), member: sender.member.to_owned(), ..Mark::default() },
            effects: std::mem::take(&mut draft.spare_effects),
            weight: 0,
            allowance: Allowance::TRANSACTION,
            stats_before: SmallVec::new(),
            draft,
        };
        match run(&mut execution) {
            Ok(results) => {
                let Execution { draft, effects, weight, revision, .. } = execution;
                let mut change = Change { revision, effects };
                draft.changes.add(&change, weight);
                change.effects.clear();
                draft.spare_effects = change.effects;
                draft.weight += weight;
                draft.view.head.revision = revision;
                Ok(Outcome { revision, error: None, results })
            }
            Err(Failure::Refused(error)) => {
                execution.draft.unweighed += execution.weight;
                execution.undo()?;
                Ok(Outcome { revision: revision - 1, error: Some(error), results: Vec::new() })
            }
            Err(Failure::Fault(fault)) => Err(fault),
        }
    }

    fn undo(self) -> Result<(), Fault> {
        for effect in self.effects.into_iter().rev() {
            if let Some(effect::Kind::Row(mut change)) = effect.kind {
                std::mem::swap(&mut change.before, &mut change.after);
                std::mem::swap(&mut change.bag_before, &mut change.bag_after);
                self.draft.writer(&effect.table)?.change_row(&change);
            }
        }
        for (table, stats) in self.stats_before {
            self.draft.writer(&table.name)?.copy.stats = stats;
        }
        Ok(())
    }

    pub fn view(&self) -> &View {
        &self.draft.view
    }

    pub fn now(&self) -> u64 {
        self.view().time()
    }

    pub fn table(&self, name: &str) -> Result<Arc<Table>, Failure> {
        Ok(self.view().table(name)?.table.clone())
    }

    /// Comes before work on so many bytes.
    pub fn stay_brief(&self, bytes: usize) -> Result<(), Fault> {
        let Some(deadline) = self.draft.brief_until else { return Ok(()) };
        let weight = self.draft.weight + self.draft.unweighed + self.weight + bytes;
        // Few rows can take long too, if they have to be read from a slow disk.
        let is_too_much = weight > BRIEF_WEIGHT || Instant::now() >= deadline;
        if is_too_much { Err(Fault::NotBrief) } else { Ok(()) }
    }

    pub fn weigh(&mut self, bytes: usize) -> Result<(), Failure> {
        self.stay_brief(bytes)?;
        self.weight += bytes;
        Ok(limits::check(
            "the transaction, with its index entries and the rows that it replaces and reads,",
            self.weight,
            limits::TRANSACTION_BYTES,
            "bytes",
        )?)
    }

    /// For the figures that only voters keep. They are put back if the command is refused.
    pub fn stats_mut(&mut self, table: &str) -> Result<&mut Stats, Failure> {
        self.view().table(table)?;
        let copy = self.draft.writer(table)?.copy;
        if !self.stats_before.iter().rev().any(|(known, _)| known.name == table) {
            self.stats_before.push((copy.table.clone(), copy.stats));
        }
        Ok(&mut copy.stats)
    }

    /// Only row changes can be undone, so a command must not be refused after an effect of another kind.
    pub fn cause(&mut self, table: &str, kind: effect::Kind) -> Result<(), Failure> {
        self.stats_mut(table)?.modified = self.revision;
        self.apply(Effect { table: table.to_owned(), kind: Some(kind) })
    }

    /// Tells every holder of the origin's intents. It cannot be undone, and is not refused.
    pub fn announce(&mut self, settled: Settled) -> Result<(), Fault> {
        let effect = Effect { table: String::new(), kind: Some(effect::Kind::Settled(settled)) };
        self.draft.apply_effect(&effect)?;
        self.effects.push(effect);
        Ok(())
    }

    /// A row's stamp never goes back.
    pub fn mark_over(&self, replaced: Option<&Record>) -> Mark {
        let floor = replaced.and_then(|row| row.mark.as_ref()).map_or(0, |mark| mark.stamp + 1);
        Mark { stamp: self.mark.stamp.max(floor), ..self.mark.clone() }
    }

    fn apply(&mut self, effect: Effect) -> Result<(), Failure> {
        self.weigh(effect.encoded_len())?;
        let is_row = matches!(effect.kind, Some(effect::Kind::Row(_)));
        let before = self.view().disk.key_bytes();
        self.draft.apply_effect(&effect)?;
        self.effects.push(effect);
        // With many long indexes, a row's entries outweigh the row.
        self.weigh(if is_row { self.view().disk.key_bytes() - before } else { 0 })
    }

    /// Replaces the row stored under `key`. A row that had expired goes as expired, whatever replaces it.
    pub fn change_row(
        &mut self,
        table: &Table,
        key: Bytes,
        mut before: Option<Record>,
        after: Option<Record>,
    ) -> Result<(), Failure> {
        if let Some(expired) = before.take_if(|before| !before.is_live_at(self.now())) {
            self.replace(
                table,
                RowChange { key: key.clone(), before: Some(expired), expired: true, ..RowChange::default() },
            )?;
        }
        if before.is_some() || after.is_some() {
            self.replace(table, RowChange { key, before, after, ..RowChange::default() })?;
        }
        Ok(())
    }

    pub fn replace(&mut self, table: &Table, mut change: RowChange) -> Result<(), Failure> {
        if table.schema.is_bag() {
            let view = self.view();
            let key = without_identity(&change.key);
            let copy = view.table(&table.name)?;
            let own = layout::row(&change.key);
            let siblings = Span::prefixed(layout::row(key));
            // Upwards first: a key's rows are deleted in order, and RocksDB would step over all that are already gone.
            let has_any = |span: Span| view.scan(copy, &span, false).next().is_some();
            let stays = change.after.is_some() || has_any(siblings.clone().above(&own)) || has_any(siblings.below(own));
            change.bag_before = view.bag_revision(copy, key)?;
            change.bag_after = match () {
                () if change.converted => change.bag_before,
                () if stays => self.revision,
                () => 0,
            };
        }
        self.cause(&table.name, effect::Kind::Row(change))
    }
}
