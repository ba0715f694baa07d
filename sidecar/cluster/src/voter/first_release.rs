//! Adapts what is sent to a sidecar of the first release, which knows only the first dialect of expressions.
//!
//! It is told to hold no copy of a table that it would convert wrongly, and so reads that through a voter. The rows that its
//! watches fetch are converted for it.

use bytes::Bytes;
use podtable_model::wire::{Catalog, Changes, Record, TablePart, effect};
use podtable_model::{Definition, Table};
use podtable_store::{Fault, View};
use prost::Message;

/// Whether it had to be changed.
fn adapt_definition(json: &mut String) -> Result<bool, Fault> {
    let Some(told) = serde_json::from_str::<Definition>(json)?.for_first_release() else { return Ok(false) };
    *json = serde_json::to_string(&told)?;
    Ok(true)
}

pub fn adapt_catalog(catalog: &mut Catalog) -> Result<(), Fault> {
    catalog.tables.iter_mut().try_for_each(|table| adapt_definition(&mut table.definition).map(drop))
}

pub fn adapt_run(encoded: &mut Bytes) -> Result<(), Fault> {
    let mut run = Changes::decode(encoded.clone())?;
    let mut has_changed = false;
    for effect in run.changes.iter_mut().flat_map(|change| &mut change.effects) {
        if let Some(effect::Kind::Defined(json)) = &mut effect.kind {
            has_changed |= adapt_definition(json)?;
        }
    }
    if has_changed {
        *encoded = run.encode_to_vec().into();
    }
    Ok(())
}

fn misread<'a>(view: &'a View, table: &str) -> Option<&'a Table> {
    view.table(table).ok().map(|copy| &*copy.table).filter(|table| table.definition().is_misread())
}

/// A row that cannot be converted stays as it is, and the sidecar fails on it too.
fn convert(table: &Table, record: &mut Record) {
    if let Ok(current) = table.lineage.moved(record, table.version()) {
        *record = current;
    }
}

pub fn adapt_history(view: &View, table: &str, history: &mut Changes) {
    let Some(table) = misread(view, table) else { return };
    for effect in history.changes.iter_mut().flat_map(|change| &mut change.effects) {
        if let Some(effect::Kind::Row(row)) = &mut effect.kind {
            row.before.iter_mut().chain(&mut row.after).for_each(|record| convert(table, record));
        }
    }
}

pub fn adapt_rows(view: &View, rows: &mut TablePart) -> Result<(), Fault> {
    let Some(table) = misread(view, &rows.table) else { return Ok(()) };
    for pair in &mut rows.pairs {
        let mut record = Record::decode(pair.value.clone())?;
        convert(table, &mut record);
        pair.value = record.encode_to_vec().into();
    }
    Ok(())
}
