//! When two values, or two rows, are the same. Spelling does not count: not the order of a map, not escapes, and not
//! trailing zeros after a decimal point.

use podtable_cel::quote;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::json::Members;
use crate::row::value::unquote;
use crate::{Field, FieldType, Result, Table, key, parse_json};

pub const IDENTITY_BYTES: usize = 16;

impl Field {
    /// Bytes that are equal exactly for equal values. For a type with an order, they also have that order.
    pub fn comparable(&self, json: &str) -> Result<Vec<u8>> {
        if self.kind.is_scalar() && json != "null" {
            return key::encode_unbounded([(self, json)]);
        }
        let mut out = String::with_capacity(json.len());
        canonical(json, self.items == Some(FieldType::Float), &mut out)?;
        Ok(out.into_bytes())
    }
}

fn canonical(json: &str, integers_are_floats: bool, out: &mut String) -> Result<()> {
    match json.as_bytes().first() {
        Some(b'[') => {
            out.push('[');
            for item in parse_json::<Vec<&RawValue>>("the value", json.as_bytes())? {
                canonical(item.get(), integers_are_floats, out)?;
                out.push(',');
            }
            out.push(']');
        }
        Some(b'{') => {
            let Members::<{ usize::MAX }>(mut members) = parse_json("the value", json.as_bytes())?;
            members.sort_by(|(a, _), (b, _)| a.cmp(b));
            out.push('{');
            for (name, value) in members {
                out.push_str(&quote(&name));
                canonical(value.get(), integers_are_floats, out)?;
                out.push(',');
            }
            out.push('}');
        }
        Some(b'"') => out.push_str(&quote(&unquote(json).unwrap_or_default())),
        // Digits are dropped only where they are zeros, so that no two different numbers are taken for one.
        Some(b'-' | b'0'..=b'9') if json.contains('.') && !json.contains(['e', 'E']) => {
            let trimmed = json.trim_end_matches('0');
            out.push_str(if integers_are_floats { trimmed.trim_end_matches('.') } else { trimmed });
        }
        _ => out.push_str(json),
    }
    Ok(())
}

impl Table {
    /// Tells the rows of one key apart in a Bag. A row keeps it when fields are added to the table.
    pub fn identity(&self, json: &[u8]) -> Result<[u8; IDENTITY_BYTES]> {
        let mut members = Vec::new();
        let version = &self.definition().versions[&self.version()];
        for (field, value) in self.schema.fields.iter().zip(self.schema.values(json)?) {
            let backfill = version.backfills(0).find(|(name, _)| *name == field.name);
            let Some(value) = value else {
                // Left out, it would look like the value that older rows are given.
                members.extend(backfill.map(|_| (&field.name, true, Vec::new())));
                continue;
            };
            let comparable = field.comparable(&value)?;
            if backfill.map(|(_, json)| field.comparable(json)).transpose()?.as_ref() != Some(&comparable) {
                members.push((&field.name, value == "null", comparable));
            }
        }
        members.sort();
        // With the version, since the same text can be two different rows in two versions.
        let mut hash = Sha256::new_with_prefix(self.version().to_be_bytes());
        for (name, is_null, value) in members {
            hash.update(format!("{name} {is_null} {}:", value.len()));
            hash.update(value);
        }
        Ok(*hash.finalize().first_chunk().expect("SHA-256 is longer than an identity"))
    }
}
