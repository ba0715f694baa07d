//! Executes a write's operations, in order. Each sees what those before it did.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use podtable_model::wire::{Op, OpResult, QueueOp, Record, Write, op, precondition, queue_op};
use podtable_model::{Code, Error, IDENTITY_BYTES, Patch, Query, Row, Table, parse_json, wire};

use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::execution::bags::{stored_key, with_identity};
use crate::tables::view::View;

/// From this many operations on, a seek that finds rows after all is little beside their lookups.
const BULK_OPS: usize = 128;

fn is_check(op: &Op) -> bool {
    matches!(op.action, Some(op::Action::Check(_) | op::Action::CheckReading(_)))
}

pub(crate) fn disk_full() -> Error {
    Code::DiskFull.because("a voter's disk is full; only deletes are accepted")
}

pub(crate) fn refuse_built_in(table: &Table) -> Result<(), Error> {
    let refusal =
        || Code::Forbidden.because(format!("the table {:?} is written only through its own routes", table.name));
    table.definition().purpose.as_ref().map_or(Ok(()), |_| Err(refusal()))
}

/// Checks that a row fits every version in use, and all their indexes.
pub(crate) fn check_storable(table: &Table, record: &Record) -> Result<(), Error> {
    table.lineage.check_convertible(record)?;
    table.lineage.check_indexable(record)
}

/// A put's row, with the fields that its writer does not know taken from the row that it replaces.
pub(crate) fn keeping(table: &Table, put: &Op, row: Bytes, replaced: Option<&Record>) -> Result<Bytes, Error> {
    match replaced.filter(|_| !put.keep.is_empty() && !table.schema.is_bag()) {
        Some(replaced) => table.schema.keeping(&put.keep, &row, &table.row(replaced)?),
        None => Ok(row),
    }
}

/// A row that lacks an optional field may be older than the field's default, so it is first looked for as it is.
pub(crate) fn exact_identities(table: &Table, json: &[u8]) -> Result<[[u8; IDENTITY_BYTES]; 2], Error> {
    let as_given = table.schema.exact_row(json, None)?;
    let with_defaults = table.schema.row(json, None)?;
    Ok([table.identity(&as_given.json)?, table.identity(&with_defaults.json)?])
}

impl View {
    /// Many rows at once are often a load in the order of their keys, into a range that is still empty.
    fn expect(&mut self, ops: &[Op]) {
        let Some(first) = ops.get(..BULK_OPS).and_then(<[Op]>::first) else { return };
        let on_disk = self.tables.get(first.table.as_str()).filter(|copy| copy.memory.is_none());
        let keys = ops.iter().filter(|op| op.table == first.table && !op.key.is_empty()).map(|op| &op.key);
        if let Some((copy, (lowest, highest))) = on_disk.zip(keys.minmax().into_option()) {
            let span = Span { start: layout::row(lowest), end: Span::prefixed(layout::row(highest)).end };
            self.disk.survey(layout::span_in_table(copy.table.id, &span));
        }
    }
}

impl Execution<'_, '_> {
    pub fn write(&mut self, write: &Write) -> Result<Vec<OpResult>, Failure> {
        let checks = write.ops.iter().take_while(|op| is_check(op)).count();
        let mut results = Vec::with_capacity(write.ops.len());
        self.draft.view.expect(&write.ops);
        for (at, op) in write.ops.iter().enumerate() {
            results.push(self.operate(op).map_err(|failure| match failure {
                Failure::Refused(error) if at < checks => error.at(format_args!("checks[{at}]")).into(),
                Failure::Refused(error) if write.ops.len() > 1 => error.at(format_args!("ops[{}]", at - checks)).into(),
                other => other,
            })?);
        }
        self.check_uniqueness()?;
        Ok(results)
    }

