//! Turns a user's JSON object into the row that is stored: every field checked, in schema order, with defaults.

pub mod identity;
pub mod key;
pub mod operand;
pub mod patch;
pub mod sketch;
pub mod value;

use std::borrow::Cow;

use bytes::Bytes;

use crate::excerpt;
use crate::json::{Fields, Members};
use crate::row::value::mismatch;
use crate::{Code, Field, Key, Result, Schema, limits, parse_json};

/// A row that fits its table.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The encoded key.
    pub key: Bytes,
    pub json: Bytes,
}

/// Each field's JSON, in the schema's order.
pub type Values<'a> = Vec<Option<Cow<'a, str>>>;

impl Schema {
    /// Checks `json` as a row. With `addressed`, the row may leave out its key fields but not contradict them.
    pub fn row(&self, json: &[u8], addressed: Option<&Key>) -> Result<Row> {
        self.addressed_row(self.conformed_values(json)?, addressed)
    }

    /// Like [`Schema::row`], but a row that is to get a generated key comes back with an empty one, and as it was sent.
    pub fn new_row(&self, json: &[u8]) -> Result<Row> {
        let values = self.conformed_values(json)?;
        if !self.auto_increment || values[self.position(&self.key[0])?].is_some() {
            return self.assemble(values, |_| true);
        }
        self.addressed_row(values, Some(&self.key_from_json(&i64::MAX.to_string())?))?;
        Ok(Row { key: Bytes::new(), json: Bytes::copy_from_slice(json) })
    }

    /// Like [`Schema::row`], but an optional field that is left out stays out.
    pub fn exact_row(&self, json: &[u8], addressed: Option<&Key>) -> Result<Row> {
        let mut values = self.conformed_values(json)?;
        self.address(&mut values, addressed)?;
        self.assemble(values, |field| !field.optional)
    }

    /// For a row that has been stored before. Added defaults, or a message's envelope, may have taken it past the limit.
    pub(crate) fn stored_row(&self, json: &[u8]) -> Result<Row> {
        let mut values = self.conformed_values(json)?;
        let json = self.assemble_within(&mut values, |field| !field.optional, 2 * limits::ROW_BYTES)?;
        self.keyed(json, &values)
    }

    /// The fields that a writer has no word for: those that are neither `known` to its row type nor in the row that it sent.
    pub fn unknown_to_writer(&self, known: &[&str], sent: &[u8]) -> Result<Vec<String>> {
        if self.is_bag() || self.fields.iter().all(|field| known.contains(&field.name.as_str())) {
            return Ok(Vec::new());
        }
        let absent = self.fields.iter().zip(self.values(sent)?).filter(|(_, value)| value.is_none());
        let names = absent.map(|(field, _)| &field.name);
        Ok(names.filter(|name| !known.contains(&name.as_str()) && !self.key.contains(name)).cloned().collect())
    }

    /// The row `written`, with the fields in `keep` as they are in the row that it replaces.
    pub fn keeping(&self, keep: &[String], written: &[u8], replaced: &[u8]) -> Result<Bytes> {
        let mut values = self.values(written)?;
        for ((field, value), kept) in self.fields.iter().zip(&mut values).zip(self.values(replaced)?) {
            if keep.contains(&field.name) && !self.key.contains(&field.name) {
                *value = kept;
            }
        }
        self.assemble_json(&mut values, |_| false)
    }

