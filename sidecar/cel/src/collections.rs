//! Functions on lists.

use std::cmp::Ordering;

use crate::Value::{Bool, Int, List, String as Text};
use crate::evaluation::Meter;
use crate::functions::Answer;
use crate::{Trouble, Value, operators};

pub const NAMES: &str =
    "size join indexOf lastIndexOf isSorted sum min max slice distinct flatten sort reverse first last";

fn compare(a: &Value, b: &Value) -> Result<Ordering, Trouble> {
    a.compare(b).ok_or_else(|| Trouble::unfit("comparing", [a, b]))
}

fn items_of(value: &Value) -> &[Value] {
    if let List(items) = value { items } else { std::slice::from_ref(value) }
}

pub fn extreme(values: &[Value], wanted: Ordering) -> Result<Value, Trouble> {
    let first = values.first().ok_or_else(|| Trouble::Missing("the list is empty".into()))?;
    values.iter().try_fold(first, |best, next| Ok(if compare(next, best)? == wanted { next } else { best })).cloned()
}

pub fn call(name: &str, items: &[Value], rest: &[Value], meter: &mut Meter) -> Answer {
    let position = |found: Option<usize>| Int(found.map_or(-1, |at| at as i64));
    let orders = || items.windows(2).map(|pair| compare(&pair[0], &pair[1])).collect::<Result<Vec<_>, _>>();
    Ok(Some(match (name, rest) {
        ("size", []) => position(Some(items.len())),
        ("indexOf", [wanted]) => position(items.iter().position(|item| item == wanted)),
        ("lastIndexOf", [wanted]) => position(items.iter().rposition(|item| item == wanted)),
        ("first", []) => items.first().cloned().unwrap_or(Value::Null),
        ("last", []) => items.last().cloned().unwrap_or(Value::Null),
        ("min", []) => extreme(items, Ordering::Less)?,
        ("max", []) => extreme(items, Ordering::Greater)?,
        ("reverse", []) => items.iter().rev().cloned().collect(),
        ("isSorted", []) => Bool(orders()?.into_iter().all(Ordering::is_le)),
        ("sort", []) => {
            // If each item can be compared with the next, all can with each other.
            orders()?;
            let mut sorted = items.to_vec();
            sorted.sort_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
            List(sorted.into())
        }
        ("sum", []) => match items {
            [] => Int(0),
            [Text(_) | List(_) | Value::Bytes(_), ..] => return Ok(None),
            [first, others @ ..] => {
                others.iter().try_fold(first.clone(), |sum, next| operators::binary("+", &sum, next))?
            }
        },
        ("slice", [Int(start), Int(end)]) => {
            let range = usize::try_from(*start).ok().zip(usize::try_from(*end).ok());
            List(range.and_then(|(start, end)| items.get(start..end)).ok_or("the slice is outside the list")?.into())
        }
        ("flatten", []) => items.iter().flat_map(items_of).cloned().collect(),
        ("distinct", []) => {
            meter.charge(items.len().saturating_mul(items.iter().map(Value::weight).sum()) / 2)?;
            items
                .iter()
                .enumerate()
                .filter(|(at, item)| !items[..*at].contains(item))
                .map(|(_, item)| item.clone())
                .collect()
        }
        ("join", [] | [Text(_)]) => {
            let separator = rest.first().map_or(Ok(String::new()), Value::to_text)?;
            meter.charge(items.len().saturating_mul(separator.len()) / 16)?;
            let text = |item: &Value| {
                if let Text(text) = item { Ok(text.clone()) } else { Err(Trouble::unfit("join", [item])) }
            };
            items.iter().map(text).collect::<Result<Vec<_>, _>>()?.join(&separator).into()
        }
        _ => return Ok(None),
    }))
}
