//! Makes the files that are requested, a step at a time: a table's first, and then each that takes the place of a worn one.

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
pub struct MapRequest {
    pub table: String,
    pub form: Form,
    /// The pod's pin, or zero for whichever is current.
    pub version: u32,
    pub is_from_a_client: bool,
}

/// The answer to a client that asks for a table's file.
pub enum Offer {
    /// `table` is in the version that the file shows.
    File { path: PathBuf, id: u64, table: Arc<Table> },
    /// With the reason.
    NoFile(String),
}

/// When there is more to do, unless a commit asks sooner.
#[derive(Debug, PartialEq)]
pub enum NextStep {
    AtOnce,
    At(Instant),
    Never,
}

type Name = (Arc<str>, Form);

impl Mapper {
    /// Takes the requests up, and does one step of what is due, for their tables first. `view` is a copy of the current one, and is to
    /// be staged and published.
    pub fn maintain(&mut self, view: &mut View, requests: &[MapRequest], environment: &Environment) -> NextStep {
        self.needs_maintenance = false;
        requests.iter().for_each(|request| self.register(view, request));
        // A table that cannot be mapped now is requested again by its readers.
        self.tables.retain(|(name, _), table| {
            table.files().next().is_some() || view.table(name).is_ok_and(|copy| table.shown(copy).is_ok())
        });
        let least_garbage_bytes = self.least_garbage_bytes();
        let has_work = |table: &MappedTable| table.filling.is_some() || table.wants_a_file(least_garbage_bytes);
        let is_requested = |name: &str| requests.iter().any(|request| request.table == name);
        let busy = self.tables.iter().filter(|(_, table)| has_work(table));
        let next = busy.max_by_key(|((name, _), table)| (is_requested(name), table.filling.is_some()));
        if let Some(name) = next.map(|(name, _)| name.clone()) {
            self.step(view, &name, environment);
        }
        if !self.retired.0.is_empty() || self.tables.values().any(has_work) {
            return NextStep::AtOnce;
        }
        let idle = self.tables.values().filter(|table| table.serving.is_none());
        idle.filter_map(|table| Some(table.backoff.as_ref()?.retry_at)).min().map_or(NextStep::Never, NextStep::At)
    }

    fn register(&mut self, view: &mut View, request: &MapRequest) {
        let name = (request.table.as_str().into(), request.form);
        if self.tables.len() >= MOST_TABLES && !self.tables.contains_key(&name) {
            let mut of_doors = self.tables.extract_if(.., |_, table| request.is_from_a_client && !table.is_asked_for);
            let Some(((other, _), mut table)) = of_doors.next() else { return };
            table.retire(&mut self.retired);
            self.attach_indexes(view, &other);
        }
        let table = self.tables.entry(name).or_insert_with(|| MappedTable::new(request.form, request.version));
        table.retire_if_unsound(&mut self.retired);
        if request.is_from_a_client && !std::mem::replace(&mut table.is_asked_for, true) {
            // It may now take the room of others.
            table.backoff = None;
        }
    }

    pub fn offer(&self, table: &str) -> Offer {
        let no_file = |reason: &str| Offer::NoFile(reason.to_owned());
        let Some(table) = self.tables.get(&(table.into(), Form::Json)) else {
            return match self.tables.len() {
                MOST_TABLES => no_file(&format!("this sidecar maps {MOST_TABLES} tables already")),
                _ => no_file("the table has just changed"),
            };
        };
        match (&table.serving, &table.backoff) {
            (Some(file), _) => match file.writer.path() {
                Some(path) => Offer::File { path: path.to_owned(), id: file.writer.id(), table: file.table.clone() },
                None => no_file("this sidecar has no folder for mapped files"),
            },
            (None, Some(backoff)) if table.filling.is_none() => no_file(&backoff.cause),
            (None, _) => no_file("the file is being filled"),
        }
    }

    /// Whoever drops these gives their memory back, which takes a while.
    pub fn take_retired(&mut self) -> Vec<Writer> {
        std::mem::take(&mut self.retired.0)
    }

    fn step(&mut self, view: &mut View, name: &Name, environment: &Environment) {
        let Some(mut table) = self.tables.remove(name) else { return };
        if let Err(unfit) = self.fill(view, &name.0, &mut table, environment) {
            tracing::debug!(table = &*name.0, %unfit, "a table gets no new mapped file");
            self.retired.take(&mut table.filling);
            table.back_off(&unfit);
        }
        self.tables.insert(name.clone(), table);
        self.attach_indexes(view, &name.0);
        // So that staging publishes its file.
        view.pending.tables.push(name.0.clone());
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
            let estimate = MappedFile::estimate(view, &copy);
            // With an eighth to spare, or it would be given up again after a few writes.
            let needed = estimate.saturating_add(estimate / 8).saturating_add(table.memory_bytes());
            self.make_room(view, needed, table.is_asked_for)?;
        }
        let room = &mut self.room(view).saturating_sub(table.memory_bytes());
        let file = match table.filling.take() {
            Some(file) => file,
            None => {
                let shown = table.shown(&copy).map_err(|_| Unfit::Damaged)?;
                let folder = self.folder.as_deref().filter(|_| table.form == Form::Json);
                MappedFile::begin(view, &copy, shown, table.form, folder, environment.new_id(), room)?
            }
        };
        let file = table.filling.insert(file);
        let is_whole = file.fill_some(view, &copy, room)?;
        // The estimate may have been low.
        if *room < file.writer.memory_bytes() / 16 {
            return Err(Unfit::NoRoom);
        }
        if is_whole {
            table.begin_serving(self.least_garbage_bytes(), &mut self.retired);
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
