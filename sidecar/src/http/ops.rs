//! Builds the operations that rows' routes and transactions both send.

use std::collections::BTreeMap;

use bytes::Bytes;
use podtable_model::wire::{self, Nothing, Op, op};
use podtable_model::{Key, Patch, Result, Row, Table, limits, parse_json};

/// By table, the names of the fields that a caller knows, separated by commas.
pub struct KnownFields(pub BTreeMap<String, String>);

pub fn op(table: &Table, key: Bytes, action: op::Action) -> Op {
    Op {
        table: table.name.clone(),
        shape: table.shape,
        key,
        action: Some(action),
        version: table.version(),
        ..Op::default()
    }
}

/// Without `key`, the row has its own, or gets a generated one. Fields that the caller does not know are kept.
pub fn put(table: &Table, row: &[u8], key: Option<&Key>, known: &KnownFields) -> Result<Op> {
    let Row { key, json } = if key.is_some() { table.schema.row(row, key)? } else { table.schema.new_row(row)? };
    let keep = match known.0.get(&table.name).filter(|_| !key.is_empty()) {
        Some(names) => table.schema.unknown_to_writer(&names.split(',').collect::<Vec<_>>(), row)?,
        None => Vec::new(),
    };
    Ok(Op { keep, ..op(table, key, op::Action::Put(json)) })
}

pub fn patch(table: &Table, key: &Key, changes: Bytes) -> Result<Op> {
    limits::check("the patch", changes.len(), 2 * limits::ROW_BYTES, "bytes")?;
    let patch: Patch = parse_json("the patch", &changes)?;
    patch.validate(&table.schema)?;
    crate::telemetry::TRAFFIC.sketch_updates.inc_by(patch.sketch_updates() as u64);
    Ok(op(table, key.encoded(), op::Action::Patch(wire::Patch { key: key.to_json(), changes })))
}

pub fn delete(table: &Table, key: &Key) -> Op {
    op(table, key.encoded(), op::Action::Delete(Nothing {}))
}

pub fn delete_exact(table: &Table, row: &[u8], key: Option<&Key>) -> Result<Op> {
    let Row { key, json } = table.schema.exact_row(row, key)?;
    Ok(op(table, key, op::Action::DeleteExact(json)))
}
