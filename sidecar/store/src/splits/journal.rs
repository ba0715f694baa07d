//! What a voter remembers of an Available table's past: a tombstone for each deleted row, and, where the majority's writes
//! may have to be taken back, the row that each of them replaced.

use podtable_model::wire::{Mark, Record, effect};
use podtable_model::{StoreVersion, Table};
use prost::Message;

use crate::engine::entry::Entry;
use crate::engine::failure::Fault;
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::draft::Draft;
use crate::tables::view::View;
use crate::tables::writer::TableWriter;

/// For each table. An outbox that is older than what fits is held for a person.
const JOURNAL_BYTES: u64 = 64 << 20;
const ENTRY_OVERHEAD: u64 = 64;
const TRIMMED_AT_ONCE: usize = 10_000;

#[derive(Message)]
pub(super) struct Replaced {
    #[prost(uint64, tag = "1")]
    time: u64,
    #[prost(message, optional, tag = "2")]
    pub before: Option<Record>,
    /// The write that replaced it. Absent in store version 1.
    #[prost(message, optional, tag = "3")]
    pub by: Option<Mark>,
}

#[derive(Message)]
pub(super) struct Tombstone {
    #[prost(uint64, tag = "1")]
    pub revision: u64,
    #[prost(message, required, tag = "2")]
    pub mark: Mark,
}

/// As much of a mark as tells whose write it is.
fn author(mark: &Mark) -> Mark {
    Mark { member: mark.member.clone(), restores: mark.restores, ..Mark::default() }
}

fn size(key: &[u8], value: &[u8]) -> u64 {
    (2 * key.len() + value.len()) as u64 + ENTRY_OVERHEAD
}

pub(crate) fn record(execution: &mut Execution) -> Result<(), Fault> {
    let revision = execution.revision;
    let time = execution.now();
    for effect in &execution.effects {
        let marked = execution.draft.view.tables.get(effect.table.as_str()).filter(|copy| copy.table.is_marked);
        let Some(table) = marked.map(|copy| copy.table.clone()) else { continue };
        let change = match &effect.kind {
            Some(effect::Kind::Row(change)) if !change.expired && !change.converted => change,
            Some(effect::Kind::Cleared(_)) => {
                let stats = &mut execution.draft.writer(&table.name)?.copy.stats;
                stats.cleared = revision;
                stats.cleared_stamp = execution.mark.stamp;
                continue;
            }
            _ => continue,
        };
        let may_undo = table.schema.flush.on_split().may_undo();
        let mark = execution.mark_over(change.before.as_ref());
        let by = change.after.as_ref().and_then(|row| row.mark.as_ref()).unwrap_or(&mark);
        let by = (may_undo && execution.view().store_version() >= StoreVersion::SECOND).then(|| author(by));
        let mut writer = execution.draft.writer(&table.name)?;
        if change.after.is_none() {
            entomb(&mut writer, &change.key, Tombstone { revision, mark });
        }
        if may_undo || change.after.is_none() {
            append(
                &mut writer,
                &change.key,
                revision,
                Replaced { time, before: change.before.clone().filter(|_| may_undo), by },
            );
        }
    }
    Ok(())
}

/// Gives a row that is already absent this command's tombstone.
pub(super) fn bury(execution: &mut Execution, table: &Table, key: &[u8]) -> Result<(), Fault> {
    let revision = execution.revision;
    let time = execution.now();
    let mark = execution.mark.clone();
    let by = (execution.view().store_version() >= StoreVersion::SECOND).then(|| author(&mark));
    let mut writer = execution.draft.writer(&table.name)?;
    entomb(&mut writer, key, Tombstone { revision, mark });
    append(&mut writer, key, revision, Replaced { time, before: None, by });
    Ok(())
}

fn entomb(writer: &mut TableWriter, row_key: &[u8], tombstone: Tombstone) {
    writer.disk.set(layout::tombstone(writer.copy.table.id, row_key), Some(tombstone.encode_to_vec()));
}

/// Of a transaction's writes to one row, the first has what was there before.
fn append(writer: &mut TableWriter, row_key: &[u8], revision: u64, replaced: Replaced) {
    let key = layout::journal_entry(writer.copy.table.id, revision, row_key);
    let value = replaced.encode_to_vec();
    if !writer.disk.is_pending(&key) {
        writer.copy.stats.journal_bytes += size(&key, &value);
        writer.disk.set(key, Some(value));
    }
}

/// How the row under `key`, which is absent, was last deleted.
pub(super) fn find_tombstone(view: &View, copy: &TableCopy, key: &[u8]) -> Result<Option<Tombstone>, Fault> {
    let own = view.disk.message::<Tombstone>(&layout::tombstone(copy.table.id, key))?;
    let revision = copy.stats.cleared;
    let mark = Mark { stamp: copy.stats.cleared_stamp, ..Mark::default() };
    Ok(own.filter(|own| own.revision > revision).or((revision != 0).then_some(Tombstone { revision, mark })))
}

pub(crate) fn old_journal<'a>(
    view: &'a View,
    copy: &TableCopy,
    now: u64,
) -> impl Iterator<Item = Result<Entry, Fault>> + use<'a> {
    let first = layout::journal_entry(copy.table.id, copy.stats.forgotten_through, &[]);
    let mut bytes = copy.stats.journal_bytes;
    let oldest = now.saturating_sub(view.settings().history);
    let entries = (bytes > 0).then(|| view.disk.scan(layout::journal(copy.table.id).at_or_above(first), false, 0));
    entries.into_iter().flatten().take_while(move |entry| {
        let Ok(entry) = entry else { return true };
        let is_old = bytes > JOURNAL_BYTES || Replaced::decode(entry.value()).is_ok_and(|entry| entry.time < oldest);
        bytes = bytes.saturating_sub(size(entry.key(), entry.value()));
        is_old
    })
}

pub(crate) fn trim(draft: &mut Draft) -> Result<(), Fault> {
    for name in draft.table_names() {
        let old = old_journal(&draft.view, &draft.view.tables[&name], draft.view.time()).take(TRIMMED_AT_ONCE);
        let old = old.map(|entry| entry.map(|entry| (entry.key().to_vec(), size(entry.key(), entry.value()))));
        for (key, bytes) in old.collect::<Result<Vec<_>, _>>()? {
            let writer = draft.writer(&name)?;
            let (revision, row_key) = layout::split_journal_entry(&key);
            let tombstone = layout::tombstone(writer.copy.table.id, row_key);
            if writer.disk.message::<Tombstone>(&tombstone)?.is_some_and(|own| own.revision == revision) {
                writer.disk.set(tombstone, None);
            }
            writer.copy.stats.forgotten_through = revision;
            writer.copy.stats.journal_bytes = writer.copy.stats.journal_bytes.saturating_sub(bytes);
            writer.disk.set(key, None);
        }
    }
    Ok(())
}
