//! What apps do to a queue.

use podtable_model::answers::{Added, Delivery, Moved, OpAnswer};
use podtable_model::wire::queue_op::Kind;
use podtable_model::wire::{Enqueue, QueueOp, Receipt, Take};
use podtable_model::{Code, Message, MessageState, OnAck, Table, parse_json, rfc3339};

use super::places::{self, ALL_TIMES, STEP_MESSAGES, Stored, settings};
use crate::engine::failure::{Failure, unknown};
use crate::execution::Execution;

pub(super) fn operate(execution: &mut Execution, table: &Table, op: &QueueOp) -> Result<OpAnswer, Failure> {
    let queue = settings(table)?;
    let now = execution.now();
    let count = |count| OpAnswer::Moved(Moved { count, of: None });
    match op.kind.as_ref().ok_or_else(|| unknown("operation"))? {
        Kind::Add(message) => enqueue(execution, table, message),
        Kind::Take(take) => take_messages(execution, table, take),
        Kind::Ack(receipt) => with_receipt(execution, table, receipt, |execution, (message, row)| match queue.on_ack {
            OnAck::Delete => places::remove_message(execution, table, (message, row)),
            OnAck::Mark => places::move_message(
                execution,
                table,
                (Message { status: receipt.status.clone(), ..message }, row),
                MessageState::Acked,
                now,
            ),
        }),
        Kind::Reject(receipt) => with_receipt(execution, table, receipt, |execution, stored| {
            places::give_back(execution, table, stored, receipt.time.unwrap_or(0), false)
        }),
        Kind::Extend(receipt) => with_receipt(execution, table, receipt, |execution, stored| {
            places::move_message(
                execution,
                table,
                stored,
                MessageState::InFlight,
                now.saturating_add(receipt.time.unwrap_or(queue.visibility_ms())),
            )
        }),
        Kind::Delete(id) => {
            let stored = places::find_message(execution, table, *id)?;
            stored.map_or(Ok(count(0)), |stored| places::remove_message(execution, table, stored).map(|()| count(1)))
        }
        Kind::Redrive(choice) => {
            let dead = match choice.id {
                Some(id) => places::find_message(execution, table, id)?
                    .filter(|(message, _)| message.state == MessageState::Dead)
                    .into_iter()
                    .collect(),
                None => places::list_messages(execution, table, MessageState::Dead, ALL_TIMES, false, STEP_MESSAGES)?,
            };
            let answer = step_answer(execution, table, MessageState::Dead, dead.len())?;
            dead.into_iter()
                .try_for_each(|(message, row)| {
                    places::line_up(execution, table, (Message { deliveries: 0, ..message }, row), 0, false)
                })
                .map(|()| answer)
        }
        Kind::Purge(state) => {
            let state = MessageState::named(state)?;
            let doomed = places::list_messages(execution, table, state, ALL_TIMES, false, STEP_MESSAGES)?;
            let answer = step_answer(execution, table, state, doomed.len())?;
            doomed.into_iter().try_for_each(|stored| places::remove_message(execution, table, stored)).map(|()| answer)
        }
    }
}

fn step_answer(
    execution: &mut Execution,
    table: &Table,
    state: MessageState,
    moved: usize,
) -> Result<OpAnswer, Failure> {
    Ok(OpAnswer::Moved(Moved { count: moved as u64, of: Some(places::queue_stats(execution, table)?.count(state)) }))
}

fn enqueue(
    execution: &mut Execution,
    table: &Table,
    Enqueue { body, delay, front }: &Enqueue,
) -> Result<OpAnswer, Failure> {
    let id = execution.next_key(table)?;
    let added = rfc3339(execution.now());
    let body = parse_json("the body", body)?;
    let message = Message {
        id,
        state: MessageState::Waiting,
        at: 0,
        deliveries: 0,
        added,
        lease: None,
        front: None,
        status: None,
        body,
    };
    places::line_up(execution, table, (message, None), *delay, *front)?;
    Ok(OpAnswer::Added(Added { id }))
}

fn take_messages(execution: &mut Execution, table: &Table, take: &Take) -> Result<OpAnswer, Failure> {
    places::return_due(execution, table)?;
    let stats = *places::queue_stats(execution, table)?;
    let until = execution.now().saturating_add(take.visibility.unwrap_or(settings(table)?.visibility_ms()));
    let waiting = places::list_messages(
        execution,
        table,
        MessageState::Waiting,
        (stats.front, stats.back),
        take.back,
        take.most as usize,
    )?;
    let last = waiting.last().ok_or_else(|| Code::QueueEmpty.because("no message is waiting"))?.0.at;
    let stats = places::queue_stats(execution, table)?;
    if take.back {
        stats.back = last
    } else {
        stats.front = last + 1
    }
    let mut taken = Vec::new();
    for (message, row) in waiting {
        let message = Message { deliveries: message.deliveries + 1, lease: Some(execution.revision), ..message };
        taken.push(Delivery {
            id: message.id,
            body: message.body.clone(),
            receipt: Receipt::text(message.id, execution.revision),
            deliveries: message.deliveries,
            added: message.added.clone(),
        });
        places::move_message(execution, table, (message, row), MessageState::InFlight, until)?;
    }
    Ok(OpAnswer::Taken(taken))
}

/// A receipt ends with its timeout, though the message may not have been returned yet.
fn with_receipt(
    execution: &mut Execution,
    table: &Table,
    receipt: &Receipt,
    act: impl FnOnce(&mut Execution, Stored) -> Result<(), Failure>,
) -> Result<OpAnswer, Failure> {
    let now = execution.now().cast_signed();
    match places::find_message(execution, table, receipt.id)?
        .filter(|(message, _)| message.lease == Some(receipt.lease) && now < message.at)
    {
        Some(stored) => act(execution, stored).map(|()| OpAnswer::ReceiptUsed),
        None if receipt.lenient => Ok(OpAnswer::ReceiptStale),
        None => Err(Code::Conflict
            .because(format!(
                "the receipt for message {} is no longer current: it has been used, or has timed out",
                receipt.id
            ))
            .into()),
    }
}
