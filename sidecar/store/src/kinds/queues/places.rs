//! Finds a queue's messages by their state, and moves them from one state to the next.

use podtable_model::wire::{QueueStats, Record};
use podtable_model::{Code, Message, MessageState, Queue, Table, key, limits, parse_json};

use crate::engine::failure::{Failure, Fault, damaged};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Hit, View};

pub(super) const ALL_TIMES: (i64, i64) = (i64::MIN, i64::MAX);
/// For the messages that one operation moves without being told which.
pub(super) const STEP_MESSAGES: usize = 1_000;
/// While messages are in flight, the time that scans start from is moved up this often.
const LOOKED_BACK_MS: u64 = 10_000;

/// A message, and the row that it is stored as, if it is.
pub(super) type Stored = (Message, Option<Record>);

pub(super) fn settings(table: &Table) -> Result<&Queue, Failure> {
    Ok(table.definition().queue().ok_or_else(|| Code::Malformed.because(format!("{:?} is not a queue", table.name)))?)
}

fn stored(record: Record) -> Result<Stored, Failure> {
    Ok((parse_json("a stored message", &record.json)?, Some(record)))
}

/// Those whose `at` is from `from`, and below `to`.
fn in_state<'a>(
    view: &'a View,
    copy: &'a TableCopy,
    state: MessageState,
    (from, to): (i64, i64),
    reverse: bool,
) -> impl Iterator<Item = Result<Hit, Fault>> {
    let bound = |at| layout::index(copy.table.indexes.first().map_or(0, |index| index.id), &state.sort_key(at));
    let count = copy.stats.queue.unwrap_or_default().count(state);
    let span = Span { start: bound(from), end: bound(if count == 0 { from } else { to }) };
    view.records(copy, &span, reverse).take(count as usize)
}

/// A queue's figures, with those that only voters keep worked out from its messages.
pub(super) fn recount(view: &View, copy: &TableCopy) -> Result<Option<QueueStats>, Fault> {
    let end = |reverse| {
        let found = in_state(view, copy, MessageState::Waiting, ALL_TIMES, reverse).next().transpose()?;
        found.map_or(Ok(0), |found| {
            parse_json(&copy.table.name, &found.record.json).map(|end: Message| end.at).map_err(damaged)
        })
    };
    let found = |stats| Ok(QueueStats { front: end(false)?, back: end(true)? + 1, due_from: 0, ..stats });
    copy.stats.queue.map(found).transpose()
}

pub(super) fn has_messages_due(view: &View, copy: &TableCopy, now: u64) -> Result<bool, Fault> {
    let Some(stats) = copy.stats.queue.filter(|stats| stats.in_flight + stats.delayed > 0) else {
        return Ok(false);
    };
    let due = (stats.due_from.cast_signed(), now.cast_signed() + 1);
    let mut due = [MessageState::InFlight, MessageState::Delayed]
        .into_iter()
        .flat_map(|state| in_state(view, copy, state, due, false));
    Ok(stats.due_from + LOOKED_BACK_MS < now || due.next().transpose()?.is_some())
}

pub(super) fn queue_stats<'a>(execution: &'a mut Execution, table: &Table) -> Result<&'a mut QueueStats, Failure> {
    Ok(execution.stats_mut(&table.name)?.queue.get_or_insert_default())
}

/// Up to `most`, and about a page's worth of bytes.
pub(super) fn list_messages(
    execution: &Execution,
    table: &Table,
    state: MessageState,
    range: (i64, i64),
    reverse: bool,
    most: usize,
) -> Result<Vec<Stored>, Failure> {
    let mut messages = Vec::new();
    let mut bytes = 0;
    for found in in_state(execution.view(), execution.view().table(&table.name)?, state, range, reverse).take(most) {
        let record = found?.record;
        bytes += record.json.len();
        execution.stay_brief(bytes)?;
        messages.push(stored(record)?);
        if bytes >= limits::PAGE_BYTES {
            break;
        }
    }
    Ok(messages)
}

pub(super) fn find_message(execution: &mut Execution, table: &Table, id: i64) -> Result<Option<Stored>, Failure> {
    execution
        .stored(table, &key::encode_integer(id))?
        .filter(|row| row.is_live_at(execution.now()))
        .map(stored)
        .transpose()
}

pub(super) fn remove_message(
    execution: &mut Execution,
    table: &Table,
    (message, before): Stored,
) -> Result<(), Failure> {
    execution.change_row(table, key::encode_integer(message.id), before, None)
}

pub(super) fn move_message(
    execution: &mut Execution,
    table: &Table,
    (message, before): Stored,
    state: MessageState,
    at: u64,
) -> Result<(), Failure> {
    save_message(execution, table, (Message { state, at: at.cast_signed(), ..message }, before))
}

pub(super) fn save_message(
    execution: &mut Execution,
    table: &Table,
    (mut message, before): Stored,
) -> Result<(), Failure> {
    message.lease = message.lease.filter(|_| message.state == MessageState::InFlight);
    let expires =
        if message.state == MessageState::Acked { execution.now() + settings(table)?.retention_ms() } else { 0 };
    let json = serde_json::to_vec(&message).map_err(Fault::from)?.into();
    execution.change_row(
        table,
        key::encode_integer(message.id),
        before,
        Some(Record { revision: execution.revision, expires, ..table.record(json) }),
    )
}

pub(super) fn line_up(
    execution: &mut Execution,
    table: &Table,
    (message, before): Stored,
    delay: u64,
    front: bool,
) -> Result<(), Failure> {
    if delay > 0 {
        let due = execution.now().saturating_add(delay);
        return move_message(
            execution,
            table,
            (Message { front: front.then_some(true), ..message }, before),
            MessageState::Delayed,
            due,
        );
    }
    let stats = queue_stats(execution, table)?;
    let at = if front { stats.front - 1 } else { stats.back };
    stats.front = stats.front.min(at);
    stats.back = stats.back.max(at + 1);
    save_message(execution, table, (Message { state: MessageState::Waiting, at, front: None, ..message }, before))
}

/// For a message that was in flight and has not been acknowledged.
pub(super) fn give_back(
    execution: &mut Execution,
    table: &Table,
    stored: Stored,
    delay: u64,
    front: bool,
) -> Result<(), Failure> {
    match settings(table)?.max_deliveries.is_some_and(|most| stored.0.deliveries >= most.into()) {
        true => move_message(execution, table, stored, MessageState::Dead, execution.now()),
        false => line_up(execution, table, stored, delay, front),
    }
}

/// Messages whose visibility has timed out go to the front, in their order, and delayed ones to where they were bound.
pub(super) fn return_due(execution: &mut Execution, table: &Table) -> Result<(), Failure> {
    let now = execution.now();
    let stats = *queue_stats(execution, table)?;
    let due = (stats.due_from.cast_signed(), now.cast_signed() + 1);
    let mut rest_from = now;
    for state in [MessageState::InFlight, MessageState::Delayed] {
        let mut messages = list_messages(execution, table, state, due, false, STEP_MESSAGES)?;
        // There may be more than one step takes.
        rest_from = messages.last().map_or(rest_from, |(last, _)| rest_from.min(last.at.cast_unsigned()));
        if state == MessageState::InFlight {
            messages.reverse();
        }
        for stored in messages {
            let front = stored.0.front == Some(true);
            if state == MessageState::InFlight {
                give_back(execution, table, stored, 0, true)?
            } else {
                line_up(execution, table, stored, 0, front)?
            }
        }
    }
    queue_stats(execution, table)?.due_from = rest_from;
    Ok(())
}
