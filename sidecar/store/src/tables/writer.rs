//! Changes one table of a draft. Index and expiry entries follow from a row's change alone, so nothing is read.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::{Pair, Record, RowChange, Stats};
use podtable_model::{Storage, Table, key};
use prost::Message;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::bags::without_identity;
use super::copy::TableCopy;
use crate::engine::disk::Disk;
use crate::engine::layout::{self, Span};
use crate::engine::memory::MemoryTable;

pub(crate) struct TableWriter<'a> {
    pub copy: &'a mut TableCopy,
    pub disk: &'a mut Disk,
}

/// The inner key and the value of an entry that points to a row.
type Pointer = (Vec<u8>, Vec<u8>);

pub(crate) fn pointers(table: &Table, key: &[u8], record: Option<&Record>) -> Vec<Pointer> {
    let Some(record) = record else { return Vec::new() };
    let mut entries = Vec::new();
    if record.expires != 0 {
        entries.push((layout::expiry(record.expires, key), Vec::new()));
    }
    if let Some(purpose) = &table.definition().purpose {
        entries.extend(
            purpose.search_keys(record).iter().map(|found_by| layout::index_entry(layout::KIND_INDEX, found_by, key)),
        );
    }
    // Only a row from before the index can fail to fit it, and building the index will report that.
    for (index, index_key) in table.lineage.index_keys(record, &table.lineage.kept_indexes()) {
        entries.extend(index_key.map(|index_key| layout::index_entry(index.id, &index_key.sort_key, key)));
    }
    entries
}

/// Adds a row to the figures, or with a `sign` of minus one takes it out. They wrap, as they mean nothing for a table that
/// is not whole here.
pub(crate) fn tally(stats: &mut Stats, key: &[u8], record: &Record, sign: u64) {
    let add = |total: &mut u64, amount: u64| *total = total.wrapping_add(amount.wrapping_mul(sign));
    add(&mut stats.rows, 1);
    add(&mut stats.bytes, record.json.len() as u64);
    add(&mut stats.expiring, (record.expires != 0).into());
    let seed = xxh3_64(key) ^ record.revision ^ record.expires.rotate_left(32);
    add(&mut stats.digest, xxh3_64_with_seed(&record.json, seed));
}

impl TableWriter<'_> {
    fn set(&mut self, inner: &[u8], value: Option<Vec<u8>>) {
        if let Some(memory) = &mut self.copy.memory {
            memory.set(inner, value.as_deref());
        }
        if self.copy.on_disk {
            self.disk.set(layout::in_table(self.copy.table.id, inner), value);
        }
    }

    pub fn set_all(&mut self, pairs: &[Pair]) {
        pairs.iter().for_each(|pair| self.set(&pair.key, Some(pair.value.to_vec())));
    }

    fn wipe(&mut self, inner: &Span) {
        if let Some(memory) = &mut self.copy.memory {
            memory.wipe(inner);
        }
        if self.copy.on_disk {
            self.disk.wipe(layout::span_in_table(self.copy.table.id, inner));
        }
    }

    pub fn change_row(&mut self, change: &RowChange) {
        self.count(change);
        self.copy.note_changed(&change.key);
        if let Some(before) = change.before.as_ref().filter(|_| self.copy.on_disk) {
            self.disk.free(self.copy.table.id, before.json.len());
        }
        let table = &self.copy.table;
        let moved_to = change.after.as_ref().filter(|_| change.converted).map(|row| row.version);
        // An index of the version that a row is moved to has had it in that form all along.
        let stays_put = |version| {
            !table.schema.is_bag() && table.definition().indexes.iter().all(|index| index.versions.contains(&version))
        };
        let [old, new] = [&change.before, &change.after]
            .map(|row| pointers(table, &change.key, row.as_ref().filter(|_| !moved_to.is_some_and(stays_put))));
        old.iter().filter(|entry| !new.contains(entry)).for_each(|(key, _)| self.set(key, None));
        new.into_iter().filter(|entry| !old.contains(entry)).for_each(|(key, value)| self.set(&key, Some(value)));
        if self.copy.table.schema.is_bag() {
            let revision = (change.bag_after != 0).then(|| change.bag_after.to_be_bytes().to_vec());
            self.set(&layout::bag(without_identity(&change.key)), revision);
        }
        self.set(&layout::row(&change.key), change.after.as_ref().map(Record::encode_to_vec));
    }

    fn count(&mut self, change: &RowChange) {
        let stats = &mut self.copy.stats;
        for (record, sign) in [(&change.before, u64::MAX), (&change.after, 1)] {
            record.iter().for_each(|record| tally(stats, &change.key, record, sign));
        }
        if let Some(purpose) = &self.copy.table.definition().purpose {
            purpose.count(stats, change);
        }
        if self.copy.table.schema.has_integer_key() {
            stats.highest_key = stats.highest_key.max(key::decode_integer(&change.key).unwrap_or(0));
        }
    }

    pub fn clear(&mut self) {
        self.wipe(&Span::everything());
        self.copy.followed = None;
        self.copy.stats =
            Stats { rows: 0, bytes: 0, digest: 0, expiring: 0, expired_before: 0, queue: None, ..self.copy.stats };
    }

    pub fn redefine(&mut self, table: Table, placed: Option<Storage>) {
        let old = std::mem::replace(&mut self.copy.table, Arc::new(table));
        for index in old.lineage.kept_indexes() {
            if !self.copy.table.lineage.kept_indexes().iter().any(|now| now.id == index.id) {
                self.wipe(&Span::prefixed(layout::index(index.id, &[])));
            }
        }
        self.set_placed(placed);
    }

    pub fn set_placed(&mut self, placed: Option<Storage>) {
        if std::mem::replace(&mut self.copy.placed, placed) != placed {
            self.copy.outgrew_at = None;
        }
    }

    /// Moves the table to `storage`. A medium that it is not on yet is filled by fetching the table again.
    pub fn convert(&mut self, storage: Option<Storage>) {
        let storage = self.disk.can_offer(storage);
        let in_memory = storage.is_some_and(Storage::in_memory);
        let on_disk = storage.is_some_and(Storage::on_disk);
        let copy = &mut *self.copy;
        let refetch = (in_memory && copy.memory.is_none()) || (on_disk && !copy.on_disk);
        if copy.on_disk && (refetch || !on_disk) {
            self.disk.wipe(layout::span_in_table(copy.table.id, &Span::everything()));
        }
        if refetch || !in_memory {
            copy.memory = in_memory.then(MemoryTable::default);
        }
        if refetch || storage.is_none() {
            copy.loaded_through = refetch.then(Bytes::new);
        }
        copy.on_disk = on_disk;
        copy.followed = None;
    }

    /// Deletes what a voter remembers of an Available table's past.
    pub fn forget_journal(&mut self) {
        if self.copy.table.is_marked {
            self.disk.wipe(layout::journal(self.copy.table.id));
            self.disk.wipe(Span::prefixed(layout::tombstone(self.copy.table.id, &[])));
            self.copy.stats.journal_bytes = 0;
        }
    }
}
