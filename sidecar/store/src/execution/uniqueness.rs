//! Unique indexes. They are checked when a write ends, so a transaction may swap two rows' values.

use podtable_model::wire::effect;
use podtable_model::{Code, TableIndex};

use super::Execution;
use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::tables::copy::TableCopy;
use crate::tables::view::{Found, View};

impl View {
    /// The rows that the index has under `sort_key`.
    pub(crate) fn holders<'a>(
        &'a self,
        copy: &'a TableCopy,
        index: &TableIndex,
        sort_key: &[u8],
        now: u64,
    ) -> impl Iterator<Item = Result<Found, Fault>> + use<'a> {
        let rows = self.records(copy, &Span::prefixed(layout::index(index.id, sort_key)), false);
        rows.filter(move |found| found.as_ref().map_or(true, |found| found.record.is_live_at(now)))
    }
}

impl Execution<'_, '_> {
    pub fn check_uniqueness(&self) -> Result<(), Failure> {
        for effect in &self.effects {
            let Some(effect::Kind::Row(change)) = &effect.kind else { continue };
            let (copy, Some(written)) = (self.view().table(&effect.table)?, &change.after) else { continue };
            let lineage = &copy.table.lineage;
            for (index, key) in lineage.index_keys(written, &lineage.unique_indexes()) {
                let key = key?;
                let holders = self.view().holders(copy, index, &key.sort_key, self.now());
                if key.is_exclusive && holders.take(2).collect::<Result<Vec<_>, _>>()?.len() > 1 {
                    let name = &index.spec.name;
                    let taken = lineage.describe(written, index)?;
                    return Err(Code::Duplicate
                        .because(format!("the unique index {name:?} already has a row with {taken}"))
                        .into());
                }
            }
        }
        Ok(())
    }
}
