//! Shows what a declaration would do to the rows, a page at a time.

use std::sync::Arc;

use podtable_environment::Instant;
use podtable_model::answers::DryRunReport;
use podtable_model::wire::{DryRun, Record};
use podtable_model::{Schema, Table, limits, parse_json};

use super::validation::{self, Validation};
use crate::engine::failure::Failure;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

const SAMPLES: usize = 5;

pub(crate) fn run(view: &View, copy: &TableCopy, dry_run: &DryRun, now: u64) -> Result<DryRunReport, Failure> {
    let spec = parse_json::<Schema>("the spec", &dry_run.schema)?;
    let began = Instant::now();
    let version = spec.version;
    let declared = Arc::new(Table::new(copy.table.definition().redefined(spec, view.revision() + 1)?)?);
    let target = declared.at(version)?;
    let mut samples = Vec::new();
    let mut validation = Validation { through: dry_run.above.clone(), ..Validation::default() };
    let mut sample = |record: &Record| {
        if samples.len() < SAMPLES
            && let (Ok(before), Ok(after)) = (copy.table.row(record), target.row(record))
        {
            samples.push([before, after]);
        }
    };
    while !validation.is_over && began.elapsed() < limits::PAGE_TIME {
        validation::validate(view, copy, &target, &mut validation, now, &mut sample)?;
    }
    Ok(DryRunReport {
        samples,
        from: copy.table.definition().current,
        to: version,
        rows: validation.rows,
        obstacles: validation.obstacles.into_iter().map(|obstacle| obstacle.message).collect(),
        stopped_at: (!validation.is_over).then_some(validation.through),
    })
}
