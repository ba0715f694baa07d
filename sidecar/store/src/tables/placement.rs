//! Which tables a member holds and on what, within its budget for memory.

use podtable_model::{Labels, Storage, Table};

use super::copy::TableCopy;
use super::draft::Draft;
use crate::engine::failure::Fault;
use crate::engine::layout::Span;
use crate::engine::memory::MemoryTable;

#[derive(Clone, Debug, PartialEq)]
pub enum Placement {
    /// Holds every table on disk, and the feed's history.
    Voter,
    /// Holds what the tables' rules say for a pod with these labels.
    Sidecar(Labels),
}

impl Placement {
    pub(crate) fn storage(&self, table: &Table) -> Option<Storage> {
        match self {
            Placement::Voter => Some(Storage::Disk),
            Placement::Sidecar(labels) => table.schema.replication.storage_for(labels),
        }
    }
}

impl TableCopy {
    fn due_storage(&self) -> Option<Storage> {
        // Waiting until it has halved keeps a table at the edge of the budget from moving back and forth.
        let too_large = self.outgrew_at.is_some_and(|bytes| !self.is_whole() || self.stats.bytes >= bytes / 2);
        self.placed.map(|storage| if too_large { Storage::Disk } else { storage })
    }
}

impl Draft<'_> {
    pub(crate) fn apply_placement(&mut self) -> Result<(), Fault> {
        let placement = self.placement;
        for name in self.table_names() {
            let mut writer = self.writer(&name)?;
            writer.set_placed(placement.storage(&writer.copy.table));
        }
        Ok(())
    }

    /// Reads the tables that belong in memory back from disk, as far as `budget` allows.
    pub(crate) fn warm(&mut self, mut budget: usize) -> Result<(), Fault> {
        self.apply_placement()?;
        for name in self.table_names() {
            self.unfolded.whole_table(&name);
            let copy = &self.view.tables[&name];
            if !copy.on_disk || !copy.placed.is_some_and(Storage::in_memory) {
                continue;
            }
            let mut memory = MemoryTable::default();
            for entry in self.view.scan(copy, &Span::everything(), false) {
                let entry = entry?;
                memory.set(entry.key(), Some(entry.value()));
                if memory.bytes() > budget {
                    break;
                }
            }
            let copy = self.writer(&name)?.copy;
            match budget.checked_sub(memory.bytes()) {
                Some(left) => (budget, copy.memory) = (left, Some(memory)),
                None => copy.outgrew_at = Some(copy.stats.bytes),
            }
        }
        Ok(())
    }

    /// Moves each table that has changed to where it belongs, and the largest ones out of memory while they exceed `budget`.
    pub(crate) fn place(&mut self, budget: usize) -> Result<(), Fault> {
        let touched = self.touched.keys().filter_map(|name| self.view.tables.get(name));
        let misplaced = touched.filter(|copy| self.view.disk.can_offer(copy.due_storage()) != copy.storage());
        for table in misplaced.map(|copy| copy.table.clone()).collect::<Vec<_>>() {
            let mut writer = self.writer(&table.name)?;
            writer.convert(writer.copy.due_storage());
            writer.copy.outgrew_at = None;
            self.unfolded.whole_table(&table.name);
        }
        while self.table_memory() > budget {
            let Some(largest) = self.view.tables().max_by_key(|copy| copy.memory_bytes()) else { break };
            let table = largest.table.clone();
            tracing::warn!(table = table.name, budget, "a table has outgrown the memory budget, and moves to disk");
            let mut writer = self.writer(&table.name)?;
            writer.convert(Some(Storage::Disk));
            writer.copy.outgrew_at = Some(writer.copy.stats.bytes);
            self.unfolded.whole_table(&table.name);
        }
        Ok(())
    }
}
