//! Topics: messages are rows with rising ids, found by tag through entries that every member derives. Only the oldest are ever
//! deleted, so one number says exactly what has been trimmed.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use podtable_model::answers::{Added, List, OpAnswer, Replayed};
use podtable_model::backup::HIGHEST_REVISION;
use podtable_model::wire::{BackupTable, Publish, Record, Replay, RowChange, op, read};
use podtable_model::{Code, Table, Topic, key, limits, tag_key};

use super::{Kind, not_of_this_kind};
use crate::engine::failure::{Failure, Fault, unknown};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::execution::rows::disk_full;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Hit, View};

const TRIMMED_AT_ONCE: usize = 1_000;

pub(super) struct Topics;

impl Kind for Topics {
    fn operate(&self, execution: &mut Execution, table: &Arc<Table>, action: &op::Action) -> Result<OpAnswer, Failure> {
        match action {
            op::Action::Publish(_) if execution.disk_full => Err(disk_full().into()),
            op::Action::Publish(message) => publish(execution, table, message).map(OpAnswer::Added),
            _ => Err(not_of_this_kind(table, action).into()),
        }
    }

    fn read(&self, view: &View, copy: &TableCopy, read: &read::Kind, _: u64) -> Result<OpAnswer, Failure> {
        let read::Kind::Replay(wanted) = read else { return Err(unknown("read").into()) };
        replay(view, copy, wanted).map(OpAnswer::Replayed)
    }

    fn needs_tending(&self, view: &View, copy: &TableCopy, now: u64) -> Result<bool, Fault> {
        Ok(overdue_messages(view, copy, now).next().is_some())
    }

    fn tend(&self, execution: &mut Execution, table: &Table) -> Result<(), Failure> {
        trim_topic(execution, table)
    }

    /// Every member takes the last id that was deleted for how far the topic is trimmed.
    fn begin_restore(&self, execution: &mut Execution, table: &Table, saved: &BackupTable) -> Result<(), Failure> {
        let key = key::encode_integer(saved.trimmed_through.clamp(0, HIGHEST_REVISION.cast_signed()));
        execution.replace(table, RowChange { key, converted: true, ..RowChange::default() })
    }

    /// Its followers may have seen ids that are lost, and would pass over new messages that got the same.
    fn finish_restore(&self, execution: &mut Execution, table: &Table) -> Result<(), Failure> {
        Ok(execution.draft.skip_lost_ids(&table.name)?)
    }
}

fn id_of(found: &Result<Hit, Fault>) -> i64 {
    found.as_ref().ok().and_then(|found| key::decode_integer(found.key())).unwrap_or(i64::MIN)
}

fn messages_above<'a>(
    view: &'a View,
    copy: &'a TableCopy,
    start: Vec<u8>,
    id: i64,
) -> impl Iterator<Item = Result<Hit, Fault>> + use<'a> {
    let last = [&start[..], &key::encode_integer(id)].concat();
    view.records(copy, &Span::prefixed(start).above(&last), false)
}

/// The oldest messages, as far as they are beyond the topic's retention.
fn overdue_messages<'a>(view: &'a View, copy: &'a TableCopy, now: u64) -> impl Iterator<Item = Result<Hit, Fault>> {
    let topic = copy.table.definition().topic().filter(|_| copy.stats.rows > 0);
    topic.into_iter().flat_map(move |topic| {
        let mut bytes = copy.stats.bytes;
        let oldest = now.saturating_sub(topic.retention_ms());
        messages_above(view, copy, layout::row(&[]), copy.stats.trimmed_through).take_while(move |found| {
            let Ok(Hit { record, .. }) = found else { return true };
            let is_overdue = bytes > topic.max_bytes() || Topic::time_of(record) < Some(oldest);
            bytes = bytes.saturating_sub(record.json.len() as u64);
            is_overdue
        })
    })
}

fn replay(view: &View, copy: &TableCopy, replay: &Replay) -> Result<Replayed, Failure> {
    let trimmed = copy.stats.trimmed_through;
    let after = replay.after.unwrap_or(copy.stats.trimmed_through);
    if after < trimmed {
        return Err(Code::HistoryGone
            .because(format!(
                "the messages up to id {trimmed} have been trimmed, so those after {after} cannot all be given"
            ))
            .into());
    }
    let tagged = replay.tags.iter().map(|tag| layout::index(layout::KIND_INDEX, &tag_key(tag)));
    let starts = tagged.chain(replay.tags.is_empty().then(|| layout::row(&[])));
    let messages = starts.map(|start| messages_above(view, copy, start, after)).kmerge_by(|a, b| id_of(a) < id_of(b));
    let mut page = Replayed { messages: List::of_messages(), through: after, has_more: false };
    for found in messages.dedup_by(|a, b| id_of(a) == id_of(b)) {
        if page.messages.is_full(replay.limit as usize) {
            return Ok(Replayed { has_more: true, ..page });
        }
        page.through = id_of(&found);
        page.messages.push(&found?.record.json);
    }
    Ok(Replayed { through: after.max(copy.stats.highest_key), ..page })
}

fn publish(execution: &mut Execution, table: &Table, message: &Publish) -> Result<Added, Failure> {
    let id = execution.next_key(table)?;
    let row = Record { revision: execution.revision, ..table.record(Topic::row(id, execution.now(), message)) };
    execution.change_row(table, key::encode_integer(id), None, Some(row))?;
    Ok(Added { id })
}

fn trim_topic(execution: &mut Execution, table: &Table) -> Result<(), Failure> {
    let mut bytes = 0;
    let overdue = overdue_messages(execution.view(), execution.view().table(&table.name)?, execution.now())
        .take(TRIMMED_AT_ONCE)
        .take_while(|found| {
            let has_room = bytes < limits::PAGE_BYTES;
            bytes += found.as_ref().map_or(0, |found| found.record.json.len());
            has_room
        });
    for found in overdue.collect::<Result<Vec<_>, _>>()? {
        execution.change_row(table, Bytes::copy_from_slice(found.key()), Some(found.record), None)?;
    }
    Ok(())
}
