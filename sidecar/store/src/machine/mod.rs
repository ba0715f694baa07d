//! The state machine: what each command does. It reads no clock and nothing else that voters could disagree on.
//!
//! What a command does in a store version never changes, since older voters apply it too, and old logs are replayed. A
//! proposal that this release cannot read in full is a [`Fault`], which stops the voter.

pub mod adoption;
pub mod chores;
pub(crate) mod expiry;
pub(crate) mod gaps;
pub(crate) mod sessions;
pub(crate) mod write;

use podtable_model::wire::{Batch, Command, Nothing, OpResult, Outcome, Outcomes, Proposal, command, effect, op};
use podtable_model::{Code, Error, StoreVersion};
use prost::Message;

use crate::backup::restore;
use crate::engine::failure::{Failure, Fault, unknown};
use crate::engine::layout;
use crate::execution::{Execution, Sender, idempotency};
use crate::kinds::{self, plugins};
use crate::rollouts::{index_build, steps};
use crate::splits::conflicts::Conflict;
use crate::splits::{self, conflicts, decision, resolution, settle};
use crate::tables::copy::TableCopy;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// A small command can weigh much, because its change holds the rows that it replaces. Once a batch weighs this much,
/// the rest of it is refused.
const BATCH_WEIGHT: usize = 16 << 20;
const PLAIN_ROW_BYTES: u64 = 4 << 10;
/// Each may have to be read from the disk.
const PLAIN_ROWS: usize = 256;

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

pub fn execute(draft: &mut Draft, proposal: &Proposal) -> Result<Outcomes, Fault> {
    let batch = read_in_full(proposal)?;
    draft.view.head.store_version = draft.view.head.store_version.max(proposal.store_version);
    gaps::skip_for_new_leader(draft, proposal);
    draft.view.head.time = draft.view.head.time.max(proposal.time);
    sessions::once(draft, &batch, |draft| {
        let mut outcomes = Vec::new();
        let full_at = draft.weight + BATCH_WEIGHT;
        for command in &batch.commands {
            let sender = Sender { member: &batch.member, disk_full: proposal.disk_full };
            let run = |draft: &mut Draft| match &command.kind {
                // These give each write a revision of its own.
                Some(command::Kind::Settle(settle)) => settle::run(draft, settle, sender),
                Some(command::Kind::Resolve(split)) => resolution::resolve(draft, *split),
                Some(command::Kind::AcceptLoss(seen)) => gaps::accept_loss(draft, *seen),
                _ => splits::attempt(draft, sender, |execution, losses| run_command(execution, command, losses)),
            };
            let outcome = if draft.weight < full_at {
                idempotency::once(draft, command.idempotency.as_ref(), run)?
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

/// The answer to a command of no kind, which changes nothing.
pub fn empty_command() -> Error {
    unknown("command")
}

fn run_command(
    execution: &mut Execution,
    command: &Command,
    losses: &mut Vec<Conflict>,
) -> Result<Vec<OpResult>, Failure> {
    match &command.kind {
        Some(command::Kind::Write(write)) => return write::execute(execution, write),
        Some(command::Kind::DefineTable(define)) => execution.define_table(define)?,
        Some(command::Kind::DropTable(name)) => {
            execution.drop_table(name)?;
            execution.draft.view.disk.wipe(layout::conflicts(name));
        }
        Some(command::Kind::Load(step)) => restore::step(execution, step)?,
        Some(command::Kind::Configure(settings)) => execution.draft.view.head.settings = Some(*settings),
        Some(command::Kind::Roll(step)) => steps::take(execution, step)?,
        Some(command::Kind::Witness(witness)) => decision::witness(execution, witness)?,
        Some(command::Kind::Decide(decision)) => decision::decide(execution, decision)?,
        Some(command::Kind::Restore(conflict)) => return conflicts::restore(execution, conflict, losses),
        Some(command::Kind::Dismiss(conflict)) => drop(conflicts::dismiss(execution, conflict)?),
        Some(command::Kind::ClearTable(name)) => {
            let table = execution.table(name)?.spoken_as(0)?;
            kinds::of(&table).allow_clearing(&table)?;
            execution.cause(name, effect::Kind::Cleared(Nothing {}))?;
        }
        Some(command::Kind::Tend(name)) => {
            let table = execution.table(name)?;
            kinds::of(&table).tend(execution, &table)?;
        }
        Some(command::Kind::ChangePlugins(change)) => plugins::change(execution, change)?,
        Some(command::Kind::Expire(name)) => expiry::step(execution, name)?,
        Some(command::Kind::BuildIndex(name)) => index_build::step(execution, name)?,
        Some(command::Kind::Forget(_)) => chores::forget(execution)?,
        Some(command::Kind::Settle(_) | command::Kind::Resolve(_) | command::Kind::AcceptLoss(_)) | None => {
            return Err(empty_command().into());
        }
    }
    Ok(Vec::new())
}

/// Whether the batch only touches a few rows, in tables whose rows are small and need no converting. It is then likely to be brief.
pub fn is_plain(view: &View, batch: &Batch) -> bool {
    let mut rows = 0;
    let mut is_plain = |table: &str, version: u32| {
        rows += 1;
        rows <= PLAIN_ROWS
            && view.table(table).is_ok_and(|TableCopy { table, stats, .. }| {
                table.needs_no_migration(version)
                    && !table.schema.is_bag()
                    && stats.usual_row_bytes() <= PLAIN_ROW_BYTES
            })
    };
    batch.commands.iter().all(|command| match &command.kind {
        Some(command::Kind::Write(write)) => write.ops.iter().all(|op| {
            !matches!(op.action, Some(op::Action::Query(_) | op::Action::CheckReading(_) | op::Action::Get(_)))
                && is_plain(&op.table, op.version)
        }),
        Some(command::Kind::Settle(settle)) => {
            settle.intents.iter().all(|intent| is_plain(&intent.table, intent.version))
        }
        _ => false,
    })
}
