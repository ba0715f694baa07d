//! Cuts a table into parts for a sidecar that fetches it, and lists the tables for one that starts afresh.

use bytes::Bytes;
use podtable_model::wire::{Catalog, Pair, Stats, TablePart, TableState};

use crate::engine::disk::Scan;
use crate::engine::failure::Fault;
use crate::engine::layout::Span;
use crate::rollouts::backfill;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

/// The first pairs of `scan`, and whether they are all of them.
pub(crate) fn stretch(scan: Scan, max_bytes: usize) -> Result<(Vec<Pair>, bool), Fault> {
    let mut pairs = Vec::new();
    let mut bytes = 0;
    for entry in scan {
        if bytes >= max_bytes {
            return Ok((pairs, false));
        }
        let entry = entry?;
        bytes += entry.key().len() + entry.value().len();
        pairs.push(Pair { key: Bytes::copy_from_slice(entry.key()), value: Bytes::copy_from_slice(entry.value()) });
    }
    Ok((pairs, true))
}

pub fn after(view: &View, copy: &TableCopy, after: &[u8], max_bytes: usize) -> Result<TablePart, Fault> {
    within(view, copy, &Span::everything().above(after), max_bytes)
}

pub(crate) fn within(view: &View, copy: &TableCopy, span: &Span, max_bytes: usize) -> Result<TablePart, Fault> {
    let (pairs, last) = stretch(view.scan(copy, span, false), max_bytes)?;
    Ok(TablePart { table: copy.table.name.clone(), pairs, stats: last.then_some(copy.stats) })
}

pub fn catalog(view: &View) -> Result<Catalog, Fault> {
    let state = |copy: &TableCopy| {
        Ok(TableState {
            definition: serde_json::to_string(copy.table.definition())?,
            stats: Some(Stats { backfilled: backfill::rows_moved(view, copy)?, ..copy.stats }),
        })
    };
    let tables = view.tables().map(state).collect::<Result<_, Fault>>()?;
    let origins = view.origins.values().copied();
    Ok(Catalog {
        revision: view.revision(),
        tables,
        origins: origins.collect(),
        epoch: view.epoch(),
        skipped: view.head.skipped,
    })
}
