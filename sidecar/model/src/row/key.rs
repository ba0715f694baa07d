//! Keys, and their encoding into bytes whose order is the keys' logical order.
//!
//! Each field's encoding ends itself, so the encoding of a key's first fields is a prefix of the whole key's.

use bytes::Bytes;
use podtable_cel::quote;
use serde_json::value::RawValue;

use crate::row::value::{Scalar, mismatch};
use crate::{Code, Field, FieldType, Result, Schema, limits, parse_json};

const SIGN: u64 = 1 << 63;

/// A whole key that fits its table.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    parts: Vec<String>,
    encoded: Bytes,
}

impl Key {
    /// Each key field's value, as JSON.
    pub fn parts(&self) -> &[String] {
        &self.parts
    }

    pub fn to_json(&self) -> String {
        if let [only] = &self.parts[..] { only.clone() } else { format!("[{}]", self.parts.join(",")) }
    }

    pub fn encoded(&self) -> Bytes {
        self.encoded.clone()
    }
}

impl Schema {
    /// Reads a key from decoded URL path segments, where strings have no quotes.
    pub fn key_from_segments(&self, segments: &[impl AsRef<str>]) -> Result<Key> {
        self.check_arity(segments.len())?;
        let as_json = |(field, text): (&Field, &str)| {
            let bare = matches!(field.kind, FieldType::Integer | FieldType::Float | FieldType::Boolean);
            let is_json = || serde_json::from_str::<&RawValue>(text).is_ok_and(|value| value.get() == text);
            if bare && is_json() { text.to_owned() } else { quote(text) }
        };
        self.key_from_parts(self.key_fields().zip(segments.iter().map(AsRef::as_ref)).map(as_json))
    }

    /// Reads a key from JSON: its value, or an array for several fields.
    pub fn key_from_json(&self, json: &str) -> Result<Key> {
        let parts = split(json)?;
        self.check_arity(parts.len())?;
        self.key_from_parts(parts.into_iter().map(str::to_owned))
    }

    fn key_from_parts(&self, parts: impl Iterator<Item = String>) -> Result<Key> {
        let conformed = |(field, part): (&Field, String)| Ok(field.conformed(&part)?.into_owned());
        let parts = self.key_fields().zip(parts).map(conformed).collect::<Result<Vec<_>>>()?;
        let encoded = encode(self.key_fields().zip(parts.iter().map(String::as_str)))?;
        Ok(Key { parts, encoded })
    }

    fn check_arity(&self, given: usize) -> Result<()> {
        if given != self.key.len() {
            let fields = self.key.join(", ");
            return Err(Code::Malformed.because(format!("the key needs one value for each of ({fields}), got {given}")));
        }
        Ok(())
    }
}

/// The values in a JSON key, or in its first fields.
pub fn split(json: &str) -> Result<Vec<&str>> {
    // An escape such as \u0001 spells one byte in six.
    limits::check("the key's JSON", json.len(), 8 * limits::KEY_BYTES, "bytes")?;
    let whole: &RawValue = parse_json("the key", json.as_bytes())?;
    if !whole.get().starts_with('[') {
        return Ok(vec![whole.get()]);
    }
    Ok(parse_json::<Vec<&RawValue>>("the key", json.as_bytes())?.into_iter().map(RawValue::get).collect())
}

/// Encodes each field's JSON value, one after another.
pub fn encode<'a>(values: impl IntoIterator<Item = (&'a Field, &'a str)>) -> Result<Bytes> {
    let encoded = encode_unbounded(values)?;
    limits::check("the key", encoded.len(), limits::KEY_BYTES, "bytes")?;
    Ok(encoded.into())
}

pub(crate) fn encode_unbounded<'a>(values: impl IntoIterator<Item = (&'a Field, &'a str)>) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    values.into_iter().try_for_each(|(field, json)| push_value(&mut out, field, json))?;
    Ok(out)
}

pub(crate) fn push_value(out: &mut Vec<u8>, field: &Field, json: &str) -> Result<()> {
    match Scalar::parse(field.kind, json).ok_or_else(|| mismatch(&field.name, field.kind.described(), json))? {
        Scalar::String(text) => push_terminated(out, text.as_bytes()),
        Scalar::Bytes(bytes) => push_terminated(out, &bytes),
        Scalar::Integer(integer) => out.extend((integer.cast_unsigned() ^ SIGN).to_be_bytes()),
        Scalar::Float(float) => {
            // Adding zero turns -0.0 into 0.0.
            let bits = (float + 0.0).to_bits();
            out.extend(if bits & SIGN == 0 { bits ^ SIGN } else { !bits }.to_be_bytes());
        }
        Scalar::Boolean(boolean) => out.push(u8::from(boolean)),
        Scalar::Timestamp(nanos) => out.extend((nanos.cast_unsigned() ^ (1 << 127)).to_be_bytes()),
    }
    Ok(())
}

pub fn encode_integer(integer: i64) -> Bytes {
    Bytes::copy_from_slice(&(integer.cast_unsigned() ^ SIGN).to_be_bytes())
}

/// The integer that `encoded`, a key of one integer field, stands for.
pub fn decode_integer(encoded: &[u8]) -> Option<i64> {
    Some((u64::from_be_bytes(*encoded.first_chunk()?) ^ SIGN).cast_signed())
}

/// The bytes at the end of an encoded string. Without them, it is a prefix of every string that starts the same way.
pub const TERMINATOR: [u8; 2] = [0x00, 0x01];

/// A zero byte becomes `00 ff` and `00 01` ends the value, so a value sorts before all that extend it.
pub fn push_terminated(out: &mut Vec<u8>, bytes: &[u8]) {
    out.reserve_exact(bytes.len() + TERMINATOR.len());
    for part in bytes.split_inclusive(|byte| *byte == 0) {
        out.extend_from_slice(part);
        out.extend(part.ends_with(&[0]).then_some(0xff));
    }
    out.extend(TERMINATOR);
}
