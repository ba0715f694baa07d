//! Sends writes to the leader in batches: all that queued up while earlier batches were on their way.
//!
//! A batch carries this process's session and a sequence number, so it can be repeated across a change of leader and
//! still apply once.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesOrdered;
use podtable_environment::Instant;
use podtable_model::wire::{Batch, Command, ConflictId, Outcome, command};
use podtable_model::{Code, Error, Topic};
use prost::Message;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::Follower;
use crate::member::queue::gather;

const QUEUED_WRITES: usize = 16_384;
/// The memory for requests does not bound this queue: a caller that gives up returns its share, but its write stays here.
const QUEUED_BYTES: usize = 48 << 20;
/// A batch ends with the write that takes it past either of these.
const BATCH_WRITES: usize = 2_048;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_IN_FLIGHT: usize = 2;
/// How long a write may wait in the queue, and then how long its batch is tried. Several elections fit in it.
const WRITE_WAIT: Duration = Duration::from_secs(8);

struct Pending {
    command: Command,
    queued: Instant,
    reply: oneshot::Sender<Result<Outcome, Error>>,
    room: OwnedSemaphorePermit,
}

pub struct Queue {
    sender: mpsc::Sender<Pending>,
    receiver: Mutex<mpsc::Receiver<Pending>>,
    bytes: Arc<Semaphore>,
}

impl Queue {
    pub fn new() -> Queue {
        let (sender, receiver) = mpsc::channel(QUEUED_WRITES);
        Queue { sender, receiver: Mutex::new(receiver), bytes: Arc::new(Semaphore::new(QUEUED_BYTES)) }
    }

    /// Safe to cancel: what it has taken from the queue stays in `waiting`.
    async fn next_batch(&self, waiting: &mut Vec<Pending>) -> Vec<Pending> {
        let mut receiver = self.receiver.lock().await;
        while waiting.is_empty() {
            receiver.recv_many(waiting, BATCH_WRITES).await;
        }
        gather(&mut receiver, waiting, BATCH_WRITES).await;
        for late in waiting.extract_if(.., |pending| pending.queued.elapsed() > WRITE_WAIT) {
            late.reply.send(Err(Code::Unavailable.because("the writes before this one are held up"))).ok();
        }
        let mut bytes = 0;
        let fits = |pending: &&Pending| {
            let before = bytes;
            bytes += pending.room.num_permits();
            before < BATCH_BYTES
        };
        let rest = waiting.split_off(waiting.iter().take_while(fits).count());
        std::mem::replace(waiting, rest)
    }
}

impl Follower {
    /// Returns once the write is committed and this pod's copy shows it.
    pub async fn write(&self, command: Command) -> Result<Outcome, Error> {
        if self.read_only {
            return Err(Code::Forbidden.because("this pod has the annotation podtable.io/access: read"));
        }
        let tables: Vec<&str> = match &command.kind {
            Some(command::Kind::Write(write)) => {
                Topic::check_tags_in_all(&write.ops)?;
                write.ops.iter().map(|op| op.table.as_str()).collect()
            }
            Some(command::Kind::ClearTable(table) | command::Kind::Restore(ConflictId { table, .. })) => vec![table],
            _ => Vec::new(),
        };
        self.flush_before(tables.into_iter(), WRITE_WAIT).await?;
        self.submit(command).await
    }

    /// The size of the writes that have yet to be answered by the leader.
    pub fn queued_bytes(&self) -> usize {
        QUEUED_BYTES - self.writes.bytes.available_permits()
    }

    pub(super) async fn submit(&self, command: Command) -> Result<Outcome, Error> {
        let full =
            || Code::Overloaded.because(format!("{QUEUED_WRITES} writes or {QUEUED_BYTES} bytes are already waiting"));
        let (reply, outcome) = oneshot::channel();
        let bytes = command.encoded_len().min(QUEUED_BYTES) as u32;
        let room = self.writes.bytes.clone().try_acquire_many_owned(bytes).map_err(|_| full())?;
        self.writes.sender.try_send(Pending { command, queued: Instant::now(), reply, room }).map_err(|_| full())?;
        let mut outcome = outcome.await.map_err(|_| Code::OutcomeUnknown.because("the write got no answer"))??;

        // Also after a refusal, so that the caller's next read shows what the write ran into.
        let shown = self.replica.reach(outcome.revision).await;
        match (outcome.error.take(), shown) {
            (Some(error), _) => Err(error),
            (None, Ok(_)) => Ok(outcome),
            (None, Err(_)) => Err(Code::OutcomeUnknown.because(format!(
                "the write was committed as revision {}, but this pod's copy does not show it yet",
                outcome.revision
            ))),
        }
    }

    pub(super) async fn send_writes(&self) {
        let session = self.environment().new_id();
        let mut sequence = 0;
        let mut in_flight = FuturesOrdered::new();
        let mut waiting = Vec::new();
        loop {
            tokio::select! {
                Some(()) = in_flight.next() => {}
                writes = self.writes.next_batch(&mut waiting), if in_flight.len() < BATCHES_IN_FLIGHT => {
                    if writes.is_empty() {
                        continue;
                    }
                    in_flight.push_back(self.send_batch(session, sequence, writes));
                    sequence += 1;
                }
            }
        }
    }

    async fn send_batch(&self, session: u64, sequence: u64, mut writes: Vec<Pending>) {
        let commands = writes.iter_mut().map(|pending| std::mem::take(&mut pending.command)).collect();
        // Batches finish in order, so all but the latest few are settled.
        let floor = sequence.saturating_sub(BATCHES_IN_FLIGHT as u64 - 1);
        let batch = &Batch { session, sequence, floor, commands, member: self.profile.name.clone() };
        match self.call_leader(WRITE_WAIT, |mut leader| async move { leader.submit(batch.clone()).await }).await {
            Ok(answer) => {
                for ((pending, outcome), command) in writes.into_iter().zip(answer.outcomes).zip(&batch.commands) {
                    // The batch turned out heavier than it looked, so this one goes with the next.
                    let is_left_over = outcome.error.as_ref().is_some_and(|error| error.code() == Code::Overloaded);
                    match (is_left_over && pending.queued.elapsed() < WRITE_WAIT / 2)
                        .then(|| self.writes.sender.try_reserve())
                    {
                        Some(Ok(place)) => place.send(Pending { command: command.clone(), ..pending }),
                        _ => drop(pending.reply.send(Ok(outcome))),
                    }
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
                    pending.reply.send(Err(code.because(format!("{what} ({})", failure.cause)))).ok();
                }
            }
        }
    }
}
