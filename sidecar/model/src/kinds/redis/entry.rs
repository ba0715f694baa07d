//! A Redis key as a row: `key`, and either `value` or `hash`, which lists each field and then its value.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::json;

use crate::{Code, Declaration, FieldType, Result, Schema, key, limits, parse_json};

const RAW_STRING: u8 = b'$';
const RAW_HASH: u8 = b'%';

pub type Hash = IndexMap<Vec<u8>, Vec<u8>>;

pub enum Value {
    String(Vec<u8>),
    Hash(Hash),
}

/// Base64 needs no escapes, but a row that was written over HTTP may have some.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] std::borrow::Cow<'a, str>);

#[derive(Deserialize)]
struct Stored<'a> {
    #[serde(borrow)]
    value: Option<Text<'a>>,
    #[serde(borrow)]
    hash: Option<Vec<Text<'a>>>,
}

/// The table that is made when no resource declares one.
pub fn declaration(name: &str) -> Declaration {
    let fields = json!([
        {"name": "key", "type": "bytes"},
        {"name": "value", "type": "bytes", "optional": true},
        {"name": "hash", "type": "list", "items": "bytes", "optional": true},
    ]);
    let schema = serde_json::from_value(json!({"key": ["key"], "fields": fields})).expect("the schema is valid");
    Declaration { name: name.to_owned(), schema, purpose: None }
}

pub fn check_schema(name: &str, schema: &Schema) -> Result<()> {
    let wanted = [
        ("key", FieldType::Bytes, None, false),
        ("value", FieldType::Bytes, None, true),
        ("hash", FieldType::List, Some(FieldType::Bytes), true),
    ];
    let fields = schema.fields.iter().map(|field| (field.name.as_str(), field.kind, field.items, field.optional));
    let is_plain = schema.fields.iter().all(|field| field.default.is_none() && field.one_of.is_empty());
    if fields.eq(wanted) && is_plain && schema.key == ["key"] && !schema.is_bag() {
        return Ok(());
    }
    Err(Code::SchemaMismatch.because(format!(
        "the table {name:?} cannot hold Redis keys: its fields must be key (bytes, the table's key), value (optional bytes) \
         and hash (an optional list of bytes), in this order, and it cannot be a Bag"
    )))
}

pub fn stored_key(name: &[u8]) -> Result<Vec<u8>> {
    limits::check("the key", name.len(), limits::REDIS_KEY_BYTES, "bytes")?;
    let mut stored = Vec::with_capacity(name.len() + 2);
    key::push_terminated(&mut stored, name);
    Ok(stored)
}

impl Value {
    pub fn from_row(json: &[u8]) -> Result<Value> {
        let decode = |text: &Text| {
            BASE64_STANDARD.decode(text.0.as_bytes()).map_err(|_| Code::SchemaMismatch.because("the row is not base64"))
        };
        match parse_json("the row", json)? {
            Stored { hash: Some(items), .. } => {
                let pair = |pair: &[Text]| Ok((decode(&pair[0])?, pair.get(1).map_or(Ok(Vec::new()), decode)?));
                items.chunks(2).map(pair).collect::<Result<_>>().map(Value::Hash)
            }
            Stored { value, .. } => value.as_ref().map_or(Ok(Vec::new()), decode).map(Value::String),
        }
    }

    /// A form that is quick to read, and is never stored or sent: a marker, and then the string, or each field and value after its length.
    pub fn to_raw(&self) -> Vec<u8> {
        match self {
            Value::String(value) => [&[RAW_STRING], &value[..]].concat(),
            Value::Hash(hash) => {
                let mut raw = vec![RAW_HASH];
                for item in hash.iter().flat_map(|(field, value)| [field, value]) {
                    raw.extend((item.len() as u32).to_le_bytes());
                    raw.extend_from_slice(item);
                }
                raw
            }
        }
    }

    /// `None` for a hash.
    pub fn string_in_raw(raw: &[u8]) -> Option<&[u8]> {
        raw.strip_prefix(&[RAW_STRING])
    }

    pub fn from_raw(raw: &[u8]) -> Option<Value> {
        fn item(rest: &mut &[u8]) -> Option<Vec<u8>> {
            let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            rest.split_off(..length as usize).map(<[u8]>::to_vec)
        }
        if let Some(value) = Value::string_in_raw(raw) {
            return Some(Value::String(value.to_vec()));
        }
        let mut rest = raw.strip_prefix(&[RAW_HASH])?;
        let mut hash = Hash::default();
        while !rest.is_empty() {
            hash.insert(item(&mut rest)?, item(&mut rest)?);
        }
        Some(Value::Hash(hash))
    }

    pub fn to_row(&self, name: &[u8]) -> Result<Bytes> {
        let mut json = String::with_capacity(256);
        let mut push = |before: &str, bytes: &[u8]| {
            json.push_str(before);
            BASE64_STANDARD.encode_string(bytes, &mut json);
            json.push('"');
        };
        push("{\"key\":\"", name);
        match self {
            Value::String(value) => {
                check_value(value)?;
                push(",\"value\":\"", value);
            }
            Value::Hash(hash) => {
                for (at, item) in hash.iter().flat_map(|(field, value)| [field, value]).enumerate() {
                    push(if at == 0 { ",\"hash\":[\"" } else { ",\"" }, item);
                }
                json.push(']');
            }
        }
        json.push('}');
        limits::check("the hash, in base64,", json.len(), limits::ROW_BYTES, "bytes")?;
        Ok(json.into())
    }
}

pub fn check_value(value: &[u8]) -> Result<()> {
    limits::check("the value", value.len(), limits::REDIS_VALUE_BYTES, "bytes")
}
