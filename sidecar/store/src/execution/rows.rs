//! Reads and writes single rows within a command, and checks what may be stored.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Op, Record};
use podtable_model::{Code, Error, IDENTITY_BYTES, Table};

use super::Execution;
use crate::engine::failure::Failure;
use crate::tables::bags::stored_key;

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

impl Execution<'_, '_> {
    pub fn stored(&mut self, table: &Table, key: &[u8]) -> Result<Option<Record>, Failure> {
        let stored = self.view().record(self.view().table(&table.name)?, key)?;
        self.draft.unweighed += stored.as_ref().map_or(0, |record| record.json.len());
        self.stay_brief(0)?;
        stored.iter().try_for_each(|record| self.allowance.spend_on(record))?;
        Ok(stored)
    }

    pub fn next_key(&self, table: &Table) -> Result<i64, Failure> {
        let next = self.view().table(&table.name)?.stats.highest_key.checked_add(1);
        Ok(next.ok_or_else(|| Code::OutOfRange.because("no key can be generated, because the highest has been used"))?)
    }

    pub fn locate(&mut self, table: &Arc<Table>, key: &Bytes) -> Result<Vec<Bytes>, Failure> {
        self.draft.view.locate(table, key, &mut self.allowance)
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
}
