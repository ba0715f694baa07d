//! Deletes the rows of a Bag's key, of which there may be very many.

use bytes::Bytes;
use podtable_model::wire::{Record, RowChange, effect};
use podtable_model::{Table, limits};

use super::Execution;
use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};

/// So many of a key's rows are read by one scan, and then deleted.
const DELETED_AT_ONCE: usize = 1_024;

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
