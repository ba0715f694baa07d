//! A sidecar's mapped files: a second copy of a table's rows, as gets show them, in a hash table that the pod's processes read.
//!
//! A file is never behind the view that is published, or it is retired. [`Mapper::stage`] writes a commit's rows before its view is
//! published, and [`Mapper::publish`] shows them afterwards. In between, readers of those rows ask the socket.
//!
//! Files only ever make reads faster. They have what the tables leave of the memory for tables, and any trouble just retires one.

mod file;
mod maintenance;
mod table;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use podtable_mapped::Lease;

pub use self::maintenance::{MapRequest, NextStep, Offer};
use self::table::{MappedTable, Retired};
use crate::engine::budget::Budget;
use crate::tables::mapped::{Followed, Form, PendingChanges};
use crate::tables::view::View;

/// A file may always gather this much garbage, or a thirty-second of the memory for tables if that is less.
const LEAST_GARBAGE_BYTES: usize = 4 << 20;

pub(crate) struct Mapper {
    /// Where files are shared with the pod.
    pub folder: Option<PathBuf>,
    /// For tables and their files together.
    budget: usize,
    tables: BTreeMap<(Arc<str>, Form), MappedTable>,
    retired: Retired,
    lease: Lease,
    /// The tables that have rows to be published.
    staged: Vec<Arc<str>>,
    /// Whether a commit has left something for [`Mapper::maintain`] to do.
    pub needs_maintenance: bool,
}

fn forms_of(name: &Arc<str>) -> std::ops::RangeInclusive<(Arc<str>, Form)> {
    (name.clone(), Form::Json)..=(name.clone(), Form::Redis)
}

impl Mapper {
    pub fn new(budget: &Budget) -> Mapper {
        Mapper {
            folder: None,
            budget: budget.memory_tables(),
            tables: BTreeMap::new(),
            retired: Retired::default(),
            lease: Lease::default(),
            staged: Vec::new(),
            needs_maintenance: false,
        }
    }

    fn memory_bytes(&self) -> usize {
        self.tables.values().map(MappedTable::memory_bytes).sum()
    }

    fn room(&self, view: &View) -> usize {
        self.budget.saturating_sub(view.table_memory + self.memory_bytes())
    }

    fn least_garbage_bytes(&self) -> usize {
        LEAST_GARBAGE_BYTES.min(self.budget / 32)
    }

    /// Brings the files up to `view`, which is about to be published, and gives it their indexes.
    pub fn stage(&mut self, view: &mut View) {
        let PendingChanges { mut tables, is_new_copy } = std::mem::take(&mut view.pending);
        if is_new_copy || view.is_torn {
            self.retire_all();
            tables.extend(self.tables.keys().map(|(name, _)| name.clone()));
        }
        tables.sort_unstable();
        tables.dedup();
        tables.iter().for_each(|name| self.follow(view, name));
        while view.table_memory + self.memory_bytes() > self.budget && self.evict(view, |_| true) {}
        view.mapped_memory = self.memory_bytes();
        self.needs_maintenance |= !self.retired.0.is_empty();
        self.staged = tables;
    }

    /// Comes right after the view that was staged has been published.
    pub fn publish(&mut self) {
        for name in self.staged.drain(..) {
            let files = self.tables.range_mut(forms_of(&name)).filter_map(|(_, table)| table.serving.as_mut());
            files.for_each(|file| file.writer.publish(self.lease));
        }
    }

    fn follow(&mut self, view: &mut View, name: &Arc<str>) {
        let followed = view.tables.get_mut(name).and_then(|copy| copy.followed.as_mut());
        let mut keys = followed.map(|followed| std::mem::take(&mut followed.changed_keys));
        keys.iter_mut().for_each(|keys| {
            keys.sort_unstable();
            keys.dedup();
        });
        let mut room = self.room(view);
        let least_garbage_bytes = self.least_garbage_bytes();
        for (_, table) in self.tables.range_mut(forms_of(name)) {
            match view.tables.get(name).zip(keys.as_ref()) {
                Some((copy, keys)) => table.follow(view, copy, keys, &mut room, &mut self.retired),
                None => table.retire(&mut self.retired),
            }
            self.needs_maintenance |= table.wants_a_file(least_garbage_bytes);
        }
        self.attach_indexes(view, name);
    }

    /// Tells the view whether files follow the table, and gives it their indexes.
    fn attach_indexes(&self, view: &mut View, name: &Arc<str>) {
        let mut followed = None::<Followed>;
        for (_, table) in self.tables.range(forms_of(name)).filter(|(_, table)| table.files().next().is_some()) {
            followed.get_or_insert_default().indexes[table.form as usize] = table.hash_index();
        }
        view.tables.get_mut(name).into_iter().for_each(|copy| copy.followed = followed.take());
    }

    /// Retires the files of one table that `may_go`: the largest, and first of those that no client reads. Whether there was one.
    fn evict(&mut self, view: &mut View, may_go: impl Fn(&MappedTable) -> bool) -> bool {
        let candidates = self.tables.iter_mut().filter(|(_, table)| table.memory_bytes() > 0 && may_go(table));
        let victim = candidates.max_by_key(|(_, table)| (!table.is_asked_for, table.memory_bytes()));
        let Some(((name, _), table)) = victim else { return false };
        table.retire(&mut self.retired);
        table.back_off(&podtable_mapped::Unfit::NoRoom);
        let name = name.clone();
        self.attach_indexes(view, &name);
        true
    }

    /// They are filled anew. Views that still have their indexes get no answers from those.
    pub fn retire_all(&mut self) {
        self.tables.values_mut().for_each(|table| table.retire(&mut self.retired));
        self.needs_maintenance |= !self.tables.is_empty();
    }

    /// Also retires the files that have been damaged, truncated or removed.
    pub fn renew(&mut self, lease: Lease) {
        self.lease = lease;
        for table in self.tables.values_mut() {
            self.needs_maintenance |= table.retire_if_unsound(&mut self.retired);
            table.serving.iter_mut().for_each(|file| file.writer.publish(lease));
        }
    }

    /// Removes all files, and makes none again.
    pub fn close(&mut self) {
        self.retire_all();
        self.retired.0.clear();
        self.tables.clear();
        self.budget = 0;
    }
}
