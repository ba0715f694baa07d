//! Which schemas make sense, and which edits keep stored rows valid.
//!
//! The admission webhook, `podtable dev` and the state machine all ask here. Messages name the manifest's field.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use crate::{Code, Error, Field, FieldType, Result, Schema, limits, parse_ttl};

pub(crate) fn invalid(detail: String) -> Error {
    Code::InvalidSchema.because(detail)
}

fn first_repeat<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<&'a String> {
    let mut seen = BTreeSet::new();
    names.into_iter().find(|name| !seen.insert(*name))
}

impl Schema {
    pub fn validate(&self) -> Result<()> {
        validate_fields(&self.fields)?;
        self.validate_ordering("spec.key", &self.key)?;
        if self.auto_increment
            && (!self.has_integer_key() || self.is_bag() || self.key_fields().any(|field| field.default.is_some()))
        {
            return Err(invalid(
                "spec.autoIncrement: needs a Set or OrderedSet whose key is one integer without a default".into(),
            ));
        }
        limits::check("spec.indexes", self.indexes.len(), limits::INDEXES, "indexes")?;
        if let Some(name) = first_repeat(self.indexes.iter().map(|index| &index.name)) {
            return Err(invalid(format!("spec.indexes: \"{name}\" is declared twice")));
        }
        for (position, index) in self.indexes.iter().enumerate() {
            self.validate_ordering(&format!("spec.indexes[{position}].fields"), &index.fields)?;
        }
        if let Some(ttl) = &self.ttl {
            parse_ttl(ttl).map_err(|error| invalid(format!("spec.{error}")))?;
        }
        for (position, rule) in self.replication.copies.iter().flatten().enumerate() {
            rule.validate().map_err(|fault| invalid(format!("spec.replication.copies[{position}].{fault}")))?;
        }
        self.validate_migrations()?;
        self.validate_flush().map_err(|fault| invalid(format!("spec.{fault}")))?;
        match self.key_fields().find(|field| field.optional) {
            Some(field) => Err(invalid(format!("spec.key: \"{}\" cannot be optional", field.name))),
            None => Ok(()),
        }
    }

    /// Checks a list of fields that rows are sorted by.
    fn validate_ordering(&self, path: &str, names: &[String]) -> Result<()> {
        if !(1..=limits::KEY_FIELDS).contains(&names.len()) {
            return Err(invalid(format!("{path}: give between 1 and {} fields", limits::KEY_FIELDS)));
        }
        if let Some(name) = first_repeat(names) {
            return Err(invalid(format!("{path}: \"{name}\" is named twice")));
        }
        for name in names {
            match self.field(name) {
                None => return Err(invalid(format!("{path}: \"{name}\" is not among spec.fields"))),
                Some(field) if !field.kind.is_scalar() => {
                    return Err(invalid(format!(
                        "{path}: \"{name}\" is {}, which has no order",
                        field.kind.described()
                    )));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Checks an edit as far as that can be done without the store, which remembers every version.
    pub fn validate_change_from(&self, old: &Schema) -> Result<()> {
        self.validate_same_keys(old)?;
        self.validate_same_migrations(old.migrations.iter().filter(|migration| migration.to <= old.version))?;
        match self.version.cmp(&old.version) {
            Ordering::Equal => self.validate_same_rows(&old.fields),
            Ordering::Greater => self.validate_upgrade_from(old),
            Ordering::Less => Ok(()),
        }
    }

    pub(crate) fn validate_same_keys(&self, old: &Schema) -> Result<()> {
        const WAY_OUT: &str = "export the rows, and import them into a new table";
        if self.key != old.key {
            return Err(invalid(format!("spec.key cannot change (it is {:?}): {WAY_OUT}", old.key)));
        }
        if self.kind != old.kind {
            return Err(invalid(format!("spec.type cannot change (it is {:?}): {WAY_OUT}", old.kind)));
        }
        match self.key_fields().zip(old.key_fields()).find(|(new, old)| new.kind != old.kind) {
            Some((field, _)) => Err(invalid(format!(
                "spec.fields: \"{}\" cannot change its type, as it is in the key: {WAY_OUT}",
                field.name
            ))),
            None => Ok(()),
        }
    }

    /// Checks that every row with the `old` fields is valid under this schema too.
    pub fn validate_same_rows(&self, old: &[Field]) -> Result<()> {
        let refuse = |field: &Field, fault: &str| {
            let name = &field.name;
            let version = self.version;
            Err(invalid(format!(
                "spec.fields: in version {version}, \"{name}\" {fault}. Such a change needs a new spec.version and a migration"
            )))
        };
        for before in old {
            let Some(after) = self.field(&before.name) else {
                return refuse(before, "cannot be removed, because stored rows may have it");
            };
            if !after.has_type_of(before) {
                return refuse(before, "cannot change its type, because stored rows have the old one");
            }
            if before.optional && !after.optional {
                return refuse(before, "must stay optional, because stored rows may lack it");
            }
            let keeps_values = !before.one_of.is_empty() && before.one_of.iter().all(|v| after.one_of.contains(v));
            if !after.one_of.is_empty() && !keeps_values {
                return refuse(before, "cannot allow fewer values in oneOf, because stored rows may have them");
            }
        }
        let is_new_and_required = |new: &&Field| {
            old.iter().all(|field| field.name != new.name) && !new.may_be_absent() && new.default.is_none()
        };
        match self.fields.iter().find(is_new_and_required) {
            Some(field) => refuse(field, "is new, so it needs a default or `optional: true` for the stored rows"),
            None => Ok(()),
        }
    }
}

pub(crate) fn validate_fields(fields: &[Field]) -> Result<()> {
    limits::check("spec.fields", fields.len(), limits::FIELDS, "fields")?;
    if let Some(name) = first_repeat(fields.iter().map(|field| &field.name)) {
        return Err(invalid(format!("spec.fields: \"{name}\" is declared twice")));
    }
    let mut faults = fields.iter().enumerate();
    faults.try_for_each(|(position, field)| {
        validate_field(field).map_err(|fault| invalid(format!("spec.fields[{position}].{fault}")))
    })
}

fn validate_field(field: &Field) -> Result<(), String> {
    let name = &field.name;
    let is_identifier =
        name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_identifier || name.len() > limits::NAME_LENGTH {
        let most = limits::NAME_LENGTH;
        return Err(format!(
            "name: {name:?} must be up to {most} letters, digits and underscores, not starting with a digit"
        ));
    }
    if field.items.is_some() && !matches!(field.kind, FieldType::List | FieldType::Map) {
        return Err(format!("items: only a list or a map has items, and \"{}\" is neither", field.name));
    }
    if !field.one_of.is_empty() && !matches!(field.kind, FieldType::String | FieldType::Integer | FieldType::Float) {
        return Err(format!("oneOf: \"{}\" is not a string, an integer or a float", field.name));
    }
    if field.items == Some(FieldType::Sketch) {
        return Err("items: a sketch cannot be inside a list or a map".into());
    }
    match (&field.sketch, field.kind) {
        (Some(sketch), FieldType::Sketch) => sketch.validate().map_err(|fault| format!("sketch.{fault}"))?,
        (Some(_), _) => return Err(format!("sketch: \"{name}\" is not of type sketch")),
        (None, _) => {}
    }
    for allowed in &field.one_of {
        field.conformed(&allowed.to_string()).map_err(|error| format!("oneOf: {error}"))?;
    }
    if let Some(default) = &field.default {
        field.conformed(&default.to_string()).map_err(|error| format!("default: {error}"))?;
    }
    Ok(())
}
