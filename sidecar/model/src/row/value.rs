//! Checks one JSON value against a field's type.
//!
//! Values stay JSON text from the request to the disk, so no number is ever rounded and no map reordered.
//! Only white space between tokens and the spelling of string escapes are dropped.

use std::borrow::Cow;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use podtable_cel::{quote, rfc3339_nanos};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::excerpt;
use crate::json::{Members, Readable};
use crate::{Code, Error, Field, FieldType, Result, limits};

/// A value that has an order.
#[derive(Clone, Debug, PartialEq)]
pub enum Scalar<'a> {
    String(Cow<'a, str>),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Bytes(Vec<u8>),
    /// Nanoseconds since the Unix epoch.
    Timestamp(i128),
}

impl<'a> Scalar<'a> {
    /// Reads `json`, a single valid JSON value, as a `kind`.
    pub fn parse(kind: FieldType, json: &'a str) -> Option<Self> {
        match kind {
            FieldType::String => unquote(json).map(Scalar::String),
            FieldType::Integer => json.parse().ok().map(Scalar::Integer),
            FieldType::Float => json.parse().ok().filter(|float: &f64| float.is_finite()).map(Scalar::Float),
            FieldType::Boolean => json.parse().ok().map(Scalar::Boolean),
            FieldType::Bytes | FieldType::Sketch => {
                BASE64_STANDARD.decode(unquote(json)?.as_bytes()).ok().map(Scalar::Bytes)
            }
            FieldType::Timestamp => rfc3339_nanos(&unquote(json)?).map(Scalar::Timestamp),
            FieldType::List | FieldType::Map | FieldType::Any => None,
        }
    }
}

pub(crate) fn unquote(json: &str) -> Option<Cow<'_, str>> {
    let inside = json.strip_prefix('"')?.strip_suffix('"')?;
    if inside.contains('\\') { serde_json::from_str(json).ok().map(Cow::Owned) } else { Some(Cow::Borrowed(inside)) }
}

pub(crate) fn mismatch(path: &str, expected: &str, json: &str) -> Error {
    Code::SchemaMismatch.because(format!("expected \"{path}\" to be {expected}, got {}", excerpt(json, 80)))
}

impl Field {
    /// The stored spelling of `json`, a single valid JSON value, if it fits this field.
    pub fn conformed<'a>(&self, json: &'a str) -> Result<Cow<'a, str>> {
        if json == "null" && self.optional {
            return Ok(Cow::Borrowed(json));
        }
        let stored = conformed(&self.name, self.kind, json)?;
        if self.kind == FieldType::Sketch {
            self.check_sketch(json)?;
        }
        if let Some(items) = self.items {
            self.check_items(items, &stored)?;
        }
        if !self.one_of.is_empty() {
            let given = Scalar::parse(self.kind, json);
            if !self.one_of.iter().any(|allowed| Scalar::parse(self.kind, &allowed.to_string()) == given) {
                let allowed = excerpt(&Value::from(self.one_of.clone()).to_string(), 200);
                return Err(mismatch(&self.name, &format!("one of {allowed}"), json));
            }
        }
        Ok(stored)
    }

    fn check_items(&self, items: FieldType, json: &str) -> Result<()> {
        let check = |place: &dyn Fn() -> String, item: &RawValue| match conformed("", items, item.get()) {
            Ok(_) => Ok(()),
            Err(_) => Err(mismatch(&place(), items.described(), item.get())),
        };
        if self.kind == FieldType::List {
            let list: Vec<&RawValue> = crate::parse_json(&self.name, json.as_bytes())?;
            list.iter().enumerate().try_for_each(|(at, item)| check(&|| format!("{}[{at}]", self.name), item))
        } else {
            let Members::<{ usize::MAX }>(map) = crate::parse_json(&self.name, json.as_bytes())?;
            map.iter().try_for_each(|(key, item)| check(&|| format!("{}.{}", self.name, excerpt(key, 80)), item))
        }
    }
}

fn conformed<'a>(name: &str, kind: FieldType, json: &'a str) -> Result<Cow<'a, str>> {
    let wrong = || mismatch(name, kind.described(), json);
    match kind {
        FieldType::List if !json.starts_with('[') => Err(wrong()),
        FieldType::Map if !json.starts_with('{') => Err(wrong()),
        FieldType::List | FieldType::Map | FieldType::Any => compacted(name, json).map(Cow::Owned),
        FieldType::Integer if json == "-0" => Ok(Cow::Borrowed("0")),
        FieldType::Integer if json.bytes().skip(1).all(|c| c.is_ascii_digit()) && json.len() > 18 => {
            Scalar::parse(kind, json).map(|_| json.into()).ok_or_else(|| mismatch(name, "a 64-bit integer", json))
        }
        _ => match Scalar::parse(kind, json).ok_or_else(wrong)? {
            Scalar::String(Cow::Owned(unescaped)) => Ok(Cow::Owned(quote(&unescaped))),
            _ => Ok(Cow::Borrowed(json)),
        },
    }
}

/// Drops white space between tokens, and refuses what a JSON parser could not read back.
pub(crate) fn compacted(name: &str, json: &str) -> Result<String> {
    let mut compact = String::with_capacity(json.len());
    let mut depth = 0usize;
    let mut deepest = 0;
    let mut in_string = false;
    let mut escaped = false;
    for character in json.chars() {
        match character {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => in_string = !in_string,
            _ if in_string => {}
            ' ' | '\t' | '\n' | '\r' => continue,
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
        compact.push(character);
    }
    limits::check(&format!("\"{name}\""), deepest, limits::NESTING, "levels of nesting")?;
    limits::check(&format!("\"{name}\""), compact.len(), limits::ROW_BYTES, "bytes")?;
    match serde_json::from_str::<Readable>(&compact) {
        Ok(_) => Ok(compact),
        Err(error) => Err(mismatch(name, &format!("valid JSON ({error})"), json)),
    }
}
