//! Shows what a declaration would do to the rows, a page at a time.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use podtable_environment::Instant;
use podtable_model::wire::{DryRun, Record};
use podtable_model::{Schema, Table, limits, parse_json};
use serde_json::json;

use super::validation::Validation;
use crate::engine::failure::Failure;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

const SAMPLES: usize = 5;

impl View {
    pub(crate) fn dry_run(&self, copy: &TableCopy, dry_run: &DryRun, now: u64) -> Result<Vec<u8>, Failure> {
        let spec = parse_json::<Schema>("the spec", &dry_run.schema)?;
        let began = Instant::now();
        let version = spec.version;
        let declared = Arc::new(Table::new(copy.table.definition().redefined(spec, self.revision() + 1)?)?);
        let target = declared.at(version)?;
        let mut samples = Vec::new();
        let mut validation = Validation { through: dry_run.above.clone(), ..Validation::default() };
        let mut sample = |record: &Record| {
            if samples.len() < SAMPLES
                && let (Ok(before), Ok(after)) = (copy.table.row(record), target.row(record))
            {
                samples.push([b"{\"before\":", &before[..], b",\"after\":", &after[..], b"}"].concat());
            }
        };
        while !validation.is_over && began.elapsed() < limits::PAGE_TIME {
            self.validate(copy, &target, &mut validation, now, &mut sample)?;
        }
        let summary = json!({
            "from": copy.table.definition().current,
            "to": version,
            "rows": validation.rows,
            "obstacles": validation.obstacles.iter().map(|obstacle| &obstacle.message).collect::<Vec<_>>(),
            "cursor": (!validation.is_over).then(|| BASE64_URL_SAFE_NO_PAD.encode(&validation.through)),
        });
        Ok([b"{\"samples\":[", &samples.join(&b',')[..], b"],", &summary.to_string().as_bytes()[1..]].concat())
    }
}
