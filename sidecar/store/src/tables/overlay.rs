//! What the outbox makes of a table, as entries that are laid over the committed ones. Reads, indexes and expiry all go
//! through it without knowing.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdMap;
use podtable_model::wire::{Effect, Intent, Record, effect};
use podtable_model::{Patch, TENTATIVE, Table, parse_json};
use prost::Message;

use super::copy::TableCopy;
use super::draft::Draft;
use super::view::View;
use super::writer::pointers;
use crate::engine::failure::Fault;
use crate::engine::layout::{self, Key, Span};
use crate::engine::writes::Value;
use crate::outbox::place;
use crate::outbox::transitions::Transition;

#[derive(Clone, Default)]
pub(crate) struct Overlay {
    /// By inner key. In order, since scans go through it.
    entries: OrdMap<Key, Laid>,
}

#[derive(Clone)]
struct Laid {
    /// `None` hides the committed entry.
    value: Option<Value>,
    /// For a row, the other entries that have been laid along with it.
    pointers: Vec<Key>,
}

impl Laid {
    fn record(&self) -> Result<Option<Record>, Fault> {
        Ok(self.value.as_deref().map(Record::decode).transpose()?)
    }
}

/// The rows whose place in the overlay a draft has yet to work out again.
#[derive(Default)]
pub(crate) struct Unfolded {
    rows: BTreeMap<String, BTreeMap<Bytes, Committed>>,
    /// With whether the table has been cleared.
    tables: BTreeMap<String, bool>,
}

/// What a draft has done to the committed row under a tentative one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Committed {
    has_changed: bool,
    /// If it has changed more than once, the revision before its last change.
    before_last_change: Option<u64>,
}

impl Unfolded {
    pub fn row(&mut self, table: &str, key: &Bytes) -> &mut Committed {
        if !self.rows.contains_key(table) {
            self.rows.insert(table.to_owned(), BTreeMap::new());
        }
        self.rows.get_mut(table).expect("it has just been added").entry(key.clone()).or_default()
    }

    pub fn whole_table(&mut self, table: &str) -> &mut bool {
        self.tables.entry(table.to_owned()).or_default()
    }
}

impl Overlay {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Of rows and of indexes.
    pub fn entries(&self) -> usize {
        self.entries.len()
    }

    /// `None` if the committed entry shows through.
    pub fn get(&self, inner: &[u8]) -> Option<Option<&[u8]>> {
        self.entries.get(inner).map(|laid| laid.value.as_deref())
    }

    fn range(&self, span: &Span) -> impl DoubleEndedIterator<Item = (&Key, &Laid)> + use<'_> {
        let [start, end] = [&span.start, (&span.end).max(&span.start)].map(|key| Key::from_slice(key));
        self.entries.range::<_, Key>(start..end)
    }

    pub fn within(&self, span: &Span) -> impl DoubleEndedIterator<Item = (&[u8], Option<&[u8]>)> + use<'_> {
        self.range(span).map(|(key, laid)| (key.as_slice(), laid.value.as_deref()))
    }

    fn rows_in(&self, span: &Span) -> impl Iterator<Item = (Bytes, &Laid)> + use<'_> {
        self.range(span).map(|(inner, laid)| (Bytes::copy_from_slice(layout::row_key(inner)), laid))
    }

    fn remove_row(&mut self, inner: &[u8]) -> Option<Laid> {
        let row = self.entries.remove(inner)?;
        row.pointers.iter().for_each(|pointer| drop(self.entries.remove(pointer)));
        Some(row)
    }

    /// Returns the one that it replaces.
    fn lay_row(&mut self, table: &Table, key: &[u8], row: Option<&Record>, committed: Option<&Record>) -> Option<Laid> {
        let inner = Key::from_slice(&layout::row(key));
        let hidden = pointers(table, key, committed).into_iter().map(|(inner, _)| (inner, None));
        let added = pointers(table, key, row).into_iter().map(|(inner, value)| (inner, Some(value.into())));
        let laid: Vec<(Key, Option<Value>)> = hidden.chain(added).map(|(inner, value)| (inner.into(), value)).collect();
        let value = row.map(|row| row.encode_to_vec().into());
        let pointers = laid.iter().map(|(inner, _)| inner.clone()).collect();
        let old = self.entries.insert(inner, Laid { value, pointers });
        old.iter().flat_map(|old| &old.pointers).for_each(|pointer| drop(self.entries.remove(pointer)));
        self.entries.extend(laid.into_iter().map(|(inner, value)| (inner, Laid { value, pointers: Vec::new() })));
        old
    }
}