    /// The fields of a row that is known to fit.
    pub fn values<'a>(&self, json: &'a [u8]) -> Result<Values<'a>> {
        self.read_values(json, |_, value| Ok(Cow::Borrowed(value)))
    }

    pub(crate) fn conformed_values<'a>(&self, json: &'a [u8]) -> Result<Values<'a>> {
        self.read_values(json, Field::conformed)
    }

    fn read_values<'a>(
        &self,
        json: &'a [u8],
        read: impl Fn(&Field, &'a str) -> Result<Cow<'a, str>>,
    ) -> Result<Values<'a>> {
        let Members(members): Fields = parse_json("the row", json)?;
        let mut values = vec![None; self.fields.len()];
        for (name, value) in members {
            let position = self.position(&name)?;
            if values[position].replace(read(&self.fields[position], value.get())?).is_some() {
                return Err(Code::Malformed.because(format!("the row gives \"{name}\" twice")));
            }
        }
        Ok(values)
    }

    /// One field of `values`, unless it is absent or null.
    pub fn value<'a>(&self, values: &'a Values, name: &str) -> Option<&'a str> {
        values[self.position(name).ok()?].as_deref().filter(|json| *json != "null")
    }

    /// The row's key as JSON: its value, or an array for several fields.
    pub fn key_json(&self, values: &Values) -> String {
        let parts: Vec<&str> = self.key.iter().map(|name| self.value(values, name).unwrap_or("null")).collect();
        if let [only] = parts[..] { only.to_owned() } else { format!("[{}]", parts.join(",")) }
    }

    pub(crate) fn addressed_row<'a>(&self, mut values: Values<'a>, addressed: Option<&'a Key>) -> Result<Row> {
        self.address(&mut values, addressed)?;
        self.assemble(values, |_| true)
    }

    fn address<'a>(&self, values: &mut Values<'a>, addressed: Option<&'a Key>) -> Result<()> {
        for (field, part) in self.key_fields().zip(addressed.map_or(&[][..], Key::parts)) {
            let given = values[self.position(&field.name)?].get_or_insert(Cow::Borrowed(part));
            if key::encode([(field, given.as_ref())])? != key::encode([(field, part.as_str())])? {
                return Err(mismatch(&field.name, &format!("{}, as in the key", excerpt(part, 80)), given));
            }
        }
        Ok(())
    }

    fn assemble(&self, mut values: Values, takes_default: impl Fn(&Field) -> bool) -> Result<Row> {
        self.keyed(self.assemble_json(&mut values, takes_default)?, &values)
    }

    fn keyed(&self, json: Bytes, values: &Values) -> Result<Row> {
        let key =
            key::encode(self.key_fields().map(|field| (field, self.value(values, &field.name).unwrap_or("null"))))?;
        Ok(Row { key, json })
    }

    pub(crate) fn assemble_json(&self, values: &mut Values, takes_default: impl Fn(&Field) -> bool) -> Result<Bytes> {
        self.assemble_within(values, takes_default, limits::ROW_BYTES)
    }

    fn assemble_within(
        &self,
        values: &mut Values,
        takes_default: impl Fn(&Field) -> bool,
        most_bytes: usize,
    ) -> Result<Bytes> {
        let mut length = "}".len();
        for (field, value) in self.fields.iter().zip(&mut *values) {
            if value.is_none() && takes_default(field) {
                *value = field.default.as_ref().map(|default| default.to_string().into());
            }
            length += value.as_ref().map_or(0, |value| ",\"\":".len() + field.name.len() + value.len());
        }
        // With no room to spare, it becomes `Bytes` without another allocation.
        let mut json = String::with_capacity(length);
        for (field, value) in self.fields.iter().zip(values) {
            match value {
                // A field's name is an identifier, so it needs no escaping.
                Some(value) => json.extend([if json.is_empty() { "{\"" } else { ",\"" }, &field.name, "\":", value]),
                None if field.may_be_absent() => {}
                None => return Err(mismatch(&field.name, field.kind.described(), "nothing")),
            }
        }
        json.push('}');
        limits::check("the row", json.len(), most_bytes, "bytes")?;
        Ok(json.into())
    }

    /// A row with only the fields that are named.
    pub fn selected_json(&self, values: &Values, names: &[String]) -> String {
        let fields = self.fields.iter().zip(values).filter(|(field, _)| names.contains(&field.name));
        let members: Vec<String> =
            fields.filter_map(|(field, json)| Some(format!("\"{}\":{}", field.name, json.as_ref()?))).collect();
        format!("{{{}}}", members.join(","))
    }
}
