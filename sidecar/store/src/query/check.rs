//! Checks that a query would still get the same answer, without running it again.
//!
//! Any row that has been added to the span it looked at, or changed there, is newer than the query. So if there is none,
//! and the span has as many rows as it had, none has left it either. That holds only if the query saw the history that the store
//! has now, and not writes that have since been lost.

use podtable_model::wire::Reading;
use podtable_model::{Code, IndexState, StoreVersion, Table};

use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::head::Provenance;
use crate::tables::view::View;

pub fn require_unchanged(execution: &mut Execution, table: &Table, reading: &Reading) -> Result<(), Failure> {
    match is_unchanged(execution, table, reading)? {
        true => Ok(()),
        false => Err(Code::Conflict
            .because(format!("rows that the query looked at in {:?} have changed", table.name))
            .into()),
    }
}

fn is_unchanged(execution: &mut Execution, table: &Table, reading: &Reading) -> Result<bool, Failure> {
    let span = Span { start: reading.start.to_vec(), end: reading.end.to_vec() };
    let indexes = table.definition().indexes.iter().filter(|index| index.state == IndexState::Ready);
    let mut orders = indexes.map(|index| Span::prefixed(layout::index(index.id, &[]))).chain([layout::rows()]);
    if reading.table_id != table.id || table.shape > reading.revision || !orders.any(|order| order.covers(&span)) {
        return Ok(false);
    }
    let view = &execution.draft.view;
    if view.store_version() >= StoreVersion::SECOND && may_have_seen_lost_writes(view, reading) {
        return Ok(false);
    }

    let now = execution.now();
    let copy = view.table(&table.name)?;
    let is_untouched = copy.stats.modified <= reading.revision;
    if is_untouched && copy.stats.expiring == 0 {
        return Ok(true);
    }
    let mut rows = 0;
    for found in view.records(copy, &span, false) {
        let record = found?.record;
        // Too much to look through while other writes wait: the table as a whole decides.
        if execution.allowance.spend_on(&record).is_err() {
            return Ok(is_untouched && view.expired(copy, now).next().is_none());
        }
        if record.revision > reading.revision {
            return Ok(false);
        }
        rows += u64::from(record.is_live_at(now));
    }
    Ok(rows == reading.rows)
}

fn may_have_seen_lost_writes(view: &View, reading: &Reading) -> bool {
    reading.epoch.is_some_and(|epoch| epoch != view.epoch())
        || reading.revision > view.revision()
        || view.provenance(reading.revision) != Provenance::Sound
}
