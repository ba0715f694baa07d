//! What a view knows of the mapped files: which rows they have yet to be told of, and their hash indexes, for the doors.

use std::sync::Arc;

use bytes::Bytes;
use podtable_mapped::{Record, Snapshot};
use podtable_model::{Storage, Table, redis};

use super::copy::TableCopy;

/// What a mapped file has for a row.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Form {
    /// For clients, and for the HTTP door.
    Json,
    /// A Redis key's value as it was set. Only the sidecar reads these.
    Redis,
}

/// A copy has this while files follow it. Whatever changes its rows wholesale takes it away, which retires them.
#[derive(Clone, Default)]
pub(crate) struct Followed {
    /// Empty in every view that has been published.
    pub changed_keys: Vec<Bytes>,
    /// By form.
    pub indexes: [Option<HashIndex>; 2],
}

#[derive(Clone)]
pub(crate) struct HashIndex {
    pub rows: Snapshot,
    pub version: u32,
}

/// What has happened since the last view was published.
#[derive(Clone, Default)]
pub(crate) struct PendingChanges {
    /// Those that were followed, and have changed.
    pub tables: Vec<Arc<str>>,
    /// The view does not come from that one.
    pub is_new_copy: bool,
}

impl TableCopy {
    /// Why the table cannot have a mapped file on this member now.
    pub fn obstacle_to_mapping(&self) -> Option<&'static str> {
        let definition = self.table.definition();
        Some(match self.storage() {
            _ if !definition.spec.mapped => "the table has `mapped: false`",
            _ if definition.spec.is_bag() => "the table is a Bag",
            storage if !storage.is_some_and(Storage::in_memory) => "this pod does not hold the table in memory",
            _ if !self.is_whole() || definition.restoring.is_some() => "the table's rows are still arriving",
            _ => return None,
        })
    }

    /// The table as a file is to show it, or why it can have none. A `version` of zero is the current one.
    pub fn mapped_as(&self, form: Form, version: u32) -> Result<Arc<Table>, String> {
        if let Some(obstacle) = self.obstacle_to_mapping() {
            return Err(obstacle.to_owned());
        }
        let table = self.table.spoken_as(version).map_err(|error| error.detail)?;
        if form == Form::Redis {
            redis::check_schema(&table.name, &table.schema).map_err(|error| error.detail)?;
        }
        Ok(table)
    }

    /// In whichever version.
    pub fn has_hash_index(&self, form: Form) -> bool {
        self.hash_index(form).is_some_and(|index| !index.rows.has_failed())
    }

    fn hash_index(&self, form: Form) -> Option<&HashIndex> {
        self.followed.as_ref().filter(|followed| followed.changed_keys.is_empty())?.indexes[form as usize].as_ref()
    }

    /// What the key holds at `now`, in this very view. `None` if the tree must be searched for that.
    #[inline]
    pub fn hashed<'a>(&self, form: Form, key: &[u8], now: u64, buffer: &'a mut Vec<u8>) -> Option<Record<'a>> {
        let index = self.hash_index(form).filter(|index| index.version == self.table.version())?;
        let record = index.rows.get(key, buffer).ok().filter(|record| *record != Record::ELSEWHERE)?;
        (record.expires == 0 || now < record.expires).then_some(record)
    }

    pub(crate) fn note_changed(&mut self, key: &Bytes) {
        self.followed.iter_mut().for_each(|followed| followed.changed_keys.push(key.clone()));
    }
}
