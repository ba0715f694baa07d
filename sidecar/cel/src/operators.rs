//! Arithmetic, comparison and indexing.

use std::cmp::Ordering;

use crate::Value::{Bool, Bytes, Double, Duration, Int, List, Map, Null, Spelt, Timestamp, Uint};
use crate::{Trouble, Value, calendar};

pub fn binary(operator: &str, a: &Value, b: &Value) -> Result<Value, Trouble> {
    let unfit = || Trouble::unfit(operator, [a, b]);
    let order = |holds: fn(Ordering) -> bool| a.compare(b).map(holds).map(Bool).ok_or_else(unfit);
    Ok(match (operator, a, b) {
        ("==", ..) => Bool(a == b),
        ("!=", ..) => Bool(a != b),
        ("<", ..) => order(Ordering::is_lt)?,
        ("<=", ..) => order(Ordering::is_le)?,
        (">", ..) => order(Ordering::is_gt)?,
        (">=", ..) => order(Ordering::is_ge)?,
        ("in", _, List(items)) => Bool(items.contains(a)),
        ("in", _, Map(_)) => Bool(index(b, a).is_ok()),
        ("in", ..) => return Err(unfit()),
        (_, Spelt(a, _), _) => binary(operator, &Double(*a), b)?,
        (_, _, Spelt(b, _)) => binary(operator, a, &Double(*b))?,
        (_, Int(a), Int(b)) => Int(whole(operator, (*a).into(), (*b).into())?),
        (_, Uint(a), Uint(b)) => Uint(whole(operator, (*a).into(), (*b).into())?),
        ("+", Double(a), Double(b)) => Double(a + b),
        ("-", Double(a), Double(b)) => Double(a - b),
        ("*", Double(a), Double(b)) => Double(a * b),
        ("/", Double(a), Double(b)) => Double(a / b),
        ("+", Value::String(a), Value::String(b)) => format!("{a}{b}").into(),
        ("+", Bytes(a), Bytes(b)) => Bytes([&a[..], b].concat().into()),
        ("+", List(a), List(b)) => List([&a[..], b].concat().into()),
        ("+" | "-", Timestamp(a), Duration(b)) | ("+", Duration(a), Timestamp(b)) => {
            calendar::timestamp(whole(operator, *a, *b)?)?
        }
        ("+" | "-", Duration(a), Duration(b)) | ("-", Timestamp(a), Timestamp(b)) => {
            calendar::duration(whole(operator, *a, *b)?)?
        }
        _ => return Err(unfit()),
    })
}

fn whole<T: TryFrom<i128>>(operator: &str, a: i128, b: i128) -> Result<T, Trouble> {
    let result = match operator {
        "+" => a.checked_add(b),
        "-" => a.checked_sub(b),
        "*" => a.checked_mul(b),
        _ if b == 0 => return Err("division by zero".into()),
        "/" => a.checked_div(b),
        _ => a.checked_rem(b),
    };
    result.and_then(|result| result.try_into().ok()).ok_or_else(|| "the result overflows".into())
}

/// Null passes, since it stands for a value that is missing rather than wrong.
pub fn check_indexable(container: &Value, key: &Value) -> Result<(), Trouble> {
    match (container, key) {
        (Null | Map(_), _) | (List(_), Int(_) | Uint(_) | Null) => Ok(()),
        _ => {
            let key = crate::excerpt(&key.to_json().unwrap_or_default(), 80);
            Err(Trouble::Wrong(format!("a value of type {} cannot be indexed by {key}", container.type_name())))
        }
    }
}

pub fn index(container: &Value, key: &Value) -> Result<Value, Trouble> {
    let found = match (container, key.integer()) {
        (List(items), Some(at)) => usize::try_from(at).ok().and_then(|at| items.get(at)),
        (Map(members), _) => members.iter().rfind(|(name, _)| name == key).map(|(_, value)| value),
        _ => None,
    };
    found.cloned().ok_or_else(|| {
        let kind = container.type_name();
        let key = key.to_json().unwrap_or_default();
        Trouble::Missing(format!("the {kind} has nothing at {}", crate::excerpt(&key, 80)))
    })
}

/// `parts` are keys and values in turn.
pub fn map(parts: &[Value]) -> Result<Value, Trouble> {
    let members: Vec<(Value, Value)> = parts.as_chunks().0.iter().cloned().map(|[key, value]| (key, value)).collect();
    for (at, (key, _)) in members.iter().enumerate() {
        if !matches!(key, Bool(_) | Int(_) | Uint(_) | Value::String(_)) {
            return Err(Trouble::unfit("a map's key", [key]));
        }
        if members[..at].iter().any(|(earlier, _)| earlier == key) {
            return Err("the map has a key twice".into());
        }
    }
    Ok(Map(members.into()))
}
