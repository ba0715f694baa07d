//! A table as one of its versions shows it.

use std::sync::Arc;

use bytes::Bytes;

use crate::wire::{Catalog, Record, Stats};
use crate::{Code, Definition, Lineage, Result, Schema, TableIndex, parse_json, parse_ttl};

#[derive(Clone, Debug)]
pub struct Table {
    /// These four as in the definition.
    pub name: String,
    pub id: u64,
    pub shape: u64,
    pub is_marked: bool,
    pub schema: Arc<Schema>,
    pub indexes: Vec<TableIndex>,
    pub lineage: Arc<Lineage>,
}

impl Table {
    /// In its current version.
    pub fn new(definition: Definition) -> Result<Table> {
        let current = definition.current;
        Table::within(Arc::new(Lineage::new(definition)?), current)
    }

    pub fn from_json(definition: &[u8]) -> Result<Table> {
        Table::new(parse_json("the table's definition", definition)?)
    }

    fn within(lineage: Arc<Lineage>, version: u32) -> Result<Table> {
        let Definition { name, id, shape, is_marked, indexes, .. } = &lineage.definition;
        let indexes = indexes.iter().filter(|index| index.versions.contains(&version)).cloned().collect();
        let schema = lineage.schema(version)?.clone();
        Ok(Table { name: name.clone(), id: *id, shape: *shape, is_marked: *is_marked, schema, indexes, lineage })
    }

    pub fn definition(&self) -> &Definition {
        &self.lineage.definition
    }

    pub fn version(&self) -> u32 {
        self.schema.version
    }

    /// In any version that is remembered. Zero stands for this one.
    pub fn at(self: &Arc<Self>, version: u32) -> Result<Arc<Table>> {
        match version == 0 || version == self.version() {
            true => Ok(self.clone()),
            false => Table::within(self.lineage.clone(), version).map(Arc::new),
        }
    }

    /// Like [`Table::at`], for a request.
    pub fn spoken_as(self: &Arc<Self>, version: u32) -> Result<Arc<Table>> {
        self.definition().require_restored()?;
        if version > self.definition().current && !self.definition().speaks(version) {
            let name = &self.name;
            let current = self.definition().current;
            return Err(Code::Unavailable
                .because(format!("the table {name:?} is at version {current}, and does not serve {version} now")));
        }
        self.at(version)
    }

    /// The row in `record`, as this version shows it.
    pub fn row(&self, record: &Record) -> Result<Bytes> {
        self.lineage.row(record, self.version())
    }

    /// A row of this version, before it is stored.
    pub fn record(&self, json: Bytes) -> Record {
        Record { shape: self.shape, version: self.version(), json, ..Record::default() }
    }

    /// Whether every stored row is in this version.
    pub fn is_uniform(&self) -> bool {
        !self.definition().is_mixed && self.version() == self.definition().current
    }

    /// Whether rows are stored and served in one version alone.
    pub fn has_one_version(&self) -> bool {
        self.is_uniform() && self.definition().served.len() == 1
    }

    /// Whether a call in that version, of which zero is the current one, runs no migration.
    pub fn needs_no_migration(&self, version: u32) -> bool {
        self.has_one_version() && [0, self.version()].contains(&version)
    }

    /// When a row written at `now` expires; zero for never. `ttl` is the write's own, if it has one.
    pub fn expiry(&self, ttl: Option<u64>, now: u64) -> u64 {
        let ttl = ttl.or_else(|| parse_ttl(self.schema.ttl.as_deref()?).ok());
        ttl.filter(|ttl| *ttl > 0).map_or(0, |ttl| now.saturating_add(ttl))
    }
}

impl Catalog {
    pub fn all(&self) -> impl Iterator<Item = (Table, Stats)> {
        self.tables.iter().filter_map(|state| {
            Some((Table::from_json(state.definition.as_bytes()).ok()?, state.stats.unwrap_or_default()))
        })
    }

    pub fn table(&self, name: &str) -> Option<(Table, Stats)> {
        self.all().find(|(table, _)| table.name == name)
    }
}

impl Stats {
    /// The average; zero for a table without rows.
    pub fn usual_row_bytes(&self) -> u64 {
        self.bytes / self.rows.max(1)
    }
}

impl Record {
    pub fn is_live_at(&self, now: u64) -> bool {
        self.expires == 0 || now < self.expires
    }
}
