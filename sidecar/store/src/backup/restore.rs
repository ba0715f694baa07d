//! Restores a backup through the log. It replaces only tables that are empty, and they can be used once all rows are in.

use podtable_model::backup::{HIGHEST_REVISION, REVISION_GAP};
use podtable_model::wire::{BackupHead, BackupRows, LoadStep, Record, RowChange, load_step};
use podtable_model::{Code, Definition, Dialect, IndexState, REGISTRY, StoreVersion, Table, key, limits};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::Execution;
use crate::execution::bags::with_identity;
use crate::machine::gaps::revisions_within;
use crate::machine::write::disk_full;

/// Declarations cannot be undone, so their weight is checked before the first is made.
fn check_weight<'a>(definitions: impl Iterator<Item = &'a Definition>) -> Result<(), Failure> {
    let lengths = definitions.map(|definition| serde_json::to_vec(definition).map(|json| json.len() + 1_024));
    let bytes = lengths.sum::<Result<usize, _>>().map_err(Fault::from)?;
    Ok(limits::check("the tables' definitions", bytes, limits::TRANSACTION_BYTES / 2, "bytes")?)
}

fn tables_in_first_dialect(head: &BackupHead, first_id: u64) -> Result<Vec<Table>, Failure> {
    let mut head = head.clone();
    head.tables.iter_mut().for_each(|table| table.second_dialect.clear());
    let tables = head.tables(first_id)?;
    tables.iter().try_for_each(|table| table.definition().spec.check_dialect(Dialect::First))?;
    Ok(tables)
}

impl Execution<'_, '_> {
    pub(crate) fn load(&mut self, step: &LoadStep) -> Result<(), Failure> {
        match &step.kind {
            _ if self.disk_full => Err(disk_full().into()),
            Some(load_step::Kind::Begin(head)) => self.begin_loading(step.attempt, head),
            Some(load_step::Kind::Rows(rows)) => self.load_rows(step.attempt, rows),
            Some(load_step::Kind::Finish(head)) => self.finish_loading(step.attempt, head),
            None => {
                Err(Code::Malformed.because("this release of the voters does not know that step of a restore").into())
            }
        }
    }

    fn loading(&self, attempt: u64, name: &str) -> Result<std::sync::Arc<Table>, Failure> {
        let table = self.table(name).ok().filter(|table| table.definition().restoring == Some(attempt));
        Ok(table.ok_or_else(|| {
            Code::Conflict.because(format!("the table {name:?} has been dropped, or another restore has begun"))
        })?)
    }

    fn begin_loading(&mut self, attempt: u64, head: &BackupHead) -> Result<(), Failure> {
        // The ids of the new tables come out of the gap.
        let first_id = self.revision.max(head.revision);
        if first_id > HIGHEST_REVISION {
            return Err(Code::OutOfRange.because(format!("the revision {first_id} is too high to go on from")).into());
        }
        let is_first_version = self.view().store_version() == StoreVersion::FIRST;
        let tables = if is_first_version { tables_in_first_dialect(head, first_id)? } else { head.tables(first_id)? };
        check_weight(tables.iter().map(Table::definition))?;
        // The operator declares its own plugins again.
        let has_plugins = self.view().registry()?.unwrap_or_default().0.iter().any(|plugin| !plugin.managed);
        let mut replaced = Vec::new();
        for copy in self.view().tables() {
            let name = &copy.table.name;
            let is_left_over = copy.table.definition().restoring.is_some();
            let is_meant = tables.iter().any(|table| table.name == *name);
            if is_meant && !is_left_over && copy.stats.rows > 0 && (name != REGISTRY || has_plugins) {
                let detail =
                    format!("{name:?} is not empty, so nothing was changed; clear it, or restore into a new store");
                return Err(Code::Conflict.because(detail).into());
            }
            replaced.extend((is_meant || is_left_over).then(|| name.clone()));
        }
        // The store that was backed up may have left gaps since.
        let elapsed = if is_first_version { 0 } else { self.now().saturating_sub(head.time) };
        self.revision = first_id + REVISION_GAP + revisions_within(elapsed, first_id);
        for name in &replaced {
            self.drop_table(name)?;
            // Later versions keep it, since pods may already have sent it the writes that they took for the lost store.
            if is_first_version {
                self.draft.view.disk.wipe(layout::conflicts(name));
            }
        }
        for (table, saved) in tables.iter().zip(&head.tables) {
            let mut definition = table.definition().clone();
            definition.restoring = Some(attempt);
            self.define(definition)?;
            if table.definition().topic().is_some() {
                // Every member takes a topic's last deleted id for how far it is trimmed.
                let key = key::encode_integer(saved.trimmed_through.clamp(0, HIGHEST_REVISION.cast_signed()));
                self.replace(table, RowChange { key, converted: true, ..RowChange::default() })?;
            }
        }
        Ok(())
    }

    fn load_rows(&mut self, attempt: u64, rows: &BackupRows) -> Result<(), Failure> {
        let table = self.loading(attempt, &rows.table)?;
        for saved in &rows.rows {
            let row = table.restored_row(&saved.json)?;
            let key =
                if table.schema.is_bag() { with_identity(&row.key, &table.identity(&row.json)?) } else { row.key };
            let revision = saved.revision.clamp(1, self.revision);
            let mark = table.is_marked.then(|| self.mark.clone());
            let before = self.stored(&table, &key)?;
            let after = Record { revision, expires: saved.expires, mark, ..table.record(row.json) };
            self.replace(&table, RowChange { key, before, after: Some(after), ..RowChange::default() })?;
        }
        Ok(())
    }

    fn finish_loading(&mut self, attempt: u64, head: &BackupHead) -> Result<(), Failure> {
        let tables =
            head.tables.iter().map(|saved| self.loading(attempt, saved.name())).collect::<Result<Vec<_>, _>>()?;
        check_weight(tables.iter().map(|table| table.definition()))?;
        for (table, saved) in tables.iter().zip(&head.tables) {
            let mut definition = table.definition().clone();
            let revision = self.revision;
            definition.restoring = None;
            for index in definition.indexes.iter_mut().filter(|index| saved.unbuilt.contains(&index.spec.name)) {
                index.state = IndexState::UNBUILT;
            }
            self.define(definition)?;
            let queue = self.view().queue_found_anew(&table.name)?;
            let stats = self.stats_mut(&table.name)?;
            stats.queue = queue;
            stats.undoable_from = revision;
            stats.highest_key = stats.highest_key.max(saved.highest_key);
            // Followers of a topic may have seen ids that are lost, and would pass over new messages that got the same.
            if table.definition().topic().is_some() {
                self.draft.skip_lost_ids(&table.name)?;
            }
        }
        Ok(())
    }
}