    fn operate(&mut self, op: &Op) -> Result<OpResult, Failure> {
        let table = self.table(&op.table)?;
        if op.shape < table.id {
            return Err(Code::Unavailable.because(format!("the table {:?} was just made anew", op.table)).into());
        }
        let table = &table.spoken_as(op.version)?;
        self.check_precondition(table, op)?;
        let mut result = OpResult::default();
        if matches!(
            op.action,
            Some(op::Action::Put(_) | op::Action::Patch(_) | op::Action::Delete(_) | op::Action::DeleteExact(_))
        ) {
            refuse_built_in(table)?;
        }
        match op
            .action
            .as_ref()
            .ok_or_else(|| Code::Malformed.because("this release of the voters does not know the operation"))?
        {
            op::Action::Put(_)
            | op::Action::Patch(_)
            | op::Action::Publish(_)
            | op::Action::Queue(QueueOp { kind: Some(queue_op::Kind::Add(_)) })
                if self.disk_full =>
            {
                return Err(disk_full().into());
            }
            op::Action::Put(sent) => result.row = Some(self.put(table, op, sent)?).filter(|stored| stored != sent),
            op::Action::Patch(patch) => result.row = Some(self.patch(table, op, patch)?),
            op::Action::Delete(_) => {
                self.check_deletable(table, &op.key)?;
                self.delete_where(table, &op.key, |_| true)?
            }
            op::Action::DeleteExact(json) => self.delete_exact(table, &op.key, json)?,
            op::Action::Get(_) => {
                let view = &self.draft.view;
                let now = self.now();
                result.json = Some(
                    view.get_json(
                        &view.table(&table.name)?.shown_as(table.clone()),
                        &op.key,
                        now,
                        &mut self.allowance,
                    )?
                    .0
                    .into(),
                );
            }
            op::Action::Query(json) => result.json = Some(self.query(table, json)?),
            op::Action::Queue(op) => result.json = Some(self.operate_queue(table, op)?.into()),
            op::Action::Publish(message) => result.json = Some(self.publish(table, message)?.into()),
            op::Action::Redis(block) => result.json = Some(self.write_redis(table, block)?.into()),
            op::Action::Check(_) => {}
            op::Action::CheckReading(reading) => self.check_reading(table, reading)?,
        }
        self.weigh(result.json.as_ref().map_or(0, Bytes::len))?;
        Ok(result)
    }

    pub fn stored(&mut self, table: &Table, key: &[u8]) -> Result<Option<Record>, Failure> {
        let stored = self.view().record(self.view().table(&table.name)?, key)?;
        stored.iter().try_for_each(|record| self.allowance.spend_on(record))?;
        Ok(stored)
    }

    fn check_precondition(&mut self, table: &Table, op: &Op) -> Result<(), Failure> {
        let Some(precondition) = op.precondition.and_then(|precondition| precondition.kind) else { return Ok(()) };
        let now = self.now();
        let actual = if table.schema.is_bag() {
            // A key's revision must show that one of its rows has expired, though the leader has not deleted it yet.
            if self.view().table(&table.name)?.stats.expiring > 0 {
                self.delete_where(table, &op.key, |record| !record.is_live_at(now))?;
            }
            self.view().bag_revision(self.view().table(&table.name)?, &op.key)?
        } else {
            self.stored(table, &op.key)?.filter(|row| row.is_live_at(now)).map_or(0, |row| row.revision)
        };
        let describe = |revision| if revision == 0 { "absent".to_owned() } else { format!("at revision {revision}") };
        let expected = match precondition {
            precondition::Kind::Revision(revision) if revision != actual => describe(revision),
            precondition::Kind::Present(_) if actual == 0 => "present".to_owned(),
            _ => return Ok(()),
        };
        let code = if is_check(op) { Code::Conflict } else { Code::PreconditionFailed };
        Err(code.because(format!("expected the row to be {expected}, but it is {}", describe(actual))).into())
    }

    fn put(&mut self, table: &Arc<Table>, op: &Op, sent: &Bytes) -> Result<Bytes, Failure> {
        let row = if op.key.is_empty() {
            table.schema.row(sent, Some(&table.schema.key_from_json(&self.next_key(table)?.to_string())?))?
        } else if op.shape != table.shape {
            table.schema.row(sent, None)?
        } else {
            Row { key: op.key.clone(), json: sent.clone() }
        };
        let key = if table.schema.is_bag() { with_identity(&row.key, &table.identity(&row.json)?) } else { row.key };
        let key = self.locate(table, &key)?.swap_remove(0);
        let before = self.stored(table, &key)?;
        let json = keeping(table, op, row.json, before.as_ref().filter(|row| row.is_live_at(self.now())))?;
        self.store(table, key, table.record(json), before, table.expiry(op.ttl, self.now()))
    }

