//! A backup holds declarations and rows as users know them, so it does not depend on how any release stores them.

mod file;

pub use file::{Decoder, Encoder};

use std::collections::BTreeSet;

use serde_json::json;

use crate::wire::{BackupHead, BackupTable, Catalog, DefineTable, Stats};
use crate::{
    Code, Declaration, Definition, IndexState, Message, Purpose, REGISTRY, Registration, Registry, Result, Row, Schema,
    Table, excerpt, parse_json,
};

/// More revisions than a copy can have missed. A store that goes on from one jumps by it, so that none is given out twice.
pub const REVISION_GAP: u64 = 1 << 32;
/// Above this, a revision would not be exact in every language's JSON.
pub const HIGHEST_REVISION: u64 = 1 << 52;

impl Definition {
    /// The highest that is in use, so that no field is lost.
    pub fn version_to_back_up(&self) -> u32 {
        self.served.last().copied().unwrap_or(self.current)
    }

    pub fn backup(&self, stats: &Stats) -> BackupTable {
        let top = self.version_to_back_up();
        let spec_of = |version| {
            let migrations = self.links.range(..=top).map(|(_, link)| link.migration.clone()).collect();
            self.schema_of(version).map(|schema| Schema { migrations, ..schema })
        };
        let schema = spec_of(top).filter(|_| top != self.spec.version).unwrap_or_else(|| self.spec.clone());
        let older = self.versions.range(..top).rev().filter_map(|(version, _)| spec_of(*version));
        let unbuilt =
            self.indexes.iter().filter(|index| index.versions.contains(&top) && index.state != IndexState::Ready);
        BackupTable {
            declaration: Some(Declaration { name: self.name.clone(), schema, purpose: self.purpose.clone() }.command()),
            older: older.map(|spec| json!(spec).to_string()).collect(),
            unbuilt: unbuilt.map(|index| index.spec.name.clone()).collect(),
            highest_key: stats.highest_key,
            trimmed_through: stats.trimmed_through,
            second_dialect: self.in_second_dialect(),
        }
    }
}

impl BackupTable {
    pub fn name(&self) -> &str {
        self.declaration.as_ref().map_or("", |declaration| &declaration.name)
    }

    fn definition(&self, id: u64) -> Result<Definition> {
        let DefineTable { name, schema, purpose } = self.declaration.clone().unwrap_or_default();
        let schema: Schema = parse_json("the schema", schema.as_bytes())?;
        let purpose = purpose.map(|json| parse_json::<Purpose>("the purpose", json.as_bytes())).transpose()?;
        let (kind, own_name) = name.split_once(':').unwrap_or(("", &name));
        // The state machine relies on these schemas, so they are not taken from the file.
        let declaration = match (kind, &purpose) {
            ("", None) if !own_name.is_empty() => Declaration { name: name.clone(), schema, purpose },
            ("queue", Some(Purpose::Queue(queue))) => queue.declaration(own_name),
            ("topic", Some(Purpose::Topic(topic))) => topic.declaration(own_name),
            _ if name == REGISTRY => Registry::declaration(),
            _ => return Err(Code::InvalidSchema.because("no table can have that name")),
        };
        declaration.validate()?;
        crate::limits::check("the name", own_name.len(), 253, "bytes")?;
        let mut definition = Definition::new(name, declaration.schema.clone(), id)?;
        for older in self.older.iter().take(crate::limits::MIGRATIONS).filter(|_| declaration.purpose.is_none()) {
            let older: Schema = parse_json("an older schema", older.as_bytes())?;
            // A store learns an older version by heading for it. One that has no way down is of no use to any pod.
            if older.version < definition.current
                && let Ok(learned) =
                    definition.redefined(older, id).and_then(|there| there.redefined(declaration.schema.clone(), id))
            {
                definition = learned;
            }
        }
        definition.limit_second_dialect_to(&self.second_dialect);
        definition.rollout = None;
        definition.purpose = declaration.purpose;
        Ok(definition)
    }
}

impl BackupHead {
    /// The tables, with ids from `first_id` up.
    pub fn tables(&self, first_id: u64) -> Result<Vec<Table>> {
        if self.tables.iter().map(BackupTable::name).collect::<BTreeSet<_>>().len() != self.tables.len() {
            return Err(Code::Malformed.because("it has two tables of one name"));
        }
        let table = |(table, id): (&BackupTable, u64)| {
            let place = format!("the table {:?}", excerpt(table.name(), 80));
            table.definition(id).and_then(Table::new).map_err(|error| error.at(place))
        };
        self.tables.iter().zip(first_id..).map(table).collect()
    }
}

impl Table {
    /// The error does not quote the row, since it ends up in logs.
    pub fn restored_row(&self, json: &[u8]) -> Result<Row> {
        let row = self.schema.stored_row(json).and_then(|row| match self.definition().purpose {
            Some(Purpose::Queue(_)) => parse_json::<Message>("", &row.json).map(|_| row),
            Some(Purpose::Plugins) => parse_json::<Registration>("", &row.json)?.plugin.validate().map(|()| row),
            _ => Ok(row),
        });
        row.map_err(|_| Code::SchemaMismatch.because(format!("a row does not fit the table {:?}", self.name)))
    }
}

impl Catalog {
    /// Whether the store is new, or has been left in the middle of a restore.
    pub fn awaits_restore(&self) -> bool {
        let restoring: Vec<bool> = self
            .all()
            .filter(|(table, _)| table.name != REGISTRY)
            .map(|(table, _)| table.definition().restoring.is_some())
            .collect();
        !restoring.contains(&false)
            && (!restoring.is_empty() || self.revision.saturating_sub(self.skipped) < REVISION_GAP)
    }
}
