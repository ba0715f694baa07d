//! Finds a function by its name. Those on numbers and the conversions are here too.
//!
//! Each group answers `None` where it has no such function for these types.

use std::cmp::Ordering;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::Value::{Bool, Bytes, Double, Duration, Int, List, Null, Spelt, String as Text, Timestamp, Uint};
use crate::evaluation::Meter;
use crate::{Dialect, Trouble, Value, calendar, collections, text};

const NAMES: &str = "int uint double bool string bytes dyn type hasValue orValue with base64.encode base64.decode \
                     math.abs math.ceil math.floor math.round math.trunc math.greatest math.least";

const COMPUTE_WITH_DOUBLES: &str = "- double math.abs math.ceil math.floor math.round math.trunc";

pub type Answer = Result<Option<Value>, Trouble>;

pub fn exists(name: &str) -> bool {
    let groups = [NAMES, text::NAMES, collections::NAMES, calendar::NAMES];
    text::SEARCHES.contains(&name) || groups.iter().flat_map(|names| names.split(' ')).any(|known| known == name)
}

pub fn call(name: &str, arguments: &[Value], dialect: Dialect, meter: &mut Meter) -> Answer {
    let specific = match arguments {
        [Spelt(double, _)] if COMPUTE_WITH_DOUBLES.split(' ').any(|known| known == name) => {
            general(name, &[Double(*double)])?
        }
        [same @ Uint(_)] if name == "math.abs" && !dialect.is_first() => Some(same.clone()),
        [Text(subject), rest @ ..] => text::call(name, subject, rest, meter)?,
        [List(items), rest @ ..] => collections::call(name, items, rest, meter)?,
        [Value::Map(one), Value::Map(other)] => meter.charge(one.len().saturating_mul(other.len())).map(|()| None)?,
        _ => None,
    };
    if specific.is_some() {
        return Ok(specific);
    }
    general(name, arguments)?.map_or_else(|| calendar::call(name, arguments, dialect), |value| Ok(Some(value)))
}

fn general(name: &str, arguments: &[Value]) -> Answer {
    let unconvertible = || {
        let given = arguments.first().and_then(|value| value.to_json().ok()).unwrap_or_default();
        Trouble::Wrong(format!("{name} cannot be made of {}", crate::excerpt(&given, 80)))
    };
    let whole = |value: &Value| match value {
        Double(double) if double.is_finite() => Some(*double as i128),
        Spelt(double, digits) => {
            let before_the_point = digits.split('.').next().filter(|_| !digits.contains(['e', 'E']));
            before_the_point.map_or(Some(*double as i128), |whole| whole.parse().ok())
        }
        Text(text) => text.parse().ok(),
        Timestamp(nanos) | Duration(nanos) => Some(nanos.div_euclid(calendar::SECOND)),
        _ => value.integer(),
    };
    Ok(Some(match (name, arguments) {
        ("!", [Bool(boolean)]) => Bool(!boolean),
        ("-", [Int(integer)]) => Int(integer.checked_neg().ok_or("the result overflows")?),
        ("-", [Double(double)]) => Double(-double),
        ("type", [value]) => Value::Type(value.type_name()),
        ("hasValue", [value]) => Bool(*value != Null),
        ("dyn", [value]) | ("orValue", [Null, value] | [value, _]) => value.clone(),
        ("with", [Value::Map(members), Value::Map(more)]) => {
            let value_in = |map: &[(Value, Value)], key: &Value| {
                map.iter().rfind(|(name, _)| name == key).map(|(_, value)| value.clone())
            };
            let kept =
                members.iter().map(|(key, value)| (key.clone(), value_in(more, key).unwrap_or_else(|| value.clone())));
            Value::Map(kept.chain(more.iter().filter(|(key, _)| value_in(members, key).is_none()).cloned()).collect())
        }
        (_, [Null]) => return Ok(None),
        ("size", [Bytes(bytes)]) => Int(bytes.len() as i64),
        ("size", [Value::Map(members)]) => Int(members.len() as i64),
        ("int", [value]) => Int(whole(value).and_then(|whole| whole.try_into().ok()).ok_or_else(unconvertible)?),
        ("uint", [value]) => Uint(whole(value).and_then(|whole| whole.try_into().ok()).ok_or_else(unconvertible)?),
        ("double", [Text(text)]) => Double(text.parse().map_err(|_| unconvertible())?),
        ("double", [same @ Double(_)]) | ("bool", [same @ Bool(_)]) | ("bytes", [same @ Bytes(_)]) => same.clone(),
        ("double", [value]) => Double(value.integer().ok_or_else(unconvertible)? as f64),
        ("bool", [Text(text)]) => match &**text {
            "1" | "t" | "true" | "True" | "TRUE" => Bool(true),
            "0" | "f" | "false" | "False" | "FALSE" => Bool(false),
            _ => return Err(unconvertible()),
        },
        ("string", [value]) => value.to_text()?.into(),
        ("bytes", [Text(text)]) => Bytes(text.as_bytes().into()),
        ("base64.encode", [Bytes(bytes)]) => BASE64_STANDARD.encode(bytes).into(),
        ("base64.decode", [Text(text)]) => Bytes(BASE64_STANDARD.decode(&**text).map_err(|_| unconvertible())?.into()),
        ("math.abs", [Int(integer)]) => Int(integer.checked_abs().ok_or("the result overflows")?),
        ("math.abs", [Double(double)]) => Double(double.abs()),
        ("math.ceil", [Double(double)]) => Double(double.ceil()),
        ("math.floor", [Double(double)]) => Double(double.floor()),
        ("math.round", [Double(double)]) => Double(double.round()),
        ("math.trunc", [Double(double)]) => Double(double.trunc()),
        ("math.greatest" | "math.least", _) => {
            let values = if let [List(items)] = arguments { items } else { arguments };
            collections::extreme(values, if name == "math.least" { Ordering::Less } else { Ordering::Greater })?
        }
        _ => return Ok(None),
    }))
}
