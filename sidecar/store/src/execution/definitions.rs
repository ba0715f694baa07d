//! Declares and drops tables.

use podtable_model::wire::{DefineTable, Effect, Nothing, effect};
use podtable_model::{Definition, Dialect, IndexState, Purpose, Schema, StoreVersion, parse_json};

use super::Execution;
use crate::engine::failure::{Failure, Fault};

impl Execution<'_, '_> {
    /// An empty table's indexes need no building.
    pub fn define(&mut self, mut definition: Definition) -> Result<(), Failure> {
        let is_empty = self.view().table(&definition.name).map_or(true, |copy| copy.stats.rows == 0);
        for index in definition.indexes.iter_mut().filter(|index| is_empty && index.is_kept()) {
            index.state = IndexState::Ready;
        }
        let json = serde_json::to_string(&definition).map_err(Fault::from)?;
        self.apply(Effect { table: definition.name, kind: Some(effect::Kind::Defined(json)) })
    }

    pub(crate) fn define_table(&mut self, define: &DefineTable) -> Result<(), Failure> {
        let schema: Schema = parse_json("the schema", define.schema.as_bytes())?;
        let purpose =
            define.purpose.as_ref().map(|json| parse_json::<Purpose>("the purpose", json.as_bytes())).transpose()?;
        purpose.iter().try_for_each(Purpose::validate)?;
        let (mut definition, could_undo) = match self.view().table(&define.name).map(|copy| copy.table.definition()) {
            Ok(old) if (&old.spec, &old.purpose) == (&schema, &purpose) => return Ok(()),
            Ok(old) => (old.redefined(schema, self.revision)?, old.spec.flush.on_split().may_undo()),
            Err(_) => (Definition::new(define.name.clone(), schema, self.revision)?, false),
        };
        definition.purpose = purpose;
        if self.view().store_version() == StoreVersion::FIRST {
            definition.spec.check_dialect(Dialect::First)?;
            definition.limit_second_dialect_to(&[]);
        }
        self.define(definition)?;
        if !could_undo {
            self.draft.writer(&define.name)?.copy.stats.undoable_from = self.revision;
        }
        Ok(())
    }

    /// Leaves its conflict log.
    pub(crate) fn drop_table(&mut self, name: &str) -> Result<(), Failure> {
        self.table(name)?;
        self.draft.writer(name)?.forget_journal();
        self.cause(name, effect::Kind::Dropped(Nothing {}))
    }
}
