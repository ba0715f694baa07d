//! Reads keys as the sidecar does, so that a cached or mapped table finds a row by any spelling of its key.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::{Request, Result};

/// A longer key may be refused in a URL, once it is escaped.
const KEY_BYTES: usize = 3 << 10;
const SIGN: u64 = 1 << 63;

#[derive(Deserialize)]
struct TableInfo {
    schema: Schema,
}

#[derive(Deserialize)]
struct Schema {
    key: Vec<String>,
    fields: Vec<Field>,
}

#[derive(Deserialize)]
struct Field {
    name: String,
    #[serde(rename = "type")]
    kind: String,
}

/// The types of a table's key fields.
#[derive(Default, Deserialize)]
pub(crate) struct KeyTypes(Vec<String>);

impl KeyTypes {
    /// `info` is the request that describes the table.
    pub async fn fetch(info: Request) -> Result<KeyTypes> {
        let Schema { key, fields } = info.call::<TableInfo>().await?.schema;
        let types = key.iter().filter_map(|name| fields.iter().find(|field| field.name == *name));
        Ok(KeyTypes(types.map(|field| field.kind.clone()).collect()))
    }

    pub fn have_many_spellings(&self) -> bool {
        self.0.iter().any(|kind| matches!(kind.as_str(), "timestamp" | "float"))
    }

    /// The same for all spellings of a key. `None` for what can be no row's key.
    pub fn canonical(&self, key: &Value) -> Option<Vec<String>> {
        let parts = match key {
            Value::Array(parts) => parts.as_slice(),
            only => std::slice::from_ref(only),
        };
        if parts.len() != self.0.len() {
            return None;
        }
        self.0.iter().zip(parts).map(|(kind, part)| canonical_part(kind, part)).collect()
    }

    /// Puts the key, which is JSON, in `out` as a mapped file has it. `None` unless the sidecar is sure to take it.
    pub fn encode(&self, key: &str, out: &mut Vec<u8>) -> Option<()> {
        out.clear();
        match &self.0[..] {
            [only] if !key.starts_with('[') => encode_part(only, key, out)?,
            kinds => {
                let parts =
                    serde_json::from_str::<Vec<&RawValue>>(key).ok().filter(|parts| parts.len() == kinds.len())?;
                kinds.iter().zip(parts).try_for_each(|(kind, part)| encode_part(kind, part.get(), out))?;
            }
        }
        (out.len() <= KEY_BYTES).then_some(())
    }
}

fn encode_part(kind: &str, json: &str, out: &mut Vec<u8>) -> Option<()> {
    let text = || serde_json::from_str::<String>(json).ok();
    match kind {
        "integer" => out.extend((json.parse::<i64>().ok()?.cast_unsigned() ^ SIGN).to_be_bytes()),
        "string" => push_terminated(text()?.as_bytes(), out),
        "bytes" => push_terminated(&BASE64_STANDARD.decode(text()?).ok()?, out),
        "boolean" => out.push(json.parse::<bool>().ok()?.into()),
        "float" => {
            let bits = (json.parse::<f64>().ok().filter(|float| float.is_finite())? + 0.0).to_bits();
            out.extend(if bits & SIGN == 0 { bits ^ SIGN } else { !bits }.to_be_bytes());
        }
        "timestamp" => {
            let nanoseconds = nanoseconds(&text().filter(|text| is_plain_timestamp(text))?)?;
            out.extend((nanoseconds.cast_unsigned() ^ (1 << 127)).to_be_bytes());
        }
        _ => return None,
    }
    Some(())
}

fn push_terminated(bytes: &[u8], out: &mut Vec<u8>) {
    for part in bytes.split_inclusive(|byte| *byte == 0) {
        out.extend_from_slice(part);
        out.extend(part.ends_with(&[0]).then_some(0xff));
    }
    out.extend([0x00, 0x01]);
}

/// Whether it is spelt in the usual way of RFC 3339. jiff takes more than the sidecar does.
fn is_plain_timestamp(text: &str) -> bool {
    // A digit in a pattern is the highest that may stand there.
    let fits = |text: &[u8], pattern: &[u8]| {
        let is_allowed =
            |(given, most): (&u8, &u8)| given == most || (most.is_ascii_digit() && (b'0'..*most).contains(given));
        text.len() == pattern.len() && text.iter().zip(pattern).all(is_allowed)
    };
    let Some((start, rest)) = text.as_bytes().split_at_checked(19) else { return false };
    let (fraction, zone) = rest.split_at(rest.len().saturating_sub(if rest.ends_with(b"Z") { 1 } else { 6 }));
    fits(start, b"9999-19-39T29:59:59")
        && (fraction.is_empty() || (2..=10).any(|length| fits(fraction, &b".999999999"[..length])))
        && [&b"Z"[..], b"+19:59", b"-19:59"].into_iter().any(|pattern| fits(zone, pattern))
}

fn canonical_part(kind: &str, part: &Value) -> Option<String> {
    Some(match kind {
        "timestamp" => nanoseconds(part.as_str()?)?.to_string(),
        // Adding zero turns -0.0 into 0.0.
        "float" => (part.as_f64()? + 0.0).to_string(),
        _ => part.to_string(),
    })
}

/// Civil arithmetic reaches 9999-12-31, which is beyond jiff's instants.
fn nanoseconds(timestamp: &str) -> Option<i128> {
    let (local, offset) = match timestamp.strip_suffix(['Z', 'z']) {
        Some(local) => (local, "+00:00"),
        None => timestamp.split_at_checked(timestamp.len().checked_sub(6)?)?,
    };
    let (hours, minutes) = offset.strip_prefix(['+', '-'])?.split_once(':')?;
    let offset_minutes = hours.parse::<i128>().ok()? * 60 + minutes.parse::<i128>().ok()?;
    let sign: i128 = if offset.starts_with('-') { -1 } else { 1 };
    let since_epoch = local.parse::<jiff::civil::DateTime>().ok()?.duration_since(jiff::civil::date(1970, 1, 1).into());
    Some(since_epoch.as_nanos() - sign * offset_minutes * 60_000_000_000)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn encoded(types: &Value, key: &Value) -> Option<String> {
        let mut out = Vec::new();
        KeyTypes::deserialize(types).unwrap().encode(&key.to_string(), &mut out)?;
        Some(out.iter().map(|byte| format!("{byte:02x}")).collect())
    }

    #[test]
    fn keys_are_encoded_as_the_sidecar_encodes_them() {
        let sample: Value = serde_json::from_str(include_str!("../../testdata/mapped-1.json")).unwrap();
        let cases = sample["keys"].as_array().unwrap();
        let ours: Vec<_> = cases.iter().map(|case| encoded(&case["types"], &case["key"])).collect();
        assert_eq!(json!(ours), cases.iter().map(|case| case["encoded"].clone()).collect::<Value>());
    }

    #[test]
    fn a_key_that_the_sidecar_may_refuse_is_left_to_it() {
        for (kind, key) in [
            ("integer", json!(1.0)),
            ("integer", json!("1")),
            ("integer", json!(u64::MAX)),
            ("integer", json!([1, 2])),
            ("string", json!("x".repeat(KEY_BYTES))),
            ("float", json!(null)),
            ("bytes", json!("AA")),
            ("timestamp", json!("2024-01-01T10:00Z")),
            ("timestamp", json!("2024-02-30T10:00:00Z")),
            ("timestamp", json!("2024-01-01T10:00:60Z")),
            ("timestamp", json!("2024-01-01T10:00:00,5+01:00")),
        ] {
            assert_eq!(encoded(&json!([kind]), &key), None, "{key}");
        }
    }
}
