//! Carries a decision out in steps: first takes back what the majority wrote, if it has lost, and then goes through the held
//! writes in the order of their arrival.
//!
//! Not all that was committed while an island was away is the majority's: an earlier split may have been settled meanwhile.
//! The island's own writes from then, and what was put back to make way for them, stay.

use bytes::Bytes;
use podtable_model::wire::{Mark, Outcome, Record};
use podtable_model::{Island, SplitPolicy, SplitTable, StoreVersion, Undo};
use prost::Message;

use super::conflicts::{Conflict, Reason, shown};
use super::journal::{self, Replaced};
use super::settle::{self, Fate, Held, STEP_WEIGHT};
use super::{attempt, records};
use crate::engine::entry::Entry;
use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::rows::check_storable;
use crate::execution::{Execution, Sender};
use crate::tables::draft::Draft;

const STEP_WRITES: usize = 1_000;
const STEP_BYTES: usize = 2 << 20;
/// Every writer has seen it.
const BEGINNING: u64 = 1;

/// The island that the majority has lost to. Store version 1 takes back everything, whoever wrote it.
#[derive(Clone, Copy)]
struct Winner<'a>(Option<&'a Island>);

impl Winner<'_> {
    /// Whether the write that left `mark` is not the majority's.
    fn keeps(self, mark: Option<&Mark>) -> bool {
        self.0.zip(mark).is_some_and(|(island, mark)| {
            mark.restores != 0 || island.members.iter().any(|member| member.name == mark.member)
        })
    }
}

pub(crate) fn resolve(draft: &mut Draft, id: u64) -> Result<Outcome, Fault> {
    let mut split = match records::find(&draft.view, id) {
        Ok(split) => split,
        Err(Failure::Refused(error)) => return Ok(Outcome { error: Some(error), ..Outcome::default() }),
        Err(Failure::Fault(fault)) => return Err(fault),
    };
    if let Some((name, table)) = split.tables.iter_mut().find(|(_, table)| table.has_work()) {
        resolve_step(draft, id, &split.islands, name, table)?;
    }
    records::save(draft, split)?;
    Ok(Outcome { revision: draft.view.revision(), ..Outcome::default() })
}

pub(super) fn resolve_step(
    draft: &mut Draft,
    split: u64,
    islands: &[Island],
    name: &str,
    table: &mut SplitTable,
) -> Result<(), Fault> {
    match table.undo.take() {
        Some(undo) => {
            let knows_authors = draft.view.store_version() >= StoreVersion::SECOND;
            let winner = table.winner.and_then(|winner| islands.get(winner)).filter(|_| knows_authors);
            undo_step(draft, split, Winner(winner), name, undo, table)
        }
        None => release_step(draft, split, name, table),
    }
}

fn first_entries(draft: &Draft, span: layout::Span) -> Result<Vec<Entry>, Fault> {
    let mut bytes = 0;
    let fits = |entry: &Result<Entry, Fault>| {
        let has_room = bytes < STEP_BYTES;
        bytes += entry.as_ref().map_or(0, |entry| entry.value().len());
        has_room
    };
    draft.view.disk.scan(span, false, 0).take(STEP_WRITES).take_while(fits).collect()
}

fn undo_step(
    draft: &mut Draft,
    split: u64,
    winner: Winner,
    name: &str,
    Undo { from, through }: Undo,
    table: &mut SplitTable,
) -> Result<(), Fault> {
    let Ok(id) = draft.view.table(name).map(|copy| copy.table.id) else { return Ok(()) };
    let span = layout::journal(id).at_or_above(from).below(layout::journal_entry(id, through + 1, &[]));
    let full_at = draft.weight + STEP_WEIGHT;
    for entry in first_entries(draft, span)? {
        let key = Bytes::copy_from_slice(layout::split_journal_entry(entry.key()).1);
        let Replaced { before, by, .. } = Replaced::decode(entry.value())?;
        attempt(draft, Sender::default(), |execution, losses| {
            if !winner.keeps(by.as_ref()) {
                take_back(execution, name, key, before, through, winner, losses)?;
            }
            losses.iter_mut().for_each(|loss| loss.split = Some(split));
            table.discarded += losses.len() as u64;
            Ok(Vec::new())
        })?;
        table.undo = Some(Undo { from: [entry.key(), &[0]].concat(), through });
        if draft.weight >= full_at {
            break;
        }
    }
    Ok(())
}

