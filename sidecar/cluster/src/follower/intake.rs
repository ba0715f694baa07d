//! Takes the app's writes to Available tables into the outbox: all that have queued up in one commit, with one sync.
//!
//! A write that waits for the quorum goes this way too, unseen by readers. So when the answer does not come, it can become
//! tentative without any doubt about whether it will be applied twice.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::wire::{Command, Idempotency, Intent, Op, OpResult, Write, command, op};
use podtable_model::{Code, Error, FlushMode, Table};
use podtable_store::splits::accept::{self, Proposed, Writer};
use podtable_store::{Fault, Store};
use prost::Message;
use tokio::sync::{mpsc, oneshot};

use super::Follower;
use crate::member::queue::gather;

const QUEUED_WRITES: usize = 16_384;
const TAKEN_AT_ONCE: usize = 1_024;
/// How long a write waits for the quorum. An election fits in it.
const PATIENCE: Duration = Duration::from_secs(3);

/// With the row, unless the write deleted one.
pub enum Written {
    Committed { revision: u64, row: Option<Bytes> },
    Tentative { row: Option<Bytes> },
}

enum Reply {
    Done(Result<Written, Error>),
    /// Nothing was done, and the leader may know better.
    Declined(Error),
}

struct Request {
    write: Proposed,
    table: Arc<Table>,
    reply: oneshot::Sender<Reply>,
}

impl Request {
    /// Its size, if it needs no sync and the time to take it follows from that.
    fn brief_bytes(&self) -> usize {
        let Request { write, table, .. } = self;
        let needs_no_sync = write.patient_until != 0 || table.schema.flush.mode == FlushMode::Buffered;
        let is_plain = matches!(write.op.action, Some(op::Action::Put(_))) && table.definition().served.len() == 1;
        if needs_no_sync && is_plain { write.op.encoded_len() } else { usize::MAX }
    }
}

struct Patient {
    intent: Arc<Intent>,
    deadline: Instant,
    reply: oneshot::Sender<Reply>,
}

pub struct Intake {
    sender: mpsc::Sender<Request>,
    receiver: tokio::sync::Mutex<mpsc::Receiver<Request>>,
    origin: u64,
    /// By sequence. Bounded by the outbox.
    patients: Arc<Mutex<BTreeMap<u64, Patient>>>,
}

type Answers = Vec<(oneshot::Sender<Reply>, Reply)>;

impl Intake {
    pub fn new(origin: u64) -> Intake {
        let (sender, receiver) = mpsc::channel(QUEUED_WRITES);
        Intake { sender, receiver: receiver.into(), origin, patients: Arc::default() }
    }

    pub fn answer(&self, results: Vec<OpResult>) {
        let mut patients = self.patients.lock();
        for OpResult { sequence, revision, row, error, .. } in
            results.into_iter().filter(|result| result.origin == self.origin)
        {
            let outcome = error.map_or(Ok(Written::Committed { revision, row }), Err);
            patients.remove(&sequence).map(|patient| patient.reply.send(Reply::Done(outcome)));
        }
    }

    fn out_of_patience(&self) -> Vec<Patient> {
        let mut patients = self.patients.lock();
        let next = || Some(patients.first_entry().filter(|first| first.get().deadline <= Instant::now())?.remove());
        std::iter::from_fn(next).collect()
    }
}

fn needs_quorum(table: &Table, op: &Op) -> Option<&'static str> {
    match &op.action {
        _ if op.precondition.is_some() => Some("a conditional write needs the quorum"),
        _ if op.key.is_empty() => Some("a generated key needs the quorum"),
        Some(op::Action::DeleteExact(_)) if !table.schema.is_bag() => Some("deleting one exact row needs the quorum"),
        _ => None,
    }
}

impl Follower {
    /// Writes one row in the way that its table asks for.
    pub async fn write_row(
        &self,
        table: Arc<Table>,
        op: Op,
        key_json: impl FnOnce() -> String,
        idempotency: Option<Idempotency>,
    ) -> Result<Written, Error> {
        if !table.schema.is_available() || self.read_only {
            return self.commit_row(op, idempotency).await;
        }
        // Its repeat may wait in an outbox for far longer than its sender goes on trying.
        let idempotency = idempotency.map(|idempotency| Idempotency { kept_for: None, ..idempotency });
        let is_held = self.view().table(&table.name)?.is_whole();
        if let Some(need) = needs_quorum(&table, &op).or((!is_held).then_some("a pod without a copy needs the quorum"))
        {
            let explained = |error: Error| if error.code() == Code::Unavailable { error.at(need) } else { error };
            return self.commit_row(op, idempotency).await.map_err(explained);
        }
        if self.is_disk_full()
            && !self.is_cut_off()
            && matches!(op.action, Some(op::Action::Put(_) | op::Action::Patch(_)))
        {
            return self.commit_row(op, idempotency).await;
        }
        let is_patient = table.schema.flush.mode == FlushMode::Quorum && !self.is_cut_off();
        // Only the leader knows all rows of a Bag's key, and the latest values of the fields that a put keeps.
        let deletes_from_bag = table.schema.is_bag() && !matches!(op.action, Some(op::Action::Put(_)));
        if is_patient && (deletes_from_bag || !op.keep.is_empty()) {
            return self.commit_row(op, idempotency).await;
        }
        let patient_until = if is_patient { self.clock.now() + PATIENCE.as_millis() as u64 } else { 0 };
        let write = Proposed { op: op.clone(), key_json: key_json(), idempotency: idempotency.clone(), patient_until };
        let (reply, answer) = oneshot::channel();
        let full = |_| Code::Overloaded.because(format!("{QUEUED_WRITES} writes are already waiting"));
        self.outbox.sender.try_send(Request { write, table, reply }).map_err(full)?;
        match answer.await.map_err(|_| Code::OutcomeUnknown.because("the write got no answer"))? {
            Reply::Done(outcome) => outcome,
            Reply::Declined(error) if error.code() == Code::Overloaded || self.is_cut_off() => Err(error),
            Reply::Declined(_) => self.commit_row(op, idempotency).await,
        }
    }

