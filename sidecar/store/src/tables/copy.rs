//! One table in one view: its definition, and how much of it this member has.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::Stats;
use podtable_model::{Storage, Table};
use prost::Message;

use super::mapped::Followed;
use super::overlay::Overlay;
use crate::engine::memory::MemoryTable;

#[derive(Clone)]
pub struct TableCopy {
    pub table: Arc<Table>,
    /// Current only while the table is held.
    pub stats: Stats,
    /// Where the table's rules put it on this member, memory allowing.
    pub(crate) placed: Option<Storage>,
    pub(crate) on_disk: bool,
    pub(crate) memory: Option<MemoryTable>,
    /// While the table is being fetched, the last inner key that has arrived.
    pub loaded_through: Option<Bytes>,
    /// How many bytes the table had when it outgrew the memory budget.
    pub(crate) outgrew_at: Option<u64>,
    pub(crate) overlay: Overlay,
    pub(crate) followed: Option<Followed>,
}

/// How a member holds a table, whatever its rows are.
#[derive(PartialEq)]
pub(crate) struct Holding {
    storage: Option<Storage>,
    loaded_through: Option<Bytes>,
    outgrew_memory: bool,
}

/// Two are equal only if their views have the same tables, each held in the same way.
#[derive(Clone, Default)]
pub struct Holdings(Arc<()>);

impl PartialEq for Holdings {
    fn eq(&self, other: &Holdings) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// What a restart must know about a copy.
#[derive(Message)]
pub(crate) struct CopyState {
    #[prost(message, optional, tag = "1")]
    pub stats: Option<Stats>,
    #[prost(bool, tag = "2")]
    pub on_disk: bool,
    #[prost(bytes = "bytes", optional, tag = "3")]
    pub loaded_through: Option<Bytes>,
}

impl TableCopy {
    pub(crate) fn new(table: Table, state: CopyState) -> TableCopy {
        let CopyState { stats, on_disk, loaded_through } = state;
        let stats = stats.unwrap_or_default();
        TableCopy {
            table: Arc::new(table),
            stats,
            placed: None,
            on_disk,
            memory: None,
            loaded_through,
            outgrew_at: None,
            overlay: Overlay::default(),
            followed: None,
        }
    }

    /// The same rows, as another version of the table shows them.
    pub(crate) fn shown_as(&self, table: Arc<Table>) -> Cow<'_, TableCopy> {
        if Arc::ptr_eq(&table, &self.table) {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(TableCopy { table, ..self.clone() })
        }
    }

    pub(crate) fn state(&self) -> CopyState {
        CopyState { stats: Some(self.stats), on_disk: self.on_disk, loaded_through: self.loaded_through.clone() }
    }

    /// `None` if the table is not placed on this member.
    pub fn storage(&self) -> Option<Storage> {
        match (self.memory.is_some(), self.on_disk) {
            (true, true) => Some(Storage::MemoryAndDisk),
            (true, false) => Some(Storage::Memory),
            (false, true) => Some(Storage::Disk),
            (false, false) => None,
        }
    }

    /// Whether reads can be answered from this copy.
    pub fn is_whole(&self) -> bool {
        self.storage().is_some() && self.loaded_through.is_none()
    }

    /// Whether the table is served from disk although it was meant to be in memory.
    pub fn outgrew_memory(&self) -> bool {
        self.outgrew_at.is_some()
    }

    pub(crate) fn holding(&self) -> Holding {
        let loaded_through = self.loaded_through.clone();
        Holding { storage: self.storage(), loaded_through, outgrew_memory: self.outgrew_memory() }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.memory.as_ref().map_or(0, MemoryTable::bytes)
    }
}
