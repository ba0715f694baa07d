//! Turns an app's write into intents.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Idempotency, Intent, Op, Record, op};
use podtable_model::{Code, Error, Patch, Table, parse_json, stamp_at};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::execution::idempotency;
use crate::execution::rows::{check_storable, exact_identities, keeping};
use crate::outbox::footprint;
use crate::tables::allowance::Allowance;
use crate::tables::bags::with_identity;
use crate::tables::copy::TableCopy;
use crate::tables::draft::Draft;

/// The process that takes the write.
pub struct Writer {
    pub origin: u64,
    pub last_sequence: u64,
    pub member: String,
    /// The most that the whole outbox may hold. Half of it is left for the island's intents.
    pub most_bytes: usize,
}

pub struct Proposed {
    /// A put, a patch or a delete, with a key and no precondition.
    pub op: Op,
    pub key_json: String,
    pub idempotency: Option<Idempotency>,
    /// Zero unless the app waits for the quorum.
    pub quorum_deadline: u64,
}

/// Returns the write's last intent. A delete in a Bag has one for each row that it finds, and so may have none.
pub fn write(
    draft: &mut Draft,
    writer: &mut Writer,
    write: Proposed,
    now: u64,
) -> Result<Result<Option<Arc<Intent>>, Error>, Fault> {
    Failure::sort(try_to_accept(draft, writer, write, now))
}

fn try_to_accept(
    draft: &mut Draft,
    writer: &mut Writer,
    write: Proposed,
    now: u64,
) -> Result<Option<Arc<Intent>>, Failure> {
    if let Some(idempotency) = &write.idempotency
        && let Some(earlier) = draft.view.outbox.with_idempotency_key(&idempotency.key)
        && now < earlier.time() + idempotency::KEPT_MS
    {
        return match earlier.idempotency.as_ref().is_some_and(|own| own.fingerprint == idempotency.fingerprint) {
            true => Ok(Some(earlier.clone())),
            false => Err(idempotency::mismatch().into()),
        };
    }
    let copy = draft.view.table(&write.op.table)?;
    if !copy.is_whole() || write.op.shape < copy.table.id {
        return Err(Code::Unavailable.because("this pod's copy of the table is being replaced").into());
    }
    if draft.view.is_volatile() {
        return Err(Code::DiskFull.because("this pod's volume is full, so a write needs the quorum").into());
    }
    let room = (writer.most_bytes / 2).saturating_sub(draft.view.outbox.bytes_of(writer.origin));
    let room = room.min(writer.most_bytes.saturating_sub(draft.view.outbox.bytes()));
    let intents = intents_for(draft, copy, &write, now, room)?;
    if intents.iter().map(footprint).sum::<usize>() > room {
        let count = draft.view.outbox.len();
        let most = writer.most_bytes / 2;
        let detail =
            format!("the outbox is full: {count} writes are not committed yet, and this pod's may take {most} bytes");
        return Err(Code::Overloaded.because(detail).into());
    }
    let mut last = None;
    for intent in intents {
        writer.last_sequence += 1;
        let origin = writer.origin;
        let sequence = writer.last_sequence;
        let member = writer.member.clone();
        let stamp = stamp_at(now).max(draft.view.outbox.latest_stamp() + 1);
        last = Some(draft.hold(Intent { origin, sequence, member, stamp, ..intent }, write.quorum_deadline != 0)?);
    }
    Ok(last)
}

fn intents_for(
    draft: &Draft,
    copy: &TableCopy,
    write: &Proposed,
    now: u64,
    room: usize,
) -> Result<Vec<Intent>, Failure> {
    let table = &copy.table.spoken_as(write.op.version)?;
    let op = &write.op;
    let live = |key: &[u8]| Ok::<_, Fault>(draft.view.record(copy, key)?.filter(|row| row.is_live_at(now)));
    let intent = |key: Bytes, row: Option<Bytes>, seen: Option<Record>| new_intent(draft, table, write, key, row, seen);
    let located = |identity: &_| {
        let mut keys =
            draft.view.locate(table, &with_identity(&op.key, identity), &mut Allowance::TRANSACTION.clone())?;
        Ok::<_, Failure>(keys.swap_remove(0))
    };
    let mut intents = Vec::new();
    match &op.action {
        Some(op::Action::Put(sent)) => {
            let row = if op.shape == table.shape { sent.clone() } else { table.schema.row(sent, None)?.json };
            let key = if table.schema.is_bag() { located(&table.identity(&row)?)? } else { op.key.clone() };
            let seen = live(&key)?;
            intents.push(intent(key, Some(keeping(table, op, row, seen.as_ref())?), seen));
        }
        Some(op::Action::Patch(patch)) => {
            let seen = live(&op.key)?;
            let changes = parse_json::<Patch>("the patch", &patch.changes)?;
            let row = seen.as_ref().map(|row| table.row(row)).transpose()?;
            let key = table.schema.key_from_json(&patch.key)?;
            let row = changes.apply(&table.schema, row.as_deref(), &key)?.json;
            intents.push(Intent { changes: Some(patch.changes.clone()), ..intent(op.key.clone(), Some(row), seen) });
        }
        Some(op::Action::Delete(_)) if table.schema.is_bag() => {
            let mut bytes = 0;
            for found in draft.view.records(copy, &Span::prefixed(layout::row(&op.key)), false) {
                let found = found?;
                let one = intent(Bytes::copy_from_slice(found.key()), None, Some(found.record));
                bytes += footprint(&one);
                // One key stands for one intent, and the last is the one that the app waits for.
                intents.last_mut().into_iter().for_each(|earlier: &mut Intent| earlier.idempotency = None);
                intents.push(one);
                if bytes > room {
                    break;
                }
            }
        }
        Some(op::Action::Delete(_)) => intents.push(intent(op.key.clone(), None, live(&op.key)?)),
        Some(op::Action::DeleteExact(json)) if table.schema.is_bag() => {
            let [as_given, with_defaults] = exact_identities(table, json)?;
            let key =
                if live(&located(&as_given)?)?.is_some() { located(&as_given)? } else { located(&with_defaults)? };
            intents.push(intent(key.clone(), None, live(&key)?));
        }
        _ => return Err(Code::Unavailable.because("this kind of write needs the quorum").into()),
    }
    for row in intents.iter().filter_map(|intent| intent.row.clone()) {
        check_storable(table, &table.lineage.stored(table.record(row), None)?)?;
    }
    Ok(intents)
}

fn new_intent(
    draft: &Draft,
    table: &Table,
    write: &Proposed,
    key: Bytes,
    row: Option<Bytes>,
    seen: Option<Record>,
) -> Intent {
    let saw = draft.view.shown_intents(table, &key).next_back();
    Intent {
        base: draft.view.revision(),
        table: table.name.clone(),
        shape: table.shape,
        version: table.version(),
        key,
        key_json: write.key_json.clone(),
        row,
        ttl: write.op.ttl,
        saw_row: seen.is_some(),
        saw_origin: saw.map_or(0, |saw| saw.origin),
        saw_sequence: saw.map_or(0, |saw| saw.sequence),
        hidden_after: saw.and_then(|saw| saw.hidden_after.or(saw.changes.is_none().then_some(saw.base))),
        quorum_deadline: write.quorum_deadline,
        idempotency: write.idempotency.clone(),
        ..Intent::default()
    }
}
