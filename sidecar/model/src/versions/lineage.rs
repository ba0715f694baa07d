//! A definition that is ready for use: each version's schema, and the migrations compiled.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;

use crate::schema::index::SURELY_INDEXABLE_BYTES;
use crate::versions::migration::Rules;
use crate::wire::Record;
use crate::{Code, Definition, Dialect, Expression, Result, Schema, TableIndex, excerpt};

pub(crate) type Compiled = BTreeMap<String, Expression>;

#[derive(Debug)]
pub struct Lineage {
    pub definition: Definition,
    pub(crate) schemas: BTreeMap<u32, Arc<Schema>>,
    /// By the higher of the two versions: up, and down.
    pub(crate) rules: BTreeMap<u32, [Compiled; 2]>,
    /// The versions that a stored row must be able to be shown in.
    pub(crate) required: Vec<u32>,
}

pub struct IndexKey {
    pub sort_key: Vec<u8>,
    /// No other row may have the same.
    pub is_exclusive: bool,
}

impl Lineage {
    pub(crate) fn new(definition: Definition) -> Result<Lineage> {
        let compile = |rules: &Rules, dialect: Dialect| {
            rules
                .iter()
                .map(|(name, source)| Ok((name.clone(), Expression::compile_in(source, dialect)?)))
                .collect::<Result<Compiled>>()
        };
        let rules = definition.links.iter().map(|(to, link)| {
            Ok((*to, [compile(&link.migration.up, link.dialect)?, compile(&link.migration.down, link.dialect)?]))
        });
        let schemas = definition
            .versions
            .keys()
            .filter_map(|version| Some((*version, Arc::new(definition.schema_of(*version)?))));
        let required = definition
            .served
            .iter()
            .copied()
            .filter(|served| definition.way_down(definition.spec.version, *served).is_ok());
        Ok(Lineage {
            rules: rules.collect::<Result<_>>()?,
            schemas: schemas.collect(),
            required: required.collect(),
            definition,
        })
    }

    pub(crate) fn schema(&self, version: u32) -> Result<&Arc<Schema>> {
        let unknown = || {
            Code::SchemaMismatch
                .because(format!("the table {:?} does not know version {version}", self.definition.name))
        };
        self.schemas.get(&version).ok_or_else(unknown)
    }

    pub fn every_version(&self) -> impl Iterator<Item = u32> {
        self.schemas.keys().copied()
    }

    /// The row in `record`, as `version` shows it.
    pub fn row(&self, record: &Record, version: u32) -> Result<Bytes> {
        let own = self.definition.versions.get(&record.version).filter(|own| own.since <= record.shape);
        let own = own.ok_or_else(|| {
            Code::SchemaMismatch
                .because(format!("the row is of a version {} that has been declared anew", record.version))
        })?;
        let mut json = record.json.clone();
        if own.backfills(record.shape).next().is_some() {
            let members: String =
                own.backfills(record.shape).map(|(name, value)| format!(",\"{name}\":{value}")).collect();
            json = [json.strip_suffix(b"}").unwrap_or(&json), members.as_bytes(), b"}"].concat().into();
        }
        if record.version == version {
            return Ok(json);
        }
        self.convert(json, record.version, version).map_err(|error| {
            Code::SchemaMismatch.because(format!(
                "row {} cannot be converted to version {version}: {error}",
                excerpt(&self.key_json(record), 80)
            ))
        })
    }

    pub fn key_json(&self, record: &Record) -> String {
        let members = crate::parse_json::<crate::json::Fields>("the row", &record.json).unwrap_or_default().0;
        let part =
            |name: &String| members.iter().find(|(field, _)| field == name).map_or("null", |(_, json)| json.get());
        let parts: Vec<&str> = self.definition.spec.key.iter().map(part).collect();
        if let [only] = parts[..] { only.to_owned() } else { format!("[{}]", parts.join(",")) }
    }

