//! What expressions compute with, and its way to JSON.

use std::cmp::Ordering;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::{Trouble, calendar};

use crate::quote;

/// A number with no more digits than this is the same after a trip through a double.
const EXACT_DIGITS: usize = 15;

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i64),
    Uint(u64),
    Double(f64),
    /// A double that was read from JSON, with its digits. It keeps them all until something is computed from it.
    Spelt(f64, Arc<str>),
    String(Arc<str>),
    Bytes(Arc<[u8]>),
    List(Arc<[Value]>),
    /// In the order in which it was written.
    Map(Arc<[(Value, Value)]>),
    /// In nanoseconds, as is a duration.
    Timestamp(i128),
    Duration(i128),
    Type(&'static str),
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::String(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::String(text.into())
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Value {
        Value::List(items.into_iter().map(Into::into).collect())
    }
}

impl Value {
    pub fn to_json(&self) -> Result<String, Trouble> {
        let member = |(name, value): &(Value, Value)| Ok(format!("{}:{}", quote(&name.to_text()?), value.to_json()?));
        Ok(match self {
            Value::Null => "null".into(),
            Value::Bool(_) | Value::Int(_) | Value::Uint(_) => self.to_text()?,
            Value::Spelt(_, digits) => digits.to_string(),
            Value::Double(double) if double.is_finite() => serde_json::Value::from(*double).to_string(),
            Value::Double(double) => return Err(Trouble::Wrong(format!("JSON has no way to say {double}"))),
            Value::Bytes(bytes) => quote(&BASE64_STANDARD.encode(bytes)),
            Value::List(items) => {
                format!("[{}]", items.iter().map(Value::to_json).collect::<Result<Vec<_>, _>>()?.join(","))
            }
            Value::Map(members) => {
                format!("{{{}}}", members.iter().map(member).collect::<Result<Vec<_>, Trouble>>()?.join(","))
            }
            Value::String(text) => quote(text),
            Value::Timestamp(_) | Value::Duration(_) | Value::Type(_) => quote(&self.to_text()?),
        })
    }

    /// What `string()` gives.
    pub(super) fn to_text(&self) -> Result<String, Trouble> {
        Ok(match self {
            Value::Bool(boolean) => boolean.to_string(),
            Value::Int(integer) => integer.to_string(),
            Value::Uint(integer) => integer.to_string(),
            Value::Spelt(_, digits) if digits.bytes().filter(u8::is_ascii_digit).count() > EXACT_DIGITS => {
                digits.to_string()
            }
            Value::Double(double) | Value::Spelt(double, _) => double.to_string(),
            Value::String(text) => text.to_string(),
            Value::Bytes(bytes) => String::from_utf8(bytes.to_vec()).map_err(|_| "the bytes are not UTF-8")?,
            Value::Timestamp(nanos) => format!("{}Z", calendar::civil(*nanos)?),
            Value::Duration(nanos) => format!("{}s", *nanos as f64 / 1e9),
            Value::Type(name) => (*name).to_owned(),
            Value::Null | Value::List(_) | Value::Map(_) => return Err(Trouble::unfit("string", [self])),
        })
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Value::Null => "null_type",
            Value::Bool(_) => "bool",
            Value::Int(_) => "int",
            Value::Uint(_) => "uint",
            Value::Double(_) | Value::Spelt(..) => "double",
            Value::String(_) => "string",
            Value::Bytes(_) => "bytes",
            Value::List(_) => "list",
            Value::Map(_) => "map",
            Value::Timestamp(_) => "timestamp",
            Value::Duration(_) => "duration",
            Value::Type(_) => "type",
        }
    }

    /// What reading or making it costs.
    pub(super) fn weight(&self) -> usize {
        1 + match self {
            Value::String(text) | Value::Spelt(_, text) => text.len() / 16,
            Value::Bytes(bytes) => bytes.len() / 16,
            Value::List(items) => items.iter().map(Value::weight).sum(),
            Value::Map(members) => members.iter().map(|(key, value)| key.weight() + value.weight()).sum(),
            _ => 0,
        }
    }

    pub(super) fn integer(&self) -> Option<i128> {
        match self {
            Value::Int(integer) => Some((*integer).into()),
            Value::Uint(integer) => Some((*integer).into()),
            _ => None,
        }
    }

    /// Also an integer that is too long for its type, and so passes for a double.
    fn whole(&self) -> Option<i128> {
        if let Value::Spelt(_, digits) = self { digits.parse().ok() } else { self.integer() }
    }

    /// Numbers of different types compare exactly. `None` for values that have no order.
    pub(super) fn compare(&self, other: &Value) -> Option<Ordering> {
        match (self, other) {
            (Value::Spelt(a, _), _) if self.whole().is_none() => Value::Double(*a).compare(other),
            (_, Value::Spelt(b, _)) if other.whole().is_none() => self.compare(&Value::Double(*b)),
            (Value::Double(a), Value::Double(b)) => a.partial_cmp(b),
            (Value::Double(_), _) => other.compare(self).map(Ordering::reverse),
            (_, Value::Double(b)) => {
                let a = self.whole()?;
                Some((a as f64).partial_cmp(b)?.then(a.cmp(&(*b as i128))))
            }
            (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
            (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
            (Value::Bytes(a), Value::Bytes(b)) => Some(a.cmp(b)),
            (Value::Timestamp(a), Value::Timestamp(b)) | (Value::Duration(a), Value::Duration(b)) => Some(a.cmp(b)),
            _ => Some(self.whole()?.cmp(&other.whole()?)),
        }
    }

    /// An order among a map's keys, which may be of different types.
    pub(super) fn compare_as_key(&self, other: &Value) -> Ordering {
        let rank = |key: &Value| (key.integer().is_none()).then(|| key.type_name());
        rank(self).cmp(&rank(other)).then_with(|| self.compare(other).unwrap_or(Ordering::Equal))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        let sorted = |members: &[(Value, Value)]| {
            let mut members = members.to_vec();
            members.sort_by(|(a, _), (b, _)| a.compare_as_key(b));
            members
        };
        match (self, other) {
            (Value::Null, Value::Null) => true,
            (Value::Type(a), Value::Type(b)) => a == b,
            (Value::List(a), Value::List(b)) => a == b,
            (Value::Map(a), Value::Map(b)) => a.len() == b.len() && sorted(a) == sorted(b),
            _ => self.compare(other) == Some(Ordering::Equal),
        }
    }
}
