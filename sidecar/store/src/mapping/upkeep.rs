//! Makes the files that are wanted, a step at a time: a table's first, and then each that takes the place of a worn one.

use std::path::PathBuf;
use std::sync::Arc;

use podtable_environment::{Environment, Instant};
use podtable_mapped::{Unfit, Writer};
use podtable_model::Table;

use super::Mapper;
use super::file::MappedFile;
use super::table::MappedTable;
use crate::tables::mapped::Form;
use crate::tables::view::View;

/// Each takes up to two descriptors.
const MOST_TABLES: usize = 256;

/// That a table have a file from now on.
pub struct Wish {
    pub table: String,
    pub form: Form,
    /// The pod's pin, or zero for whichever is current.
    pub version: u32,
    pub is_from_a_client: bool,
}

/// A file for a client to read.
pub struct Offer {
    pub path: PathBuf,
    pub id: u64,
    /// In the version that the file shows.
    pub table: Arc<Table>,
}

/// When there is more to do, unless a commit asks sooner.
#[derive(Debug, PartialEq)]
pub enum Upkeep {
    AtOnce,
    At(Instant),
    Never,
}

type Name = (Arc<str>, Form);

impl Mapper {
    pub fn take_up(&mut self, wish: &Wish) {
        let name = (wish.table.as_str().into(), wish.form);
        if self.tables.len() < MOST_TABLES || self.tables.contains_key(&name) {
            let table = self.tables.entry(name).or_insert_with(|| MappedTable::new(wish.form, wish.version));
            self.memory_bytes -= table.memory_bytes();
            table.retire_if_unsound(&mut self.retired);
            self.memory_bytes += table.memory_bytes();
            if wish.is_from_a_client && !std::mem::replace(&mut table.is_asked_for, true) {
                // It may now take the room of others.
                table.setback = None;
            }
        }
    }

    /// Or why there is none.
    pub fn offer(&self, table: &str) -> Result<Offer, String> {
        let too_many = || format!("this sidecar maps {MOST_TABLES} tables already");
        let table = self.tables.get(&(table.into(), Form::Json)).ok_or_else(too_many)?;
        match (&table.serving, &table.setback) {
            (Some(file), _) => {
                let path = file.writer.path().ok_or("this sidecar has no folder for mapped files")?.to_owned();
                Ok(Offer { path, id: file.writer.id(), table: file.table.clone() })
            }
            (None, Some(setback)) if table.filling.is_none() => Err(setback.cause.clone()),
            (None, _) => Err("the file is being filled".to_owned()),
        }
    }

    /// Whoever drops these gives their memory back, which takes a while.
    pub fn take_retired(&mut self) -> Vec<Writer> {
        std::mem::take(&mut self.retired.0)
    }

    /// Does one step, for the table `first` if that needs any. `view` is a copy of the current one, and is to be staged and published.
    pub fn tend(&mut self, view: &mut View, first: Option<&str>, environment: &Environment) -> Upkeep {
        self.needs_upkeep = false;
        // A table that cannot be mapped now is wished for again by its readers.
        self.tables.retain(|(name, _), table| {
            table.files().next().is_some() || view.table(name).is_ok_and(|copy| table.shown(copy).is_ok())
        });
        let least_garbage_bytes = self.least_garbage_bytes();
        let has_work = |table: &MappedTable| table.filling.is_some() || table.wants_a_file(least_garbage_bytes);
        let busy = self.tables.iter().filter(|(_, table)| has_work(table));
        let next = busy.max_by_key(|((name, _), table)| (Some(&**name) == first, table.filling.is_some()));
        if let Some(name) = next.map(|(name, _)| name.clone()) {
            self.step(view, &name, environment);
        }
        if !self.retired.0.is_empty() || self.tables.values().any(has_work) {
            return Upkeep::AtOnce;
        }
        let idle = self.tables.values().filter(|table| table.serving.is_none());
        idle.filter_map(|table| Some(table.setback.as_ref()?.retry_at)).min().map_or(Upkeep::Never, Upkeep::At)
    }

    fn step(&mut self, view: &mut View, name: &Name, environment: &Environment) {
        let Some(mut table) = self.tables.remove(name) else { return };
        self.memory_bytes -= table.memory_bytes();
        if let Err(unfit) = self.fill(view, &name.0, &mut table, environment) {
            tracing::debug!(table = &*name.0, %unfit, "a table gets no new mapped file");
            self.retired.take(&mut table.filling);
            table.set_back(&unfit);
        }
        self.memory_bytes += table.memory_bytes();
        self.tables.insert(name.clone(), table);
        self.describe(view, &name.0);
        // So that staging publishes its file.
        view.unmapped.tables.push(name.0.clone());
    }

    /// `table` has been taken out of `self` meanwhile.
    fn fill(
        &mut self,
        view: &mut View,
        name: &str,
        table: &mut MappedTable,
        environment: &Environment,
    ) -> Result<(), Unfit> {
        let copy = view.table(name).map_err(|_| Unfit::Damaged)?.clone();
        if table.filling.is_none() {
            let estimate = MappedFile::estimate(&copy);
            // With an eighth to spare, or it would be given up again after a few writes.
            let needed = estimate.saturating_add(estimate / 8).saturating_add(table.memory_bytes());
            self.make_room(view, needed, table.is_asked_for)?;
        }
        let room = &mut self.room(view).saturating_sub(table.memory_bytes());
        let mut file = match table.filling.take() {
            Some(file) => file,
            None => {
                let shown = table.shown(&copy).map_err(|_| Unfit::Damaged)?;
                let folder = self.folder.as_deref().filter(|_| table.form == Form::Json);
                MappedFile::begin(&copy, shown, table.form, folder, environment.new_id(), room)?
            }
        };
        let filled = file.fill_some(view, &copy, room);
        // The estimate may have been low.
        let has_room_to_spare = *room >= file.writer.memory_bytes() / 16;
        table.filling = Some(file);
        if !has_room_to_spare {
            return Err(Unfit::NoRoom);
        }
        if filled? {
            self.retired.take(&mut table.serving);
            table.serving = table.filling.take();
            table.setback = None;
        }
        Ok(())
    }

    fn make_room(&mut self, view: &mut View, needed: usize, is_asked_for: bool) -> Result<(), Unfit> {
        let may_go = |table: &MappedTable| is_asked_for && !table.is_asked_for;
        let spare: usize = self.tables.values().filter(|table| may_go(table)).map(MappedTable::memory_bytes).sum();
        if self.room(view) + spare < needed {
            return Err(Unfit::NoRoom);
        }
        while self.room(view) < needed && self.evict(view, may_go) {}
        Ok(())
    }
}