    /// Checks that the row can be shown in every version that is served, now and once it has been moved to the target.
    pub fn check_convertible(&self, record: &Record) -> Result<()> {
        let definition = &self.definition;
        let target = self.definition.spec.version;
        let others = |record: &Record, versions: &mut dyn Iterator<Item = &u32>| {
            versions
                .filter(|version| **version != record.version)
                .try_for_each(|version| self.row(record, *version).map(drop))
        };
        others(record, &mut definition.served.iter().filter(|served| **served != target))?;
        if record.version == target {
            return Ok(());
        }
        others(&self.moved(record, target)?, &mut self.required.iter())
    }

    /// The same row, stored in `version`.
    pub fn moved(&self, record: &Record, version: u32) -> Result<Record> {
        let json = self.row(record, version)?;
        let mark = record.mark.clone();
        Ok(Record { json, mark, version, shape: self.definition.shape, ..*record })
    }

    /// What the row sorts by in each of `indexes`. That fails for one that is too long, or cannot be converted.
    pub fn index_keys<'a>(
        &self,
        record: &Record,
        indexes: &[&'a TableIndex],
    ) -> Vec<(&'a TableIndex, Result<IndexKey>)> {
        let mut keys = Vec::with_capacity(indexes.len());
        for alike in indexes.chunk_by(|a, b| a.version_near(record.version) == b.version_near(record.version)) {
            let version = alike[0].version_near(record.version);
            let row = self.row(record, version);
            let values = row
                .as_ref()
                .map_err(Clone::clone)
                .and_then(|row| Ok((self.schema(version)?, self.schema(version)?.values(row)?)));
            keys.extend(alike.iter().map(|index| {
                let key = values.as_ref().map_err(Clone::clone).and_then(|(schema, values)| {
                    Ok(IndexKey {
                        sort_key: schema.sort_key(&index.spec, values)?,
                        is_exclusive: index.is_exclusive_for(schema, values),
                    })
                });
                (*index, key)
            }));
        }
        keys
    }

    /// Checks that the row has a key in every index that is kept.
    pub fn check_indexable(&self, record: &Record) -> Result<()> {
        let is_short = record.shape == self.definition.shape && record.json.len() <= SURELY_INDEXABLE_BYTES;
        let mut doubtful = self.kept_indexes();
        doubtful.retain(|index| !(is_short && index.versions.contains(&record.version)));
        self.index_keys(record, &doubtful).into_iter().try_for_each(|(_, key)| key.map(drop))
    }

    pub fn index_key(&self, record: &Record, index: &TableIndex) -> Result<IndexKey> {
        self.index_keys(record, &[index]).swap_remove(0).1
    }

    /// Of every version.
    pub fn kept_indexes(&self) -> Vec<&TableIndex> {
        self.definition.indexes.iter().filter(|index| index.is_kept()).collect()
    }

    /// An older version's constraint ends when one of its fields is dropped, since all rows then show the same stand-in.
    pub fn unique_indexes(&self) -> Vec<&TableIndex> {
        let current = self.definition.current;
        let target = self.definition.spec.version;
        let holds_in = |index: &TableIndex, version: u32| {
            let has_fields =
                |reached: BTreeSet<&str>| index.spec.fields.iter().all(|field| reached.contains(field.as_str()));
            [current, target].contains(&version) || self.reached(current, version).is_ok_and(has_fields)
        };
        let mut indexes = self.kept_indexes();
        indexes.retain(|index| index.spec.unique && index.versions.iter().any(|version| holds_in(index, *version)));
        indexes
    }

    /// Such as `email "a@example.com"`.
    pub fn describe(&self, record: &Record, index: &TableIndex) -> Result<String> {
        let version = index.version_near(record.version);
        let schema = self.schema(version)?;
        let row = self.row(record, version)?;
        let values = schema.values(&row)?;
        let field = |name: &String| format!("{name} {}", excerpt(schema.value(&values, name).unwrap_or("null"), 80));
        Ok(index.spec.fields.iter().map(field).collect::<Vec<_>>().join(" and "))
    }
}