    async fn commit_row(&self, op: Op, idempotency: Option<Idempotency>) -> Result<Written, Error> {
        let sent = op.sent_row();
        let outcome =
            self.write(Command { kind: Some(command::Kind::Write(Write { ops: vec![op] })), idempotency }).await?;
        let row = outcome.results.into_iter().next().and_then(|result| result.row).or(sent);
        Ok(Written::Committed { revision: outcome.revision, row })
    }

    pub(super) async fn keep_outbox(&self) -> Result<(), Fault> {
        let mut queue = self.outbox.receiver.lock().await;
        let intake = &self.outbox;
        let member = self.profile.name.clone();
        let most_bytes = self.replica.budget().outbox();
        let mut writer = Writer { origin: intake.origin, last_sequence: 0, member, most_bytes };
        loop {
            let mut requests = Vec::new();
            let deadline = intake.patients.lock().first_key_value().map(|(_, first)| first.deadline);
            tokio::time::timeout_at(
                deadline.unwrap_or_else(|| Instant::now() + PATIENCE),
                queue.recv_many(&mut requests, TAKEN_AT_ONCE),
            )
            .await
            .ok();
            gather(&mut queue, &mut requests, TAKEN_AT_ONCE).await;
            let impatient = intake.out_of_patience();
            if requests.is_empty() && impatient.is_empty() {
                continue;
            }
            let tables: BTreeMap<String, Arc<Table>> =
                requests.iter().map(|request| (request.table.name.clone(), request.table.clone())).collect();
            let bytes = requests
                .iter()
                .map(Request::brief_bytes)
                .fold(if impatient.is_empty() { 0 } else { usize::MAX }, usize::saturating_add);
            let patients = intake.patients.clone();
            let now = self.clock.now();
            let taking = move |store: &Store| {
                take(store, &mut writer, requests, impatient, &patients, now).map(|answers| (answers, writer))
            };
            let answers;
            (answers, writer) = self.replica.edit(bytes, taking).await?;
            tables.values().for_each(|table| self.schedule_drain(table));
            answers.into_iter().for_each(|(reply, answer)| drop(reply.send(answer)));
        }
    }
}

fn take(
    store: &Store,
    writer: &mut Writer,
    requests: Vec<Request>,
    impatient: Vec<Patient>,
    patients: &Mutex<BTreeMap<u64, Patient>>,
    now: u64,
) -> Result<Answers, Fault> {
    let mut answers = Answers::new();
    let mut must_sync = !impatient.is_empty();
    let tentative = |intent: Option<&Intent>| {
        Reply::Done(Ok(Written::Tentative { row: intent.and_then(|intent| intent.row.clone()) }))
    };
    store.edit(|draft| {
        for Patient { intent, reply, .. } in impatient {
            draft.reveal(&intent);
            answers.push((reply, tentative(Some(&intent))));
        }
        for Request { write, table, reply } in requests {
            let is_patient = write.patient_until != 0;
            let earlier = writer.last_sequence;
            let answer = match accept::write(draft, writer, write, now)? {
                // Before the commit, after which the intent may be sent and answered at any moment.
                Ok(Some(intent)) if is_patient && writer.last_sequence != earlier => {
                    patients
                        .lock()
                        .insert(intent.sequence, Patient { intent, deadline: Instant::now() + PATIENCE, reply });
                    continue;
                }
                Ok(_) if is_patient => Reply::Declined(Code::Unavailable.because("the first try is still on its way")),
                Ok(intent) => {
                    intent.iter().for_each(|intent| draft.reveal(intent));
                    must_sync |= table.schema.flush.mode != FlushMode::Buffered;
                    tentative(intent.as_deref())
                }
                Err(error) => Reply::Declined(error),
            };
            answers.push((reply, answer));
        }
        Ok(())
    })?;
    // A buffered write is not synced, but must still reach the volume.
    let is_stored = if must_sync { store.sync()? } else { !store.view().is_volatile() };
    for (_, answer) in answers.iter_mut().filter(|(_, answer)| !is_stored && matches!(answer, Reply::Done(Ok(_)))) {
        *answer = Reply::Done(Err(
            Code::OutcomeUnknown.because("this pod's volume is full, so only its memory has the write")
        ));
    }
    Ok(answers)
}
