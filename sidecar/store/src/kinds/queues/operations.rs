//! What apps do to a queue. Each answer is JSON.

use podtable_model::wire::queue_op::Kind;
use podtable_model::wire::{Enqueue, QueueOp, Receipt, Take};
use podtable_model::{Code, Message, MessageState, OnAck, Table, parse_json, rfc3339};

use super::places::{ALL_TIMES, STEP_MESSAGES, Stored, settings};
use crate::engine::failure::Failure;
use crate::execution::Execution;

impl Execution<'_, '_> {
    pub(crate) fn operate_queue(&mut self, table: &Table, op: &QueueOp) -> Result<String, Failure> {
        let queue = settings(table)?;
        let now = self.now();
        let count = |count: usize| format!("{{\"count\":{count}}}");
        match op
            .kind
            .as_ref()
            .ok_or_else(|| Code::Malformed.because("this release of the voters does not know the operation"))?
        {
            Kind::Add(message) => self.enqueue(table, message),
            Kind::Take(take) => self.take_messages(table, take),
            Kind::Ack(receipt) => self.with_receipt(table, receipt, |execution, (message, row)| match queue.on_ack {
                OnAck::Delete => execution.remove_message(table, (message, row)),
                OnAck::Mark => execution.move_message(
                    table,
                    (Message { status: receipt.status.clone(), ..message }, row),
                    MessageState::Acked,
                    now,
                ),
            }),
            Kind::Reject(receipt) => self.with_receipt(table, receipt, |execution, stored| {
                execution.give_back(table, stored, receipt.time.unwrap_or(0), false)
            }),
            Kind::Extend(receipt) => self.with_receipt(table, receipt, |execution, stored| {
                execution.move_message(
                    table,
                    stored,
                    MessageState::InFlight,
                    now.saturating_add(receipt.time.unwrap_or(queue.visibility_ms())),
                )
            }),
            Kind::Delete(id) => {
                let stored = self.message(table, *id)?;
                stored.map_or(Ok(count(0)), |stored| self.remove_message(table, stored).map(|()| count(1)))
            }
            Kind::Redrive(choice) => {
                let dead = match choice.id {
                    Some(id) => self
                        .message(table, id)?
                        .filter(|(message, _)| message.state == MessageState::Dead)
                        .into_iter()
                        .collect(),
                    None => self.messages(table, MessageState::Dead, ALL_TIMES, false, STEP_MESSAGES)?,
                };
                let answer = self.step_answer(table, MessageState::Dead, dead.len())?;
                dead.into_iter()
                    .try_for_each(|(message, row)| {
                        self.line_up(table, (Message { deliveries: 0, ..message }, row), 0, false)
                    })
                    .map(|()| answer)
            }
            Kind::Purge(state) => {
                let state = MessageState::named(state)?;
                let doomed = self.messages(table, state, ALL_TIMES, false, STEP_MESSAGES)?;
                let answer = self.step_answer(table, state, doomed.len())?;
                doomed.into_iter().try_for_each(|stored| self.remove_message(table, stored)).map(|()| answer)
            }
        }
    }

    /// With how many there were, so that a repeat of the request takes the same steps.
    fn step_answer(&mut self, table: &Table, state: MessageState, moved: usize) -> Result<String, Failure> {
        Ok(format!("{{\"count\":{moved},\"of\":{}}}", self.queue_stats(table)?.count(state)))
    }

    fn enqueue(&mut self, table: &Table, Enqueue { body, delay, front }: &Enqueue) -> Result<String, Failure> {
        let id = self.next_key(table)?;
        let added = rfc3339(self.now());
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
        self.line_up(table, (message, None), *delay, *front)?;
        Ok(format!("{{\"id\":{id}}}"))
    }

    fn take_messages(&mut self, table: &Table, take: &Take) -> Result<String, Failure> {
        self.return_due(table)?;
        let stats = *self.queue_stats(table)?;
        let until = self.now().saturating_add(take.visibility.unwrap_or(settings(table)?.visibility_ms()));
        let waiting =
            self.messages(table, MessageState::Waiting, (stats.front, stats.back), take.back, take.most as usize)?;
        let last = waiting.last().ok_or_else(|| Code::QueueEmpty.because("no message is waiting"))?.0.at;
        let stats = self.queue_stats(table)?;
        if take.back {
            stats.back = last
        } else {
            stats.front = last + 1
        }
        let mut taken = Vec::new();
        for (message, row) in waiting {
            let message = Message { deliveries: message.deliveries + 1, lease: Some(self.revision), ..message };
            let Message { id, body, deliveries, added, .. } = &message;
            let receipt = Receipt::text(message.id, self.revision);
            taken.push(format!("{{\"id\":{id},\"body\":{body},\"receipt\":\"{receipt}\",\"deliveries\":{deliveries},\"added\":\"{added}\"}}"));
            self.move_message(table, (message, row), MessageState::InFlight, until)?;
        }
        Ok(format!("{{\"messages\":[{}]}}", taken.join(",")))
    }

    /// A receipt ends with its timeout, though the message may not have been returned yet.
    fn with_receipt(
        &mut self,
        table: &Table,
        receipt: &Receipt,
        act: impl FnOnce(&mut Self, Stored) -> Result<(), Failure>,
    ) -> Result<String, Failure> {
        let now = self.now().cast_signed();
        match self
            .message(table, receipt.id)?
            .filter(|(message, _)| message.lease == Some(receipt.lease) && now < message.at)
        {
            Some(stored) => act(self, stored).map(|()| "{}".to_owned()),
            None if receipt.lenient => Ok("false".into()),
            None => Err(Code::Conflict
                .because(format!(
                    "the receipt for message {} is no longer current: it has been used, or has timed out",
                    receipt.id
                ))
                .into()),
        }
    }
}
