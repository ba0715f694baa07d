//! Keeps a sidecar going while its own volume is full.
//!
//! Its copy then moves to a database in memory. Tables that are in memory stay there, and the others are read through a voter.
//! The outbox comes along, but takes no more writes, since they could not be synced. The files stay until it is empty.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use podtable_environment::Environment;
use podtable_model::Storage;
use prost::Message;

use super::Store;
use crate::engine::budget::Budget;
use crate::engine::database::Database;
use crate::engine::disk::Disk;
use crate::engine::failure::Fault;
use crate::engine::layout;
use crate::tables::copy::TableCopy;
use crate::tables::draft::Draft;
use crate::tables::placement::Placement;
use crate::tables::view::View;

/// Besides twice the size of the tables that belong on disk.
const ROOM_TO_RETURN: u64 = 16 << 20;

/// For a copy that cannot be opened for writing: nothing of it but its outbox.
pub(crate) fn outbox_alone(
    files: &Path,
    placement: &Placement,
    budget: &Budget,
    environment: &Environment,
) -> Result<View, Fault> {
    tracing::error!("this sidecar's volume is full, so it keeps its copy only in memory");
    let mut draft = Draft::new(View::load(Arc::new(Database::volatile(budget, environment)?))?, placement);
    if let Some(database) = Database::open_for_reading(files, budget, environment)? {
        draft.take_over(&View::load(Arc::new(database))?.outbox);
    }
    draft.commit()
}

impl Store {
    /// What `view` has in memory, to be published, if `fault` is a sidecar's lack of space. The caller is the one writer.
    pub(crate) fn leave_disk(&self, fault: Fault, view: &View, placement: &Placement) -> Result<View, Fault> {
        if !fault.is_lack_of_space() || *placement == Placement::Voter {
            return Err(fault);
        }
        tracing::error!(%fault, "this sidecar's volume is full, so it keeps its copy only in memory");
        self.withdraw_voucher()?;
        self.moved(view, Database::volatile(self.budget(), self.environment())?, placement)
    }

    pub fn withdraw_voucher(&self) -> Result<(), Fault> {
        match self.voucher.iter().try_for_each(std::fs::remove_file) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// Moves a volatile copy back to the volume, if there is room. Whether it has. The tables for the disk are to be fetched again.
    pub fn return_to_disk(&self) -> Result<bool, Fault> {
        let placement = self.placement.lock();
        let view = self.view();
        if view.outbox.is_empty() {
            self.directory.remove_all_but(None)?;
        }
        let belongs_on_disk = |copy: &&TableCopy| copy.placed.is_some_and(Storage::on_disk) || copy.outgrew_memory();
        let tables = view.tables().filter(belongs_on_disk).map(|copy| copy.stats.bytes).fold(0, u64::saturating_add);
        if self.environment().disk.volume(&self.directory.path)?.free
            < tables.saturating_mul(2).saturating_add(ROOM_TO_RETURN)
        {
            return Ok(false);
        }
        let returned = self.stage().and_then(|staged| {
            self.switch_to(self.moved(&view, staged.database, &placement)?, staged.number)?;
            Ok(self.directory.remove_all_but(Some(staged.number))?)
        });
        match returned {
            Err(fault) if fault.is_lack_of_space() => Ok(false),
            returned => returned.map(|()| true),
        }
    }

    /// All that `view` has in memory, over an empty database.
    fn moved(&self, view: &View, database: Database, placement: &Placement) -> Result<View, Fault> {
        let mut draft = Draft::new(View { disk: Disk::now(Arc::new(database)), ..view.clone() }, placement);
        for name in draft.table_names() {
            let writer = draft.writer(&name)?;
            writer.disk.set(layout::definition(&name), Some(serde_json::to_vec(writer.copy.table.definition())?));
            writer.copy.on_disk = false;
            if writer.copy.memory.is_none() {
                writer.copy.loaded_through = None;
            }
            draft.unfolded.whole_table(&name);
        }
        for settled in view.origins.values() {
            draft.view.disk.set(layout::origin(settled.origin), Some(settled.encode_to_vec()));
        }
        draft.take_over(&view.outbox);
        draft.place(self.budget().memory_tables())?;
        draft.commit()
    }
}
