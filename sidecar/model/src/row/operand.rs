//! A stored value, as an expression sees it.

use podtable_cel::{Dialect, Trouble, Value};
use serde_json::value::RawValue;

use super::value::Scalar;
use crate::json::Members;
use crate::{FieldType, Result, limits, parse_json};

pub(crate) fn operand(
    kind: FieldType,
    items: Option<FieldType>,
    json: &str,
    dialect: Dialect,
) -> Result<Value, Trouble> {
    check_items(kind, json)
        .and_then(|()| parse(kind, items, json, dialect))
        .map_err(|error| Trouble::Wrong(error.detail))
}

/// Counted on the text, because the value takes many times as much memory.
fn check_items(kind: FieldType, json: &str) -> Result<()> {
    if kind.is_scalar() || json.len() <= limits::EXPRESSION_ITEMS {
        return Ok(());
    }
    let items = json.bytes().filter(|byte| matches!(byte, b',' | b'[' | b'{')).count();
    limits::check("a field that it reads", items, limits::EXPRESSION_ITEMS, "items")
}

fn parse(kind: FieldType, items: Option<FieldType>, json: &str, dialect: Dialect) -> Result<Value> {
    let item = |item: &RawValue| parse(items.unwrap_or(FieldType::Any), None, item.get(), dialect);
    let untyped = || {
        [FieldType::String, FieldType::Boolean, FieldType::Integer, FieldType::Float]
            .into_iter()
            .find_map(|kind| Scalar::parse(kind, json))
    };
    Ok(match json.as_bytes().first() {
        Some(b'[') => {
            let list: Vec<&RawValue> = parse_json("the value", json.as_bytes())?;
            Value::List(list.into_iter().map(item).collect::<Result<_>>()?)
        }
        Some(b'{') => {
            let Members::<{ usize::MAX }>(members) = parse_json("the value", json.as_bytes())?;
            let members = members.into_iter().map(|(name, member)| Ok((name.as_ref().into(), item(member)?)));
            Value::Map(members.collect::<Result<_>>()?)
        }
        _ => match Scalar::parse(kind, json).or_else(untyped) {
            Some(Scalar::String(text)) => text.as_ref().into(),
            Some(Scalar::Integer(integer)) => Value::Int(integer),
            Some(Scalar::Float(float)) if dialect.is_first() => Value::Double(float),
            Some(Scalar::Float(float)) => Value::Spelt(float, json.into()),
            Some(Scalar::Boolean(boolean)) => Value::Bool(boolean),
            Some(Scalar::Bytes(bytes)) => Value::Bytes(bytes.into()),
            Some(Scalar::Timestamp(nanos)) => Value::Timestamp(nanos),
            None => Value::Null,
        },
    })
}
