//! Sends writes to the leader in batches: all that queued up while earlier batches were on their way.
//!
//! A batch carries this process's session and a sequence number, so it can be repeated across a change of leader and
//! still apply once.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesOrdered;
use podtable_environment::Instant;
use podtable_model::wire::{Batch, Command, Outcome};
use podtable_model::{Code, Error};
use prost::Message;
use tokio::sync::oneshot;

use super::link::Link;
use super::local::Local;
use crate::member::queue::{Bounds, Queue, Queued};

/// The memory for requests does not bound this queue: a caller that gives up returns its share, but its write stays here.
const WAITING: Bounds = Bounds { name: "writes", items: 16_384, bytes: 48 << 20 };
/// A batch ends with the write that takes it past either of these.
const BATCH_WRITES: usize = 2_048;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_IN_FLIGHT: usize = 2;
/// How long a write may wait in the queue, and then how long its batch is tried. Several elections fit in it.
pub const WRITE_WAIT: Duration = Duration::from_secs(8);

struct Pending {
    command: Command,
    queued: Instant,
    reply: oneshot::Sender<Result<Outcome, Error>>,
}

pub struct Batcher {
    local: Arc<Local>,
    link: Arc<Link>,
    queue: Queue<Pending>,
}

impl Batcher {
    pub fn new(local: Arc<Local>, link: Arc<Link>) -> Batcher {
        Batcher { local, link, queue: Queue::new(WAITING) }
    }

    /// The size of the writes that have yet to be answered by the leader.
    pub fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    /// Returns once the command is committed and this pod's copy shows it.
    pub async fn submit(&self, command: Command) -> Result<Outcome, Error> {
        let (reply, outcome) = oneshot::channel();
        let bytes = command.encoded_len();
        self.queue.push(Pending { command, queued: Instant::now(), reply }, bytes)?;
        let mut outcome = outcome.await.map_err(|_| Code::OutcomeUnknown.because("the write got no answer"))??;

        // Also after a refusal, so that the caller's next read shows what the write ran into.
        let shown = self.local.replica.reach(outcome.revision).await;
        match (outcome.error.take(), shown) {
            (Some(error), _) => Err(error),
            (None, Ok(_)) => Ok(outcome),
            (None, Err(_)) => Err(Code::OutcomeUnknown.because(format!(
                "the write was committed as revision {}, but this pod's copy does not show it yet",
                outcome.revision
            ))),
        }
    }

    /// Never returns.
    pub async fn run(&self) {
        let session = self.local.environment().new_id();
        let mut sequence = 0;
        let mut in_flight = FuturesOrdered::new();
        let mut waiting = Vec::new();
        loop {
            tokio::select! {
                Some(()) = in_flight.next() => {}
                writes = self.next_batch(&mut waiting), if in_flight.len() < BATCHES_IN_FLIGHT => {
                    if writes.is_empty() {
                        continue;
                    }
                    in_flight.push_back(self.send_batch(session, sequence, writes));
                    sequence += 1;
                }
            }
        }
    }

    /// Safe to cancel: what it has taken from the queue stays in `waiting`.
    async fn next_batch(&self, waiting: &mut Vec<Queued<Pending>>) -> Vec<Queued<Pending>> {
        self.queue.take(waiting, BATCH_WRITES).await;
        for late in waiting.extract_if(.., |pending| pending.item.queued.elapsed() > WRITE_WAIT) {
            late.item.reply.send(Err(Code::Unavailable.because("the writes before this one are held up"))).ok();
        }
        let mut bytes = 0;
        let fits = |pending: &&Queued<Pending>| {
            let before = bytes;
            bytes += pending.bytes();
            before < BATCH_BYTES
        };
        let rest = waiting.split_off(waiting.iter().take_while(fits).count());
        std::mem::replace(waiting, rest)
    }

    async fn send_batch(&self, session: u64, sequence: u64, mut writes: Vec<Queued<Pending>>) {
        let commands = writes.iter_mut().map(|pending| std::mem::take(&mut pending.item.command)).collect();
        // Batches finish in order, so all but the latest few are settled.
        let floor = sequence.saturating_sub(BATCHES_IN_FLIGHT as u64 - 1);
        let batch = Batch { session, sequence, floor, commands, member: self.local.profile.name.clone() };
        let encoded = &Bytes::from(batch.encode_to_vec());
        let submit = |leader: Arc<str>| async move { self.local.dialer.data_path(&leader).submit(encoded).await };
        match self.link.call_leader(WRITE_WAIT, submit).await {
            Ok(answer) => {
                for ((mut pending, outcome), command) in writes.into_iter().zip(answer.outcomes).zip(batch.commands) {
                    // The batch turned out heavier than it looked, so this one goes with the next.
                    let is_left_over = outcome.error.as_ref().is_some_and(|error| error.code() == Code::Overloaded);
                    if is_left_over && pending.item.queued.elapsed() < WRITE_WAIT / 2 {
                        pending.item.command = command;
                        let Err(unplaced) = self.queue.push_again(pending) else { continue };
                        pending = unplaced;
                    }
                    pending.item.reply.send(Ok(outcome)).ok();
                }
            }
            Err(failure) => {
                let (code, what) = match failure.in_doubt {
                    true => (Code::OutcomeUnknown, "the write may or may not have been committed"),
                    false => {
                        (Code::Unavailable, "the write was not made, because no majority of voters can be reached")
                    }
                };
                for pending in writes {
                    pending.item.reply.send(Err(code.because(format!("{what} ({})", failure.cause)))).ok();
                }
            }
        }
    }
}