/// The row after `intent`. A patch that no longer fits shows what its writer saw.
fn folded(table: &Arc<Table>, row: Option<Record>, intent: &Intent) -> Option<Record> {
    let written = intent.row.clone()?;
    let table = table.at(intent.version).unwrap_or_else(|_| table.clone());
    let live = row.filter(|row| row.is_live_at(intent.time()));
    let patched = intent.changes.as_ref().and_then(|changes| {
        let patch = parse_json::<Patch>("", changes).ok()?;
        let key = table.schema.key_from_json(&intent.key_json).ok()?;
        patch.apply(&table.schema, live.as_ref().map(|row| table.row(row)).transpose().ok()?.as_deref(), &key).ok()
    });
    let kept_expiry = live.as_ref().filter(|_| intent.changes.is_some() && intent.ttl.is_none()).map(|row| row.expires);
    let expires = kept_expiry.unwrap_or_else(|| table.expiry(intent.ttl, intent.time()));
    let as_sent = || Record { shape: intent.shape, version: intent.version, json: written, ..Record::default() };
    let written = patched.map_or_else(as_sent, |row| table.record(row.json));
    Some(Record {
        revision: TENTATIVE,
        expires,
        ..table.lineage.stored(written.clone(), live.as_ref()).unwrap_or(written)
    })
}

impl View {
    /// The same view without what is only in the outbox.
    pub fn committed(&self) -> View {
        let mut view = self.clone();
        for (name, _) in self.tables.iter().filter(|(_, copy)| !copy.overlay.is_empty()) {
            view.tables[name].overlay = Overlay::default();
            view.tables[name].followed = None;
        }
        view
    }

    /// The rows that the outbox changes, in order of their keys.
    pub fn tentative_rows(&self, table: &str, above: &[u8]) -> impl Iterator<Item = Result<Transition, Fault>> {
        let span = layout::rows().above(&layout::row(above));
        self.tables.get_key_value(table).into_iter().flat_map(move |(name, copy)| {
            copy.overlay.rows_in(&span).map(move |(key, laid)| {
                let committed = self.committed_record(copy, &key)?;
                Ok(self.transition(name, &key, committed.clone(), laid.record()?, committed))
            })
        })
    }

    fn committed_record(&self, copy: &TableCopy, key: &[u8]) -> Result<Option<Record>, Fault> {
        Ok(self.with_committed_entry(copy, &layout::row(key), |value| Record::decode(value))?.transpose()?)
    }

    fn transition(
        &self,
        table: &Arc<str>,
        key: &Bytes,
        before: Option<Record>,
        after: Option<Record>,
        committed: Option<Record>,
    ) -> Transition {
        let table = table.clone();
        let key = key.clone();
        let revision = self.revision();
        Transition { revision, table, key, before, committed, after, is_withdrawal: false, covers_through: None }
    }

    /// The intents that readers see for a row, in order.
    pub(crate) fn shown_intents<'a>(
        &'a self,
        table: &Table,
        key: &[u8],
    ) -> impl DoubleEndedIterator<Item = &'a Intent> + use<'a> {
        // A peer may have had a later definition, which this copy cannot read its rows by.
        let readable = table.id..=table.shape;
        self.outbox.visible_for(&table.name, key).filter(move |intent| readable.contains(&intent.shape))
    }
}

