//! The state machine: what each command does. It reads no clock and nothing else that voters could disagree on.
//!
//! What a command does in a store version never changes, since older voters apply it too, and old logs are replayed. A
//! proposal that this release cannot read in full is a [`Fault`], which stops the voter.

pub(crate) mod expiry;
pub(crate) mod gaps;
pub(crate) mod sessions;
pub(crate) mod write;

use podtable_model::wire::{
    Batch, Command, DefineTable, Nothing, OpResult, Outcome, Outcomes, Proposal, command, effect, op,
};
use podtable_model::{Code, Definition, Dialect, Error, Purpose, Schema, SplitTable, StoreVersion, parse_json};
use prost::Message;

use self::write::refuse_built_in;
use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::{Execution, Sender};
use crate::tables::copy::TableCopy;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// A small command can weigh much, because its change holds the rows that it replaces. Once a batch weighs this much,
/// the rest of it is refused.
const BATCH_WEIGHT: usize = 16 << 20;
const PLAIN_ROW_BYTES: u64 = 4 << 10;

fn read_in_full(proposal: &Proposal) -> Result<Batch, Fault> {
    let version = StoreVersion::from_wire(proposal.store_version);
    if version > StoreVersion::LATEST {
        return Err(Fault::Unknown(format!("the log is in store version {version}")));
    }
    let batch = Batch::decode(proposal.batch.clone())?;
    // Decoding passes over what it does not know. The leader has encoded the batch itself, so nothing else shortens it.
    if batch.encoded_len() != proposal.batch.len() {
        return Err(Fault::Unknown("the log holds a command, or a field of one".into()));
    }
    Ok(batch)
}

impl Draft<'_> {
    pub fn execute(&mut self, proposal: &Proposal) -> Result<Outcomes, Fault> {
        let batch = read_in_full(proposal)?;
        self.view.head.store_version = self.view.head.store_version.max(proposal.store_version);
        self.skip_doubted_revisions(proposal);
        self.view.head.time = self.view.head.time.max(proposal.time);
        self.once(&batch, |draft| {
            let mut outcomes = Vec::new();
            let full_at = draft.weight + BATCH_WEIGHT;
            for command in &batch.commands {
                let sender = Sender { member: &batch.member, disk_full: proposal.disk_full };
                let run = |draft: &mut Draft| match &command.kind {
                    // These give each write a revision of its own.
                    Some(command::Kind::Settle(settle)) => draft.settle(settle, sender),
                    Some(command::Kind::Resolve(split)) => draft.resolve(*split),
                    Some(command::Kind::AcceptLoss(seen)) => draft.accept_loss(*seen),
                    _ => Execution::attempt(draft, sender, |execution| execution.run(command)),
                };
                let outcome = if draft.weight < full_at {
                    draft.idempotently(command.idempotency.as_ref(), run)?
                } else {
                    let error = Code::Overloaded.because("the writes sent along with this one touched too many bytes");
                    Outcome { error: Some(error), ..Outcome::default() }
                };
                draft.weight += outcome.encoded_len();
                outcomes.push(outcome);
            }
            Ok(Outcomes { outcomes })
        })
    }
}

/// The answer to a command of no kind, which changes nothing.
pub fn empty_command() -> Error {
    Code::Malformed.because("this release of the voters does not know the command")
}

impl Execution<'_, '_> {
    fn run(&mut self, command: &Command) -> Result<Vec<OpResult>, Failure> {
        match &command.kind {
            Some(command::Kind::Write(write)) => return self.write(write),
            Some(command::Kind::DefineTable(define)) => self.define_table(define)?,
            Some(command::Kind::DropTable(name)) => {
                self.drop_table(name)?;
                self.draft.view.disk.wipe(layout::conflicts(name));
            }
            Some(command::Kind::Load(step)) => self.load(step)?,
            Some(command::Kind::Configure(settings)) => self.draft.view.head.settings = Some(*settings),
            Some(command::Kind::Roll(step)) => self.roll(step)?,
            Some(command::Kind::Witness(witness)) => self.witness(witness)?,
            Some(command::Kind::Decide(decision)) => self.decide(decision)?,
            Some(command::Kind::Restore(conflict)) => return self.restore(conflict),
            Some(command::Kind::Dismiss(conflict)) => drop(self.dismiss(conflict)?),
            Some(command::Kind::ClearTable(name)) => {
                let table = self.table(name)?.spoken_as(0)?;
                if table.definition().queue().is_none() {
                    refuse_built_in(&table)?;
                }
                self.cause(name, effect::Kind::Cleared(Nothing {}))?;
            }
            Some(command::Kind::Tend(name)) => {
                let table = self.table(name)?;
                if table.definition().topic().is_some() { self.trim_topic(&table)? } else { self.return_due(&table)? }
            }
            Some(command::Kind::ChangePlugins(change)) => self.change_plugins(change)?,
            Some(command::Kind::Expire(name)) => self.expire(name)?,
            Some(command::Kind::BuildIndex(name)) => self.build_index(name)?,
            Some(command::Kind::Forget(_)) => {
                self.draft.forget_sessions()?;
                self.draft.forget_answers()?;
                self.draft.trim_journals()?;
                self.draft.trim_conflicts()?;
                self.draft.forget_splits()?;
                self.forget_origins()?;
            }
            Some(command::Kind::Settle(_) | command::Kind::Resolve(_) | command::Kind::AcceptLoss(_)) | None => {
                return Err(empty_command().into());
            }
        }
        Ok(Vec::new())
    }

