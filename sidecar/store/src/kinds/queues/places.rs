//! Finds a queue's messages by their state, and moves them from one state to the next.

use podtable_model::wire::{QueueStats, Record};
use podtable_model::{Code, Message, MessageState, Queue, Table, key, limits, parse_json};

use crate::engine::failure::{Failure, Fault, damaged};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Found, View};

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

impl View {
    /// Those whose `at` is from `from`, and below `to`.
    fn messages<'a>(
        &'a self,
        copy: &'a TableCopy,
        state: MessageState,
        (from, to): (i64, i64),
        reverse: bool,
    ) -> impl Iterator<Item = Result<Found, Fault>> {
        let bound = |at| layout::index(copy.table.indexes.first().map_or(0, |index| index.id), &state.sort_key(at));
        let count = copy.stats.queue.unwrap_or_default().count(state);
        let span = Span { start: bound(from), end: bound(if count == 0 { from } else { to }) };
        self.records(copy, &span, reverse).take(count as usize)
    }

    /// A queue's figures, with those that only voters keep worked out from its messages.
    pub(crate) fn queue_found_anew(&self, name: &str) -> Result<Option<QueueStats>, Fault> {
        let copy = self.table(name).map_err(damaged)?;
        let end = |reverse| {
            let found = self.messages(copy, MessageState::Waiting, ALL_TIMES, reverse).next().transpose()?;
            found
                .map_or(Ok(0), |found| parse_json(name, &found.record.json).map(|end: Message| end.at).map_err(damaged))
        };
        let found = |stats| Ok(QueueStats { front: end(false)?, back: end(true)? + 1, due_from: 0, ..stats });
        copy.stats.queue.map(found).transpose()
    }

    pub(crate) fn has_messages_due(&self, copy: &TableCopy, now: u64) -> Result<bool, Fault> {
        let Some(stats) = copy.stats.queue.filter(|stats| stats.in_flight + stats.delayed > 0) else {
            return Ok(false);
        };
        let due = (stats.due_from.cast_signed(), now.cast_signed() + 1);
        let mut due = [MessageState::InFlight, MessageState::Delayed]
            .into_iter()
            .flat_map(|state| self.messages(copy, state, due, false));
        Ok(stats.due_from + LOOKED_BACK_MS < now || due.next().transpose()?.is_some())
    }
}

impl Execution<'_, '_> {
    pub(super) fn queue_stats(&mut self, table: &Table) -> Result<&mut QueueStats, Failure> {
        Ok(self.stats_mut(&table.name)?.queue.get_or_insert_default())
    }

    /// Up to `most`, and about a page's worth of bytes.
    pub(super) fn messages(
        &self,
        table: &Table,
        state: MessageState,
        range: (i64, i64),
        reverse: bool,
        most: usize,
    ) -> Result<Vec<Stored>, Failure> {
        let mut messages = Vec::new();
        let mut bytes = 0;
        for found in self.view().messages(self.view().table(&table.name)?, state, range, reverse).take(most) {
            let record = found?.record;
            bytes += record.json.len();
            messages.push(stored(record)?);
            if bytes >= limits::PAGE_BYTES {
                break;
            }
        }
        Ok(messages)
    }

    pub(super) fn message(&mut self, table: &Table, id: i64) -> Result<Option<Stored>, Failure> {
        self.stored(table, &key::encode_integer(id))?.filter(|row| row.is_live_at(self.now())).map(stored).transpose()
    }

    pub(super) fn remove_message(&mut self, table: &Table, (message, before): Stored) -> Result<(), Failure> {
        self.change_row(table, key::encode_integer(message.id), before, None)
    }

    pub(super) fn move_message(
        &mut self,
        table: &Table,
        (message, before): Stored,
        state: MessageState,
        at: u64,
    ) -> Result<(), Failure> {
        self.save_message(table, (Message { state, at: at.cast_signed(), ..message }, before))
    }

    pub(super) fn save_message(&mut self, table: &Table, (mut message, before): Stored) -> Result<(), Failure> {
        message.lease = message.lease.filter(|_| message.state == MessageState::InFlight);
        let expires =
            if message.state == MessageState::Acked { self.now() + settings(table)?.retention_ms() } else { 0 };
        let json = serde_json::to_vec(&message).map_err(Fault::from)?.into();
        self.change_row(
            table,
            key::encode_integer(message.id),
            before,
            Some(Record { revision: self.revision, expires, ..table.record(json) }),
        )
    }

    pub(super) fn line_up(
        &mut self,
        table: &Table,
        (message, before): Stored,
        delay: u64,
        front: bool,
    ) -> Result<(), Failure> {
        if delay > 0 {
            let due = self.now().saturating_add(delay);
            return self.move_message(
                table,
                (Message { front: front.then_some(true), ..message }, before),
                MessageState::Delayed,
                due,
            );
        }
        let stats = self.queue_stats(table)?;
        let at = if front { stats.front - 1 } else { stats.back };
        stats.front = stats.front.min(at);
        stats.back = stats.back.max(at + 1);
        self.save_message(table, (Message { state: MessageState::Waiting, at, front: None, ..message }, before))
    }

    /// For a message that was in flight and has not been acknowledged.
    pub(super) fn give_back(&mut self, table: &Table, stored: Stored, delay: u64, front: bool) -> Result<(), Failure> {
        match settings(table)?.max_deliveries.is_some_and(|most| stored.0.deliveries >= most.into()) {
            true => self.move_message(table, stored, MessageState::Dead, self.now()),
            false => self.line_up(table, stored, delay, front),
        }
    }

    /// Messages whose visibility has timed out go to the front, in their order, and delayed ones to where they were bound.
    pub(crate) fn return_due(&mut self, table: &Table) -> Result<(), Failure> {
        let now = self.now();
        let stats = *self.queue_stats(table)?;
        let due = (stats.due_from.cast_signed(), now.cast_signed() + 1);
        let mut rest_from = now;
        for state in [MessageState::InFlight, MessageState::Delayed] {
            let mut messages = self.messages(table, state, due, false, STEP_MESSAGES)?;
            // There may be more than one step takes.
            rest_from = messages.last().map_or(rest_from, |(last, _)| rest_from.min(last.at.cast_unsigned()));
            if state == MessageState::InFlight {
                messages.reverse();
            }
            for stored in messages {
                let front = stored.0.front == Some(true);
                if state == MessageState::InFlight {
                    self.give_back(table, stored, 0, true)?
                } else {
                    self.line_up(table, stored, 0, front)?
                }
            }
        }
        self.queue_stats(table)?.due_from = rest_from;
        Ok(())
    }
}
