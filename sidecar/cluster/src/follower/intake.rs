//! Takes the app's writes to Available tables into the outbox: all that have queued up in one commit, with one sync.
//!
//! A write that waits for the quorum goes this way too, unseen by readers. So when the answer does not come, it can become
//! tentative without any doubt about whether it will be applied twice.

use std::sync::Arc;

use itertools::Itertools;
use podtable_model::wire::{Intent, op};
use podtable_model::{Code, Error, FlushMode, Table};
use podtable_store::splits::accept::{self, Proposed, Writer};
use podtable_store::{Draft, Fault};
use prost::Message;
use tokio::sync::oneshot;

use super::drain::Drain;
use super::local::Local;
use super::waiters::{Reply, Waiter, Waiters, Written};
use crate::member::queue::{Bounds, Queue};

const WAITING: Bounds = Bounds { name: "writes", items: 16_384, bytes: 48 << 20 };
const TAKEN_AT_ONCE: usize = 1_024;

struct Request {
    write: Proposed,
    table: Arc<Table>,
    reply: oneshot::Sender<Reply>,
}

impl Request {
    /// Its size, if it needs no sync and the time to take it follows from that.
    fn brief_bytes(&self) -> usize {
        let Request { write, table, .. } = self;
        let needs_no_sync = write.quorum_deadline != 0 || table.schema.flush.mode == FlushMode::Buffered;
        let is_plain =
            matches!(write.op.action, Some(op::Action::Put(_))) && table.needs_no_migration(write.op.version);
        if needs_no_sync && is_plain { write.op.encoded_len() } else { usize::MAX }
    }
}

type Answers = Vec<(oneshot::Sender<Reply>, Reply)>;

pub struct Intake {
    local: Arc<Local>,
    drain: Arc<Drain>,
    waiters: Arc<Waiters>,
    queue: Queue<Request>,
}

impl Intake {
    pub fn new(local: Arc<Local>, drain: Arc<Drain>, waiters: Arc<Waiters>) -> Intake {
        Intake { local, drain, waiters, queue: Queue::new(WAITING) }
    }

    pub async fn write(&self, table: Arc<Table>, write: Proposed) -> Result<Reply, Error> {
        let (reply, answer) = oneshot::channel();
        let bytes = write.op.encoded_len();
        self.queue.push(Request { write, table, reply }, bytes)?;
        answer.await.map_err(|_| Code::OutcomeUnknown.because("the write got no answer"))
    }

    pub async fn run(&self) -> Result<(), Fault> {
        let Local { profile, replica, clock, .. } = &*self.local;
        let most_bytes = replica.budget().outbox();
        let mut writer =
            Writer { origin: self.waiters.origin, last_sequence: 0, member: profile.name.clone(), most_bytes };
        loop {
            let mut queued = Vec::new();
            tokio::time::timeout_at(self.waiters.next_deadline(), self.queue.take(&mut queued, TAKEN_AT_ONCE))
                .await
                .ok();
            let requests: Vec<Request> = queued.into_iter().map(|queued| queued.item).collect();
            let overdue = self.waiters.take_overdue();
            if requests.is_empty() && overdue.is_empty() {
                continue;
            }
            let tables = requests.iter().map(|request| &request.table).dedup_by(|one, other| Arc::ptr_eq(one, other));
            let tables: Vec<Arc<Table>> = tables.cloned().collect();
            let bytes = requests
                .iter()
                .map(Request::brief_bytes)
                .fold(if overdue.is_empty() { 0 } else { usize::MAX }, usize::saturating_add);
            let waiters = self.waiters.clone();
            let now = clock.now();
            let taking = move |draft: &mut Draft| {
                take(draft, &mut writer, requests, overdue, &waiters, now).map(|answers| (answers, writer))
            };
            let mut answers;
            (answers, writer) = replica.edit(bytes, taking).await?;
            if replica.view().is_volatile() {
                doubt(&mut answers);
            }
            tables.iter().for_each(|table| self.drain.schedule_for(table));
            answers.into_iter().for_each(|(reply, answer)| drop(reply.send(answer)));
        }
    }
}

fn take(
    draft: &mut Draft,
    writer: &mut Writer,
    requests: Vec<Request>,
    overdue: Vec<Waiter>,
    waiters: &Waiters,
    now: u64,
) -> Result<Answers, Fault> {
    let mut answers = Answers::new();
    let tentative = |intent: Option<&Intent>| {
        Reply::Done(Ok(Written::Tentative { row: intent.and_then(|intent| intent.row.clone()) }))
    };
    for Waiter { intent, reply, .. } in overdue {
        draft.reveal(&intent);
        draft.require_sync();
        answers.push((reply, tentative(Some(&intent))));
    }
    for Request { write, table, reply } in requests {
        let awaits_quorum = write.quorum_deadline != 0;
        let earlier = writer.last_sequence;
        let answer = match accept::write(draft, writer, write, now)? {
            // Before the commit, after which the intent may be sent and answered at any moment.
            Ok(Some(intent)) if awaits_quorum && writer.last_sequence != earlier => {
                waiters.add(intent, reply);
                continue;
            }
            Ok(_) if awaits_quorum => Reply::Declined(Code::Unavailable.because("the first try is still on its way")),
            Ok(intent) => {
                intent.iter().for_each(|intent| draft.reveal(intent));
                if table.schema.flush.mode != FlushMode::Buffered {
                    draft.require_sync();
                }
                tentative(intent.as_deref())
            }
            Err(error) => Reply::Declined(error),
        };
        answers.push((reply, answer));
    }
    Ok(answers)
}

/// A buffered write is not synced, but must still reach the volume.
fn doubt(answers: &mut Answers) {
    for (_, answer) in answers.iter_mut().filter(|(_, answer)| matches!(answer, Reply::Done(Ok(_)))) {
        *answer = Reply::Done(Err(
            Code::OutcomeUnknown.because("this pod's volume is full, so only its memory has the write")
        ));
    }
}