    /// Leaves its conflict log.
    pub(crate) fn drop_table(&mut self, name: &str) -> Result<(), Failure> {
        self.table(name)?;
        self.draft.forget_journal(name)?;
        self.cause(name, effect::Kind::Dropped(Nothing {}))
    }

    pub(crate) fn define_table(&mut self, define: &DefineTable) -> Result<(), Failure> {
        let schema: Schema = parse_json("the schema", define.schema.as_bytes())?;
        let purpose =
            define.purpose.as_ref().map(|json| parse_json::<Purpose>("the purpose", json.as_bytes())).transpose()?;
        purpose.iter().try_for_each(Purpose::validate)?;
        let (mut definition, could_undo) = match self.view().table(&define.name).map(|copy| copy.table.definition()) {
            Ok(old) if (&old.spec, &old.purpose) == (&schema, &purpose) => return Ok(()),
            Ok(old) => (old.redefined(schema, self.revision)?, old.spec.flush.on_split().may_undo()),
            Err(_) => (Definition::new(define.name.clone(), schema, self.revision)?, false),
        };
        definition.purpose = purpose;
        if self.view().store_version() == StoreVersion::FIRST {
            definition.spec.check_dialect(Dialect::First)?;
            definition.limit_second_dialect_to(&[]);
        }
        self.define(definition)?;
        if !could_undo {
            self.draft.writer(&define.name)?.copy.stats.undoable_from = self.revision;
        }
        Ok(())
    }
}

impl View {
    /// Whether the batch only puts and deletes rows that it names, in tables whose rows are small and need no converting. The
    /// time that it takes then follows from its size.
    pub fn is_plain(&self, batch: &Batch) -> bool {
        let is_plain = |table: &str, version: u32| {
            self.table(table).is_ok_and(|TableCopy { table, stats, .. }| {
                let is_one_version = table.definition().served.len() == 1 && [0, table.version()].contains(&version);
                is_one_version && !table.schema.is_bag() && stats.bytes / stats.rows.max(1) <= PLAIN_ROW_BYTES
            })
        };
        batch.commands.iter().all(|command| match &command.kind {
            Some(command::Kind::Write(write)) => write.ops.iter().all(|op| {
                matches!(op.action, Some(op::Action::Put(_) | op::Action::Delete(_) | op::Action::Check(_)))
                    && is_plain(&op.table, op.version)
            }),
            Some(command::Kind::Settle(settle)) => {
                settle.intents.iter().all(|intent| intent.changes.is_none() && is_plain(&intent.table, intent.version))
            }
            _ => false,
        })
    }

    /// The commands that the leader should propose at `now` of its own accord. Forgetting is left out, as it costs more
    /// to find due: see [`View::has_things_to_forget`].
    pub fn chores(&self, now: u64) -> Result<Vec<command::Kind>, Fault> {
        let mut chores = Vec::new();
        for copy in self.tables().filter(|copy| copy.table.definition().restoring.is_none()) {
            if self.expired(copy, now).next().is_some() {
                chores.push(command::Kind::Expire(copy.table.name.clone()));
            }
            if self.has_messages_due(copy, now)? || self.overdue_messages(copy, now).next().is_some() {
                chores.push(command::Kind::Tend(copy.table.name.clone()));
            }
            if self.index_to_build(copy, now)?.is_some() {
                chores.push(command::Kind::BuildIndex(copy.table.name.clone()));
            }
        }
        let undone = self.splits()?.into_iter().filter(|split| split.tables.values().any(SplitTable::has_work));
        chores.extend(undone.map(|split| command::Kind::Resolve(split.id)));
        Ok(chores)
    }

    pub fn has_things_to_forget(&self, now: u64) -> Result<bool, Fault> {
        Ok(self.old_answers(now).next().is_some()
            || !self.silent_sessions(now)?.is_empty()
            || self.tables().any(|copy| self.old_journal(copy, now).next().is_some())
            || self.old_conflicts(now).next().is_some()
            || !self.old_splits(now)?.is_empty()
            || self.old_origins(now).next().is_some())
    }
}