impl Draft<'_> {
    pub(crate) fn note_for_overlay(&mut self, effect: &Effect) {
        if self.view.outbox.count_for(&effect.table) == 0 {
            return;
        }
        match &effect.kind {
            Some(effect::Kind::Row(change)) if self.view.outbox.has_any_for(&effect.table, &change.key) => {
                let committed = self.unfolded.row(&effect.table, &change.key);
                committed.before_last_change = committed.has_changed.then_some(self.view.head.revision);
                committed.has_changed = true;
            }
            Some(kind @ (effect::Kind::Cleared(_) | effect::Kind::Defined(_))) => {
                *self.unfolded.whole_table(&effect.table) |= matches!(kind, effect::Kind::Cleared(_));
            }
            _ => {}
        }
    }

    /// For an intent that has just been added. The newest for its row needs only the row as it is shown.
    pub(crate) fn show(&mut self, intent: &Intent) -> Result<(), Fault> {
        let Some(copy) = self.view.tables.get(intent.table.as_str()).filter(|copy| copy.is_whole()) else {
            return Ok(());
        };
        if self.view.shown_intents(&copy.table, &intent.key).next_back().map(place) != Some(place(intent)) {
            self.unfolded.row(&intent.table, &intent.key);
            return Ok(());
        }
        let record = folded(&copy.table, self.view.record(copy, &intent.key)?, intent);
        self.lay(&intent.table, &intent.key, Some(record), Committed::default())
    }

    pub(crate) fn refold(&mut self) -> Result<(), Fault> {
        let Unfolded { mut rows, tables } = std::mem::take(&mut self.unfolded);
        for (name, has_changed) in tables {
            let shown =
                self.view.tables.get(name.as_str()).into_iter().flat_map(|copy| copy.overlay.rows_in(&layout::rows()));
            let intended = self.view.outbox.keys_in(&name).cloned();
            let keys: Vec<Bytes> = shown.map(|(key, _)| key).chain(intended).collect();
            let unfolded = rows.entry(name).or_default();
            keys.into_iter().for_each(|key| unfolded.entry(key).or_default().has_changed |= has_changed);
        }
        for (name, keys) in rows {
            for (key, underneath) in keys {
                let Some(copy) = self.view.tables.get(name.as_str()) else { break };
                if !copy.is_whole() {
                    if !std::mem::take(&mut self.view.tables[name.as_str()].overlay).is_empty() {
                        self.view.transitions.break_off();
                    }
                    break;
                }
                // Nothing before the last whole row, or the last delete, has any bearing.
                let mut intents = Vec::new();
                for intent in self.view.shown_intents(&copy.table, &key).rev() {
                    intents.push(intent);
                    if intent.changes.is_none() {
                        break;
                    }
                }
                let committed = (!intents.is_empty()).then(|| self.view.committed_record(copy, &key)).transpose()?;
                let shown =
                    committed.map(|row| intents.iter().rfold(row, |row, intent| folded(&copy.table, row, intent)));
                self.lay(&name, &key, shown, underneath)?;
            }
        }
        Ok(())
    }

    /// Puts a row, or its absence, in the overlay; or with no `shown`, takes the key out of it.
    fn lay(
        &mut self,
        table: &str,
        key: &Bytes,
        shown: Option<Option<Record>>,
        underneath: Committed,
    ) -> Result<(), Fault> {
        let Some((name, copy)) = self.view.tables.get_key_value(table) else { return Ok(()) };
        let name = name.clone();
        let is_watched = self.view.transitions.are_kept;
        let committed = if is_watched || shown.is_some() { self.view.committed_record(copy, key)? } else { None };
        let Some(copy) = self.view.tables.get_mut(table) else { return Ok(()) };
        copy.note_changed(key);
        self.view.pending.tables.extend(copy.followed.is_some().then(|| name.clone()));
        let old = match &shown {
            Some(row) => copy.overlay.lay_row(&copy.table, key, row.as_ref(), committed.as_ref()),
            None => copy.overlay.remove_row(&layout::row(key)),
        };
        if is_watched {
            let old = old.map(|old| old.record()).transpose()?;
            self.note_transition(name, key, old, shown, committed, underneath);
        }
        Ok(())
    }

    /// `old` and `shown` are `None` where the overlay had, or has, nothing for the key.
    fn note_transition(
        &mut self,
        table: Arc<str>,
        key: &Bytes,
        old: Option<Option<Record>>,
        shown: Option<Option<Record>>,
        committed: Option<Record>,
        underneath: Committed,
    ) {
        let Committed { has_changed, before_last_change } = underneath;
        let json = |record: &Option<Record>| record.as_ref().map(|record| record.json.clone());
        let was_laid = old.is_some();
        let before = old.unwrap_or_else(|| committed.clone());
        let transition = match shown {
            Some(after) => {
                let is_news = !was_laid || has_changed || json(&before) != json(&after);
                let covers_through = (was_laid && has_changed).then(|| self.view.revision());
                is_news.then(|| Transition {
                    covers_through,
                    ..self.view.transition(&table, key, before, after, committed)
                })
            }
            None if !was_laid => None,
            // A watcher that is told of the same row as committed needs no more.
            None if !has_changed || json(&before) != json(&committed) => {
                let transition = self.view.transition(&table, key, before, committed.clone(), committed);
                Some(Transition { is_withdrawal: true, covers_through: before_last_change, ..transition })
            }
            None => before_last_change
                .map(|through| Transition::of_cover(self.view.revision(), table, key.clone(), through)),
        };
        transition.into_iter().for_each(|transition| self.view.transitions.push(transition));
    }
}
