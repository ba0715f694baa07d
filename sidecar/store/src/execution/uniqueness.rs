//! Unique indexes. They are checked when a write ends, so a transaction may swap two rows' values.

use podtable_model::Code;
use podtable_model::wire::effect;

use super::Execution;
use crate::engine::failure::Failure;

impl Execution<'_, '_> {
    pub fn check_uniqueness(&self) -> Result<(), Failure> {
        for effect in &self.effects {
            let Some(effect::Kind::Row(change)) = &effect.kind else { continue };
            let Some(written) = &change.after else { continue };
            let copy = self.view().table(&effect.table)?;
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
