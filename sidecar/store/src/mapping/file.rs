//! One mapped file of one table, while it is filled and afterwards.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use podtable_environment::Instant;
use podtable_mapped::{Record, Unfit, Writer};
use podtable_model::{TENTATIVE, Table, redis, wire};

use crate::engine::layout;
use crate::tables::copy::TableCopy;
use crate::tables::mapped::Form;
use crate::tables::view::View;

/// A step of filling holds up the table's writes, so it ends after any of these.
const STEP_ROWS: usize = 2_048;
const STEP_BYTES: usize = 512 << 10;
const STEP_TIME: Duration = Duration::from_millis(5);
/// Keys are not counted in a table's figures, and most are short.
const USUAL_KEY_BYTES: u64 = 8;

pub(super) struct MappedFile {
    pub writer: Writer,
    /// In the version that the file shows.
    pub table: Arc<Table>,
    form: Form,
    /// The last key that has been copied. Changes go into the file on both sides of it.
    filled_through: Vec<u8>,
}

/// With the tentative rows, of which it counts too many rather than too few.
fn rows_and_bytes(view: &View, copy: &TableCopy) -> (u64, u64) {
    let tentative = copy.overlay.entries();
    let tentative_bytes = tentative.saturating_mul(view.outbox.bytes() / view.outbox.len().max(1));
    let rows = copy.stats.rows.saturating_add(tentative as u64);
    let key_bytes = rows.saturating_mul(USUAL_KEY_BYTES);
    (rows, copy.stats.bytes.saturating_add(tentative_bytes.min(view.outbox.bytes()) as u64).saturating_add(key_bytes))
}

impl MappedFile {
    pub fn estimate(view: &View, copy: &TableCopy) -> usize {
        let (rows, bytes) = rows_and_bytes(view, copy);
        Writer::estimate(rows, bytes).try_into().unwrap_or(usize::MAX)
    }

    /// Without a folder, only this process can read it.
    pub fn begin(
        view: &View,
        copy: &TableCopy,
        table: Arc<Table>,
        form: Form,
        folder: Option<&Path>,
        id: u64,
        room: &mut usize,
    ) -> Result<MappedFile, Unfit> {
        let (rows, bytes) = rows_and_bytes(view, copy);
        let name: String = table.name.chars().filter(|it| it.is_ascii_alphanumeric() || *it == '-').take(63).collect();
        let writer = Writer::create(folder.map(|folder| (folder, name.as_str())), id, rows, bytes, room)?;
        Ok(MappedFile { writer, table, form, filled_through: Vec::new() })
    }

    /// Whether `table` shows every stored row as this file does.
    pub fn shows(&self, table: &Table) -> bool {
        (self.table.id, self.table.shape, self.table.version()) == (table.id, table.shape, table.version())
    }

    /// Copies the next rows. Whether it now has them all.
    pub fn fill_some(&mut self, view: &View, copy: &TableCopy, room: &mut usize) -> Result<bool, Unfit> {
        let began = Instant::now();
        let may_migrate = !copy.table.needs_no_migration(self.table.version());
        let rest = layout::rows().above(&layout::row(&self.filled_through));
        let mut bytes = 0;
        for (count, hit) in (1..).zip(view.records(copy, &rest, false)) {
            let hit = hit.map_err(|_| Unfit::Damaged)?;
            self.put(hit.key(), Some(&hit.record), room)?;
            bytes += hit.record.json.len();
            if count >= STEP_ROWS || bytes >= STEP_BYTES || (may_migrate && began.elapsed() >= STEP_TIME) {
                self.filled_through = hit.key().to_vec();
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn follow(&mut self, view: &View, copy: &TableCopy, keys: &[Bytes], room: &mut usize) -> Result<(), Unfit> {
        keys.iter()
            .try_for_each(|key| self.put(key, view.record(copy, key).map_err(|_| Unfit::Damaged)?.as_ref(), room))
    }

    fn put(&mut self, key: &[u8], stored: Option<&wire::Record>, room: &mut usize) -> Result<(), Unfit> {
        let Some(stored) = stored else { return self.writer.put(key, Record::ABSENT, room) };
        if stored.json.len() > Record::MOST_BYTES {
            return self.writer.put(key, Record::ELSEWHERE, room);
        }
        let row = self.table.row(stored).and_then(|json| match self.form {
            Form::Json => Ok(json),
            Form::Redis => redis::Value::from_row(&json).map(|value| value.to_raw().into()),
        });
        let revision = if stored.revision == TENTATIVE { 0 } else { stored.revision };
        // The tree gives the error for a row that cannot be shown.
        let record = row.as_ref().map_or(Record::ELSEWHERE, |row| Record { row, revision, expires: stored.expires });
        self.writer.put(key, record, room)
    }
}
