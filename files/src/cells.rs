//! One cell, as a field's JSON.

use std::borrow::Cow;

use jiff::tz::Offset;
use podtable_model::{Field, FieldType, excerpt};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::records::Cell;
use crate::{dates, formulas, numbers};

const NOTHING: [&str; 7] = ["", "null", "none", "na", "n/a", "#n/a", "\\n"];
const TRUE: [&str; 13] = ["true", "t", "yes", "y", "1", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"];
const FALSE: [&str; 11] = ["false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso"];

fn is_among(words: &[&str], text: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

pub fn is_nothing(text: &str) -> bool {
    is_among(&NOTHING, text.trim())
}

pub fn boolean(text: &str) -> Option<bool> {
    is_among(&TRUE, text).then_some(true).or(is_among(&FALSE, text).then_some(false))
}

/// Which of two spellings the cells that allow only one have had.
#[derive(Clone, Copy, Default)]
pub struct Evidence([bool; 2]);

impl Evidence {
    pub fn note(&mut self, [one, other]: &[Option<String>; 2]) {
        self.0[0] |= one.is_some() && other.is_none();
        self.0[1] |= one.is_none() && other.is_some();
    }

    pub fn and(self, other: Evidence) -> Evidence {
        Evidence([0, 1].map(|at| self.0[at] || other.0[at]))
    }

    pub fn is_empty(self) -> bool {
        self.0 == [false; 2]
    }

    pub fn verdict(self) -> Option<usize> {
        (self.0[0] != self.0[1]).then_some(usize::from(self.0[1]))
    }
}

/// How a column's numbers or dates are read.
#[derive(Clone, Copy)]
pub struct Spelling {
    /// Which of the two readings counts, if that is known.
    pub choice: Option<usize>,
    /// Without a choice, whether 1.234 may be taken as JSON would.
    pub trusts_points: bool,
    pub zone: Offset,
}

/// Also whether a time has been put in `zone`.
pub fn readings(kind: FieldType, text: &str, zone: Offset) -> ([Option<String>; 2], bool) {
    match kind {
        FieldType::Timestamp => dates::readings(text, zone),
        _ => (numbers::readings(text), false),
    }
}

fn chosen(field: &Field, text: &str, spelling: Spelling) -> Result<Option<String>, String> {
    let (mut readings, _) = readings(field.kind, text, spelling.zone);
    match (spelling.choice, &readings) {
        (Some(choice), _) => Ok(readings[choice].take()),
        (None, [Some(one), Some(other)]) if one != other && !(spelling.trusts_points && one == text) => {
            let options = if field.kind == FieldType::Timestamp {
                "--date-order mdy or dmy"
            } else {
                "--decimal . or --decimal ,"
            };
            Err(format!("{text:?} in {:?} could be {one} or {other}; give {options}", field.name))
        }
        (None, [one, other]) => Ok(one.clone().or(other.clone())),
    }
}

fn is_rfc_3339(text: &str) -> bool {
    text.get(10..11) == Some("T")
        && text.get(16..17) == Some(":")
        && (text.ends_with('Z') || text.as_bytes()[text.len() - 3] == b':')
        && podtable_model::store_time(text).is_some()
}

/// `None` leaves the field out.
pub fn json<'a>(field: &Field, cell: &Cell<'a>, spelling: Spelling) -> Result<Option<Cow<'a, str>>, String> {
    use FieldType::*;
    let quoted = |text: &str| Value::from(text).to_string();
    let text = match (cell, field.kind) {
        (Cell::Json(json), Integer | Float | Boolean | Timestamp) if json.starts_with('"') => {
            cell.text().unwrap_or((*json).into())
        }
        (Cell::Json(json), Integer) => return Ok(Some(numbers::whole(json).unwrap_or(json).into())),
        (Cell::Json(json), _) => return Ok(Some((*json).into())),
        (Cell::Text(text), _) => (*text).into(),
    };
    let trimmed = text.trim();
    let is_text = matches!(field.kind, String | Bytes | Sketch);
    if text.is_empty() || (!is_text && field.kind != Any && is_nothing(&text)) {
        return Ok(match (field.optional, &field.default) {
            (true, Some(_)) => Some("null".into()),
            (false, None) if matches!(field.kind, String | Bytes) => Some("\"\"".into()),
            _ => None,
        });
    }
    let json = match field.kind {
        String if !field.one_of.is_empty() && !field.one_of.contains(&formulas::unguarded(&text).into()) => {
            let alike = field
                .one_of
                .iter()
                .filter(|allowed| allowed.as_str().is_some_and(|allowed| allowed.eq_ignore_ascii_case(trimmed)));
            Some(itertools::Itertools::exactly_one(alike).map_or_else(|_| quoted(&text), Value::to_string))
        }
        String | Bytes | Sketch => Some(quoted(formulas::unguarded(&text))),
        Boolean => boolean(trimmed).map(|value| value.to_string()),
        Integer => chosen(field, trimmed, spelling)?.and_then(|number| numbers::whole(&number).map(str::to_owned)),
        Float => chosen(field, trimmed, spelling)?,
        Timestamp if is_rfc_3339(trimmed) => Some(quoted(trimmed)),
        Timestamp => chosen(field, trimmed, spelling)?.map(|time| quoted(&time)),
        List | Map | Any => serde_json::from_str::<&RawValue>(trimmed)
            .ok()
            .map(|json| json.get().to_owned())
            .or((field.kind == Any).then(|| quoted(&text))),
    };
    let expected = match field.kind {
        Timestamp => "a date with a four-digit year, such as 2026-03-31 14:00",
        List => "a list in JSON",
        Map => "a map in JSON",
        kind => kind.described(),
    };
    json.map(|json| Some(json.into()))
        .ok_or_else(|| format!("expected {:?} to be {expected}, got {:?}", field.name, excerpt(&text, 60)))
}