    pub fn next_key(&self, table: &Table) -> Result<i64, Failure> {
        let next = self.view().table(&table.name)?.stats.highest_key.checked_add(1);
        Ok(next.ok_or_else(|| Code::OutOfRange.because("no key can be generated, because the highest has been used"))?)
    }

    pub fn locate(&mut self, table: &Arc<Table>, key: &Bytes) -> Result<Vec<Bytes>, Failure> {
        self.draft.view.locate(table, key, &mut self.allowance)
    }

    fn patch(&mut self, table: &Arc<Table>, op: &Op, patch: &wire::Patch) -> Result<Bytes, Failure> {
        let key = table.schema.key_from_json(&patch.key)?;
        let before = self.stored(table, &key.encoded())?;
        let live = before.as_ref().filter(|row| row.is_live_at(self.now()));
        let changes: Patch = parse_json("the patch", &patch.changes)?;
        self.weigh(changes.working_bytes(&table.schema))?;
        let row = changes.apply(&table.schema, live.map(|row| table.row(row)).transpose()?.as_deref(), &key)?;
        let kept_expiry = live.filter(|_| op.ttl.is_none()).map(|row| row.expires);
        self.store(
            table,
            row.key,
            table.record(row.json),
            before,
            kept_expiry.unwrap_or_else(|| table.expiry(op.ttl, self.now())),
        )
    }

    /// `written` is in the version of `table`, and so is the answer.
    pub fn store(
        &mut self,
        table: &Arc<Table>,
        key: Bytes,
        written: Record,
        before: Option<Record>,
        expires: u64,
    ) -> Result<Bytes, Failure> {
        let sent = written.json.clone();
        let live = before.as_ref().filter(|row| row.is_live_at(self.now()));
        let mark = table.is_marked.then(|| self.mark_over(before.as_ref()));
        let after = Record { revision: self.revision, expires, mark, ..table.lineage.stored(written, live)? };
        check_storable(table, &after)?;
        let shown = table.row(&after).unwrap_or(sent);
        self.put_record(table, key, before, after)?;
        Ok(shown)
    }

    /// In a Bag, a row that changes its version moves to another stored key, where it may meet its equal.
    pub fn put_record(
        &mut self,
        table: &Arc<Table>,
        key: Bytes,
        mut before: Option<Record>,
        after: Record,
    ) -> Result<(), Failure> {
        let own_key = stored_key(table, key.clone(), &after)?;
        if own_key != key {
            self.change_row(table, key, before, None)?;
            before = self.stored(table, &own_key)?;
        }
        self.change_row(table, own_key, before, Some(after))
    }

    /// Deletes those rows of `key` that are `doomed`.
    fn delete_where(&mut self, table: &Table, key: &Bytes, doomed: impl Fn(&Record) -> bool) -> Result<(), Failure> {
        if !table.schema.is_bag() {
            let before = self.stored(table, key)?.filter(doomed);
            return self.change_row(table, key.clone(), before, None);
        }
        self.delete_from_bag(table, key, doomed)
    }

    fn delete_exact(&mut self, table: &Arc<Table>, key: &Bytes, json: &[u8]) -> Result<(), Failure> {
        for identity in exact_identities(table, json)? {
            let key = if table.schema.is_bag() { with_identity(key, &identity) } else { key.clone() };
            let mut has_found = false;
            for key in self.locate(table, &key)? {
                let equal = self
                    .stored(table, &key)?
                    .filter(|row| table.row(row).and_then(|row| table.identity(&row)) == Ok(identity));
                has_found |= equal.is_some();
                self.change_row(table, key, equal, None)?;
            }
            if has_found {
                break;
            }
        }
        Ok(())
    }

    fn query(&mut self, table: &Arc<Table>, json: &[u8]) -> Result<Bytes, Failure> {
        let query: Query = parse_json("the query", json)?;
        if query.condition.is_some() || query.check {
            return Err(Code::Malformed
                .because("a query inside a transaction cannot have \"where\" or \"check\"")
                .into());
        }
        let view = &self.draft.view;
        let now = self.now();
        Ok(view.query(&view.table(&table.name)?.shown_as(table.clone()), &query, now, &mut self.allowance)?.into())
    }
}
