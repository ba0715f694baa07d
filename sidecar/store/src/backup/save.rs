//! Turns one view into a backup's bytes, a piece at a time.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::backup::Encoder;
use podtable_model::wire::{BackupHead, BackupRow, BackupRows, Stats};
use podtable_model::{Code, Error, Table};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::tables::view::View;
use crate::tables::writer::tally;

/// A piece ends with the row that takes it past either of these. It is restored by one command.
const PIECE_BYTES: usize = 256 << 10;
const PIECE_ROWS: usize = 1_000;

pub struct Backup {
    view: Arc<View>,
    now: u64,
    /// `None` once the last piece has been given.
    encoder: Option<Encoder>,
    /// Those that are not finished, the one in hand last, each in the version that it is saved in.
    tables: Vec<Arc<Table>>,
    rest: Span,
    counted: Stats,
}

impl Backup {
    /// Also gives the first piece.
    pub fn begin(view: Arc<View>, store_id: &str, now: u64) -> Result<(Backup, Bytes), Error> {
        // It would be the newest in its folder, and so the one that a restore takes.
        if view.tables().all(|copy| copy.table.name == podtable_model::REGISTRY) {
            return Err(Code::Conflict.because("the store has no table to back up"));
        }
        view.tables().try_for_each(|copy| copy.table.definition().require_restored())?;
        let tables = view.tables().map(|copy| copy.table.definition().backup(&copy.stats)).collect();
        let mut encoder = Encoder::default();
        let first = encoder.begin(BackupHead {
            store_id: store_id.to_owned(),
            revision: view.revision(),
            time: now,
            tables,
        })?;
        let tables = view.tables().map(|copy| copy.table.at(copy.table.definition().version_to_back_up()));
        let tables = tables.collect::<Result<_, _>>()?;
        Ok((
            Backup { view, now, encoder: Some(encoder), tables, rest: layout::rows(), counted: Stats::default() },
            first,
        ))
    }

    /// Blocks on the disk.
    pub fn next_piece(&mut self) -> Result<Result<Option<Bytes>, Error>, Fault> {
        Failure::sort(self.advance())
    }

    fn advance(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some((table, encoder)) = self.tables.last().cloned().zip(self.encoder.as_mut()) else {
            return Ok(self.encoder.take().map(Encoder::finish));
        };
        let copy = self.view.table(&table.name)?;
        let mut piece = BackupRows::default();
        let mut bytes = 0;
        let mut last = None;
        for (seen, found) in self.view.records(copy, &self.rest, false).enumerate() {
            let found = found?;
            tally(&mut self.counted, found.key(), &found.record, 1);
            if found.record.is_live_at(self.now) {
                let unfit = |_| {
                    Code::Conflict.because(format!("a row blocks the rollout of {:?}; its status names it", table.name))
                };
                let json = table.row(&found.record).map_err(unfit)?;
                bytes += json.len();
                piece.rows.push(BackupRow { json, revision: found.record.revision, expires: found.record.expires });
            }
            if bytes >= PIECE_BYTES || seen + 1 >= PIECE_ROWS {
                last = Some(found.entry);
                break;
            }
        }
        self.rest = last.as_ref().map_or_else(layout::rows, |last| layout::rows().above(last.key()));
        if last.is_none() {
            if std::mem::take(&mut self.counted).digest != copy.stats.digest {
                return Err(Fault::Damaged(format!("the rows of {:?} do not add up to its digest", table.name)).into());
            }
            self.tables.pop();
        }
        Ok(Some(encoder.rows(BackupRows { table: table.name.clone(), ..piece })?))
    }
}
