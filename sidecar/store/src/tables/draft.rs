//! The next view, while it is being made. It reads its own writes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use podtable_environment::Instant;
use podtable_model::Table;
use podtable_model::backup::REVISION_GAP;
use podtable_model::wire::{Effect, effect};
use prost::Message;

use super::copy::{CopyState, Holding, Holdings, TableCopy};
use super::overlay::Unfolded;
use super::placement::Placement;
use super::view::View;
use super::writer::TableWriter;
use crate::engine::failure::{Fault, damaged};
use crate::engine::layout;
use crate::engine::run::RunWriter;

pub struct Draft<'a> {
    pub(crate) view: View,
    pub(crate) placement: &'a Placement,
    /// What commands did in this draft, for the history.
    pub(crate) changes: RunWriter,
    /// The list of the last command's effects, emptied, for the next.
    pub(crate) spare_effects: Vec<Effect>,
    /// Those that have been told of as settled.
    pub(crate) settled_origins: BTreeSet<u64>,
    /// The size of those changes and of their answers.
    pub(crate) weight: usize,
    pub(crate) unfolded: Unfolded,
    /// It is made on the thread of the data path, and gives up at that moment, or sooner if its commands turn out to touch much.
    pub(crate) brief_until: Option<Instant>,
    /// Bytes that have been worked on and are not in `weight`: rows that were only looked at, and commands that were refused.
    pub(crate) unweighed: usize,
    must_sync: bool,
    /// The tables that it has changed, with how each was before.
    pub(super) touched: BTreeMap<Arc<str>, Before>,
}

pub(super) struct Before {
    holding: Holding,
    memory_bytes: usize,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(view: View, placement: &'a Placement) -> Draft<'a> {
        Draft {
            changes: RunWriter::new(view.revision(), view.history.end),
            view,
            placement,
            spare_effects: Vec::new(),
            settled_origins: BTreeSet::new(),
            weight: 0,
            unfolded: Unfolded::default(),
            brief_until: None,
            unweighed: 0,
            must_sync: false,
            touched: BTreeMap::new(),
        }
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    /// Whether enough has piled up in memory that the draft should be committed.
    pub fn is_heavy(&self) -> bool {
        self.weight >= 4 << 20
    }

    /// Nobody is to see this draft until a power cut can no longer take it back. Only for a sidecar: a voter has its log for that.
    pub fn require_sync(&mut self) {
        self.must_sync = true;
    }

    pub fn set_position(&mut self, position: Bytes) {
        self.view.head.position = position;
    }

    pub(crate) fn table_names(&self) -> Vec<Arc<str>> {
        self.view.tables.keys().cloned().collect()
    }

    pub(crate) fn writer(&mut self, table: &str) -> Result<TableWriter<'_>, Fault> {
        let missing = || Fault::Damaged(format!("a change names the table {table:?}, which this copy does not have"));
        let (name, copy) = self.view.tables.get_key_value_mut(table).ok_or_else(missing)?;
        if !self.touched.contains_key(name) {
            self.touched.insert(name.clone(), Before { holding: copy.holding(), memory_bytes: copy.memory_bytes() });
            self.view.pending.tables.extend(copy.followed.is_some().then(|| name.clone()));
        }
        Ok(TableWriter { copy, disk: &mut self.view.disk })
    }

    /// The one place where a copy changes, on voters and sidecars alike.
    pub(crate) fn apply_effect(&mut self, effect: &Effect) -> Result<(), Fault> {
        match &effect.kind {
            Some(effect::Kind::Row(change)) => self.writer(&effect.table)?.change_row(change),
            Some(effect::Kind::Indexed(entries)) => self.writer(&effect.table)?.set_all(&entries.pairs),
            Some(effect::Kind::Cleared(_)) => self.writer(&effect.table)?.clear(),
            Some(effect::Kind::Defined(json)) => {
                self.define(Table::from_json(json.as_bytes()).map_err(damaged)?, json)?
            }
            Some(effect::Kind::Dropped(_)) => self.forget(&effect.table)?,
            Some(effect::Kind::Settled(settled)) => self.settled(settled),
            None => return Err(Fault::Unknown("the feed holds a kind of change".into())),
        }
        self.note_for_overlay(effect);
        Ok(())
    }

    fn define(&mut self, table: Table, json: &str) -> Result<(), Fault> {
        if self.view.tables.contains_key(table.name.as_str()) {
            self.view.disk.set(layout::definition(&table.name), Some(json.into()));
            let placed = self.placement.storage(&table);
            self.writer(&table.name)?.redefine(table, placed);
        } else {
            // A new table is empty, so there is nothing to fetch.
            self.learn(table, json)?.copy.loaded_through = None;
        }
        Ok(())
    }

    /// Adds a table whose rows are yet to be fetched.
    pub(crate) fn learn(&mut self, table: Table, json: &str) -> Result<TableWriter<'_>, Fault> {
        let name = Arc::<str>::from(table.name.as_str());
        let storage = self.placement.storage(&table);
        self.view.disk.set(layout::definition(&name), Some(json.into()));
        self.view.tables.insert(name.clone(), TableCopy::new(table, CopyState::default()));
        self.view.holdings = Holdings::default();
        let mut writer = self.writer(&name)?;
        writer.copy.placed = storage;
        writer.convert(storage);
        Ok(writer)
    }

    pub(crate) fn forget(&mut self, table: &str) -> Result<(), Fault> {
        self.writer(table)?.convert(None);
        self.view.tables.remove(table);
        self.view.disk.set(layout::definition(table), None);
        Ok(())
    }

    /// What the tables in memory take now.
    pub(super) fn table_memory(&self) -> usize {
        self.touched.iter().fold(self.view.table_memory, |bytes, (name, before)| {
            bytes + self.view.tables.get(name).map_or(0, TableCopy::memory_bytes) - before.memory_bytes
        })
    }

    pub(crate) fn commit(mut self) -> Result<View, Fault> {
        self.write().map(|()| self.view)
    }

    /// If the database refuses the writes, the view still has all that is in memory.
    pub(crate) fn write(&mut self) -> Result<(), Fault> {
        self.refold()?;
        self.view.table_memory = self.table_memory();
        let view = &mut self.view;
        for (name, before) in std::mem::take(&mut self.touched) {
            let copy = view.tables.get(&name);
            view.disk.set(layout::copy_state(&name), copy.map(|copy| copy.state().encode_to_vec()));
            if copy.map(TableCopy::holding) != Some(before.holding) {
                view.holdings = Holdings::default();
            }
        }
        for origin in std::mem::take(&mut self.settled_origins) {
            view.disk.set(layout::origin(origin), view.origins.get(&origin).map(Message::encode_to_vec));
        }
        view.disk.set(layout::head(), Some(view.head.encode_to_vec()));
        if *self.placement == Placement::Voter {
            view.history.append(&mut view.disk, self.changes.take_runs());
            view.disk.commit_to_buffer();
            return Ok(());
        }
        view.disk.commit_to_rocksdb()?;
        if self.must_sync && !view.is_volatile() {
            view.disk.database().sync()?;
        }
        Ok(())
    }

    /// Has the table give out no key or id that a write which is now lost may have been given.
    pub(crate) fn skip_lost_ids(&mut self, table: &str) -> Result<(), Fault> {
        let copy = self.writer(table)?.copy;
        if copy.table.definition().gives_out_ids() {
            copy.stats.highest_key = copy.stats.highest_key.saturating_add_unsigned(REVISION_GAP);
        }
        Ok(())
    }
}
