//! A Bag's row is stored under its identity, which depends on its version. While versions mix, it is found by looking
//! through its key's rows.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Record, RowChange, effect};
use podtable_model::{IDENTITY_BYTES, Table, limits};

use super::Execution;
use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};
use crate::tables::allowance::Allowance;
use crate::tables::view::View;
use crate::tables::writer::without_identity;

/// So many of a key's rows are read by one scan, and then deleted.
const DELETED_AT_ONCE: usize = 1_024;

pub(crate) fn with_identity(key: &[u8], identity: &[u8; IDENTITY_BYTES]) -> Bytes {
    [key, identity].concat().into()
}

/// Where a row is stored: in a Bag, under its key and its identity in its own version.
pub(crate) fn stored_key(table: &Arc<Table>, key: Bytes, record: &Record) -> Result<Bytes, Failure> {
    if !table.schema.is_bag() {
        return Ok(key);
    }
    let own = table.at(record.version)?;
    Ok(with_identity(without_identity(&key), &own.identity(&own.row(record)?)?))
}

impl View {
    /// The stored keys of the rows that have `key`, with its identity, in the version of `table`. Just `key` if none has.
    pub(crate) fn locate(
        &self,
        table: &Arc<Table>,
        key: &Bytes,
        allowance: &mut Allowance,
    ) -> Result<Vec<Bytes>, Failure> {
        match table.is_uniform() {
            true => Ok(vec![key.clone()]),
            false => self.locate_in_any_version(table, key, allowance),
        }
    }

    /// An intent names a row by the key that it was stored under, in whatever version that was.
    pub(crate) fn locate_in_any_version(
        &self,
        table: &Arc<Table>,
        key: &Bytes,
        allowance: &mut Allowance,
    ) -> Result<Vec<Bytes>, Failure> {
        let mut keys = Vec::new();
        if table.schema.is_bag() && table.lineage.every_version().count() > 1 {
            for found in
                self.records(self.table(&table.name)?, &Span::prefixed(layout::row(without_identity(key))), false)
            {
                let found = found?;
                allowance.spend_on(&found.record)?;
                let is_same = key == found.key()
                    || table.lineage.every_version().any(|version| {
                        let shown = table.at(version).and_then(|table| table.identity(&table.row(&found.record)?));
                        shown.is_ok_and(|identity| key.ends_with(&identity))
                    });
                keys.extend(is_same.then(|| Bytes::copy_from_slice(found.key())));
            }
        }
        Ok(if keys.is_empty() { vec![key.clone()] } else { keys })
    }
}

impl Execution<'_, '_> {
    /// Refuses to delete a key whose rows surely weigh too much, before any has been deleted.
    pub(crate) fn check_deletable(&self, table: &Table, key: &[u8]) -> Result<(), Failure> {
        if !table.schema.is_bag() {
            return Ok(());
        }
        let view = self.view();
        let mut weight = self.weight;
        for entry in view.scan(view.table(&table.name)?, &Span::prefixed(layout::row(key)), false) {
            let entry = entry?;
            let in_the_feed = table.name.len() + entry.key().len() + entry.value().len();
            let on_disk = 2 * layout::TABLE_PREFIX_BYTES + entry.key().len() + key.len();
            weight += in_the_feed + on_disk;
            let what = "deleting the key's rows so far, which could be deleted one by one,";
            limits::check(what, weight, limits::TRANSACTION_BYTES, "bytes")?;
        }
        Ok(())
    }

    /// Deletes those rows of `key` that are `doomed`.
    pub(crate) fn delete_from_bag(
        &mut self,
        table: &Table,
        key: &[u8],
        doomed: impl Fn(&Record) -> bool,
    ) -> Result<(), Failure> {
        let mut rest = Span::prefixed(layout::row(key));
        let mut has_spared = false;
        loop {
            let view = self.view();
            let mut rows = view.records(view.table(&table.name)?, &rest, false);
            let mut taken = Vec::new();
            let mut bytes = 0;
            while taken.len() < DELETED_AT_ONCE
                && bytes < limits::PAGE_BYTES
                && let Some(found) = rows.next().transpose()?
            {
                bytes += found.record.json.len();
                taken.push(found);
            }
            let has_more = rows.next().is_some();
            drop(rows);
            let Some(last) = taken.last() else { return Ok(()) };
            rest = rest.above(last.entry.key());
            let count = taken.len();
            for (at, found) in taken.into_iter().enumerate() {
                if !doomed(&found.record) {
                    has_spared = true;
                    self.allowance.spend_on(&found.record)?;
                    continue;
                }
                let key_stays = has_spared || has_more || at + 1 < count;
                let change = RowChange {
                    key: Bytes::copy_from_slice(found.key()),
                    expired: !found.record.is_live_at(self.now()),
                    before: Some(found.record),
                    bag_before: self.view().bag_revision(self.view().table(&table.name)?, key)?,
                    bag_after: if key_stays { self.revision } else { 0 },
                    ..RowChange::default()
                };
                self.cause(&table.name, effect::Kind::Row(change))?;
            }
        }
    }
}
