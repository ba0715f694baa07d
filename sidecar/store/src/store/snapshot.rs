//! Reads a copy in stretches of bounded size: all of it for a voter, or one table for a sidecar.

use bytes::Bytes;
use podtable_model::wire::{Catalog, Pair, Stats, TablePart, TableState};
use rocksdb::WriteBatch;

use crate::engine::database::Database;
use crate::engine::disk::Scan;
use crate::engine::failure::Fault;
use crate::engine::layout::Span;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

/// A snapshot that is arriving. Dropping it deletes its files.
pub struct Staged {
    pub(crate) number: u64,
    pub(crate) database: Database,
}

impl Staged {
    pub fn write(&self, pairs: &[Pair]) -> Result<(), Fault> {
        let mut batch = WriteBatch::default();
        pairs.iter().for_each(|pair| batch.put(&pair.key, &pair.value));
        self.database.write(batch, false)
    }
}

/// The first pairs of `scan`, and whether they are all of them.
fn stretch(scan: Scan, max_bytes: usize) -> Result<(Vec<Pair>, bool), Fault> {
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

/// Reads a whole copy, for another voter.
pub struct Dump {
    rest: Option<Span>,
    max_bytes: usize,
}

impl Dump {
    pub fn new(max_bytes: usize) -> Dump {
        Dump { rest: Some(Span::everything()), max_bytes }
    }

    /// About `max_bytes` at a time, and `None` after the last. `view` must be the same each time.
    pub fn next_pairs(&mut self, view: &View) -> Result<Option<Vec<Pair>>, Fault> {
        let Some(rest) = self.rest.take() else { return Ok(None) };
        let (pairs, is_last) = stretch(view.disk.scan(rest, false, 0), self.max_bytes)?;
        self.rest = pairs.last().filter(|_| !is_last).map(|pair| Span::everything().above(&pair.key));
        Ok(Some(pairs))
    }
}

impl View {
    pub fn table_part(&self, copy: &TableCopy, after: &[u8], max_bytes: usize) -> Result<TablePart, Fault> {
        self.part_of(copy, &Span::everything().above(after), max_bytes)
    }

    pub(crate) fn part_of(&self, copy: &TableCopy, span: &Span, max_bytes: usize) -> Result<TablePart, Fault> {
        let (pairs, last) = stretch(self.scan(copy, span, false), max_bytes)?;
        Ok(TablePart { table: copy.table.name.clone(), pairs, stats: last.then_some(copy.stats) })
    }

    pub fn catalog(&self) -> Result<Catalog, Fault> {
        let state = |copy: &TableCopy| {
            Ok(TableState {
                definition: serde_json::to_string(copy.table.definition())?,
                stats: Some(Stats { backfilled: self.backfilled(copy)?, ..copy.stats }),
            })
        };
        let tables = self.tables().map(state).collect::<Result<_, Fault>>()?;
        let origins = self.origins.values().copied();
        Ok(Catalog {
            revision: self.revision(),
            tables,
            origins: origins.collect(),
            epoch: self.epoch(),
            skipped: self.head.skipped,
        })
    }
}