fn release_step(draft: &mut Draft, split: u64, name: &str, table: &mut SplitTable) -> Result<(), Fault> {
    let span = layout::held(split, name).above(&layout::held_write(split, name, table.resolved_through));
    let entries = first_entries(draft, span)?;
    let full_at = draft.weight + STEP_WEIGHT;
    if entries.is_empty() {
        return Err(Fault::Damaged(format!("the held writes of split {split} are missing")));
    }
    for entry in entries {
        let Held { intent, island, revision } = Held::decode(entry.value())?;
        let fate = match table.decision {
            Some(SplitPolicy::KeepMajority) => Fate::Discard(Reason::KeepMajority),
            Some(SplitPolicy::KeepOldest) if table.winner != Some(island as usize) => Fate::Discard(Reason::KeepOldest),
            _ => Fate::Merge,
        };
        settle::take(draft, &intent, fate, Some((split, table)), false)?;
        draft.view.disk.set(entry.key(), None);
        table.held = table.held.saturating_sub(1);
        table.resolved_through = revision;
        if draft.weight >= full_at {
            break;
        }
    }
    Ok(())
}

/// A row's first entry in the journal comes first, and puts it back. That gives the row a revision above `through`, so
/// its later entries do nothing, just as for a row that has been written since the island's return. The exception
/// is an entry that replaced one of the island's own writes, which is then what the row goes back to.
fn take_back(
    execution: &mut Execution,
    name: &str,
    key: Bytes,
    before: Option<Record>,
    through: u64,
    winner: Winner,
    losses: &mut Vec<Conflict>,
) -> Result<(), Failure> {
    let table = &execution.table(name)?;
    let now = execution.now();
    let stored = execution.stored(table, &key)?;
    let tombstone = journal::find_tombstone(execution.view(), execution.view().table(name)?, &key)?;
    let row_written = stored.as_ref().map(|row| (row.revision, row.mark.as_ref()));
    let (revision, mark) =
        row_written.or(tombstone.as_ref().map(|deleted| (deleted.revision, Some(&deleted.mark)))).unwrap_or_default();
    let stays = if revision > through {
        let was_put_back = mark.is_some_and(|mark| mark.restores != 0);
        !(was_put_back && winner.keeps(before.as_ref().and_then(|row| row.mark.as_ref())))
    } else {
        winner.keeps(mark)
    };
    if stays {
        return Ok(());
    }
    let restored = before.filter(|row| row.is_live_at(now)).map(|row| {
        let mark = row.mark.clone().unwrap_or_default();
        let restores = if mark.restores == 0 { row.revision } else { mark.restores };
        Record { revision: execution.revision, mark: Some(Mark { restores, ..mark }), ..row }
    });
    let restored = restored.map(|row| table.lineage.stored(row, None)).transpose()?;
    restored.iter().try_for_each(|row| check_storable(table, row))?;
    let lost = stored.as_ref().filter(|row| row.is_live_at(now));
    let kept = restored.as_ref().map(|row| shown(table, row));
    if lost.map(|row| shown(table, row)) != kept {
        let deleter = tombstone.map(|deleted| deleted.mark.member).unwrap_or_default();
        losses.push(Conflict::of_row(table, &key, lost, &deleter, Reason::KeepOldest, kept));
    }
    execution.mark.restores = BEGINNING;
    if restored.is_none() && lost.is_none() {
        journal::bury(execution, table, &key)?;
    }
    match restored {
        Some(row) => execution.put_record(table, key, stored, row)?,
        None => execution.change_row(table, key, stored, None)?,
    }
    execution.check_uniqueness()
}
