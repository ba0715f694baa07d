//! What a user declares about the way between two versions, and the faults that show without any row.

use std::collections::{BTreeMap, BTreeSet};

use schemars::{JsonSchema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::schema::rules::invalid;
use crate::{Code, Expression, Field, Result, Schema, excerpt, limits};

const HIGHEST_VERSION: u32 = 1_000_000;

/// By table, the version that a pod speaks.
pub type Pins = BTreeMap<String, u32>;
/// By field, CEL over `row`.
pub(crate) type Rules = BTreeMap<String, String>;

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct Migration {
    /// The version that this leads to from the one below it.
    #[schemars(schema_with = "version_number")]
    pub to: u32,
    /// By field of the new version, a CEL expression over the old `row`. Fields that are not named are carried over, get
    /// their default, or are dropped.
    #[serde(default)]
    pub up: BTreeMap<String, String>,
    /// By field of the old version, an expression over the new `row`. It serves pods that pin the old version, and rollbacks.
    #[serde(default)]
    pub down: BTreeMap<String, String>,
}

pub(crate) fn version_number(_: &mut SchemaGenerator) -> schemars::Schema {
    json_schema!({"type": "integer", "format": "int32", "minimum": 1, "maximum": HIGHEST_VERSION})
}

/// Reads `users=1,orders=3`.
pub fn parse_pins(text: &str) -> Result<Pins> {
    let mut pins = Pins::new();
    for pin in text.split(',').map(str::trim).filter(|pin| !pin.is_empty()) {
        let parsed =
            pin.split_once('=').and_then(|(table, version)| Some((table.trim(), version.trim().parse().ok()?)));
        let is_name =
            |table: &str| !table.is_empty() && table.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
        match parsed.filter(|(table, version)| is_name(table) && *version > 0) {
            Some((table, version)) if pins.insert(table.to_owned(), version).is_none() => {}
            _ => {
                return Err(Code::Malformed
                    .because(format!("expected each table once, as in users=1,orders=3, got {:?}", excerpt(pin, 80))));
            }
        }
    }
    Ok(pins)
}

impl Migration {
    fn rules(&self, is_up: bool) -> (String, &Rules) {
        (
            format!("spec.migrations[to: {}].{}", self.to, if is_up { "up" } else { "down" }),
            if is_up { &self.up } else { &self.down },
        )
    }
}

/// Checks that `migrations`, in the order given, make rows with the fields `to` out of rows with the fields `from`. The
/// fields of the versions in between are not known. The inner error says what no expression gives.
pub(crate) fn check_way(from: &[Field], to: &[Field], migrations: &[&Migration], is_up: bool) -> Result<Result<()>> {
    // With its declaration, unless an expression has made it.
    let mut present: BTreeMap<&str, Option<&Field>> =
        from.iter().map(|field| (field.name.as_str(), Some(field))).collect();
    let mut place = String::new();
    let mut rewritten = BTreeSet::new();
    for (at, migration) in migrations.iter().enumerate() {
        let rules;
        (place, rules) = migration.rules(is_up);
        for (name, source) in rules {
            if let Some(unknown) =
                Expression::compile(source)?.fields().into_iter().find(|field| !present.contains_key(field))
            {
                let known = present.keys().copied().collect::<Vec<_>>().join(", ");
                return Err(invalid(format!("{place}.{name}: row.{unknown} is not there; the row has {known}")));
            }
            if at + 1 == migrations.len() && to.iter().all(|field| field.name != *name) {
                return Err(invalid(format!(
                    "{place}.{name}: version {} has no such field",
                    migration.to - u32::from(!is_up)
                )));
            }
        }
        rewritten.extend(migration.up.keys().filter(|name| !is_up && present.contains_key(name.as_str())));
        rewritten.retain(|name| !rules.contains_key(*name));
        present.extend(rules.keys().map(|name| (name.as_str(), None)));
    }
    let lack = to.iter().find_map(|field| match present.get(field.name.as_str()) {
        Some(Some(old)) if !field.has_type_of(old) => Some((field, "changes its type")),
        Some(_) if rewritten.contains(&field.name) => Some((field, "`up` rewrites")),
        None if !field.may_be_absent() && field.default.is_none() => {
            Some((field, "is required and was declared without a default"))
        }
        _ => None,
    });
    Ok(lack.map_or(Ok(()), |(field, fault)| {
        Err(invalid(format!("{place}: give an expression for \"{}\", which {fault}", field.name)))
    }))
}

impl Schema {
    pub(crate) fn validate_migrations(&self) -> Result<()> {
        if !(1..=HIGHEST_VERSION).contains(&self.version) {
            return Err(invalid(format!("spec.version: must be between 1 and {HIGHEST_VERSION}")));
        }
        limits::check("spec.migrations", self.migrations.len(), limits::MIGRATIONS, "migrations")?;
        for (at, migration) in self.migrations.iter().enumerate() {
            if migration.to < 2 || self.migrations[..at].iter().any(|earlier| earlier.to == migration.to) {
                return Err(invalid(format!("spec.migrations[{at}].to: give each version above 1 at most once")));
            }
            for (place, rules) in [true, false].map(|is_up| migration.rules(is_up)) {
                limits::check(&place, rules.len(), limits::FIELDS, "fields")?;
                for (name, source) in rules {
                    if self.key.contains(name) {
                        return Err(invalid(format!(
                            "{place}.{name}: a key cannot change: export the rows, and import them into a new table"
                        )));
                    }
                    Expression::compile(source)
                        .map_err(|error| invalid(format!("{place}.{}: {error}", excerpt(name, 80))))?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn validate_same_migrations<'a>(&self, mut have_run: impl Iterator<Item = &'a Migration>) -> Result<()> {
        match have_run.find(|ran| self.migrations.iter().any(|given| given.to == ran.to && given != *ran)) {
            Some(Migration { to, .. }) => Err(invalid(format!(
                "spec.migrations[to: {to}]: it has already run, so it cannot be edited; add another version, or roll back first"
            ))),
            None => Ok(()),
        }
    }

    /// From `old` up to this version.
    pub(crate) fn migrations_above(&self, old: u32) -> Result<Vec<&Migration>> {
        let missing = |to| {
            invalid(format!(
                "spec.migrations: the table is at version {old}, so version {} needs a migration with `to: {to}`",
                self.version
            ))
        };
        (old + 1..=self.version)
            .map(|to| self.migrations.iter().find(|migration| migration.to == to).ok_or_else(|| missing(to)))
            .collect()
    }

    pub(crate) fn validate_upgrade_from(&self, old: &Schema) -> Result<()> {
        let mut migrations = self.migrations_above(old.version)?;
        check_way(&old.fields, &self.fields, &migrations, true)??;
        migrations.reverse();
        // Giving no way down is a choice. Giving half of one is a slip.
        let way_down = check_way(&self.fields, &old.fields, &migrations, false)?;
        if migrations.iter().all(|migration| !migration.down.is_empty()) { way_down } else { Ok(()) }
    }
}
