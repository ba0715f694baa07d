//! One cell, as a field's JSON.

use std::borrow::Cow;

use podtable_model::{Field, FieldType, excerpt};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::reading::Percent;
use crate::records::{Cell, Quotes};
use crate::spelling::{Readings, Spelling};
use crate::{Reading, dates, formulas, numbers};

/// PostgreSQL's and MySQL's mark for no value.
pub const BACKSLASH_N: &str = "\\N";
const NOTHING: [&str; 7] = ["", "null", "none", "na", "n/a", "#n/a", BACKSLASH_N];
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

/// Whether any text could be meant as it stands.
pub fn takes_text(kind: FieldType) -> bool {
    matches!(kind, FieldType::String | FieldType::Bytes | FieldType::Sketch | FieldType::Any)
}

/// What has been made of a cell without being asked, and might have been meant otherwise.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub enum Assumption {
    ApostropheGuards,
    QuotesSayNothing,
    EmptyIsText,
    CurrencyIsUnderstood,
    ZoneIsUtc,
}

impl Assumption {
    pub fn note(self, first_line: usize) -> String {
        match self {
            Assumption::ApostropheGuards => format!(
                "An apostrophe in front of a cell is taken off where an export would have put it, first on line {first_line}; \
                 --keep-apostrophes keeps it."
            ),
            Assumption::QuotesSayNothing => format!(
                "Every cell is quoted, so \"\" is read as no value, first on line {first_line}; --null '' makes it the empty string."
            ),
            Assumption::EmptyIsText => format!(
                "The file has \\N for no value, so an empty cell is read as the empty string, first on line {first_line}."
            ),
            Assumption::CurrencyIsUnderstood => {
                format!("The sign of a currency is left out, first on line {first_line}.")
            }
            Assumption::ZoneIsUtc => "Times without a zone are read as UTC; --time-zone gives another.".into(),
        }
    }
}

/// A field, and how the file spells its values.
pub struct Column<'a> {
    pub field: &'a Field,
    pub spelling: &'a Spelling,
    pub reading: &'a Reading,
    pub assume: &'a dyn Fn(Assumption),
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

fn is_rfc_3339(text: &str) -> bool {
    text.get(10..11) == Some("T")
        && text.get(16..17) == Some(":")
        && (text.ends_with('Z') || text.as_bytes()[text.len() - 3] == b':')
        && podtable_model::store_time(text).is_some()
}

impl Column<'_> {
    /// `None` leaves the field out.
    pub fn json<'a>(&self, cell: &Cell<'a>) -> Result<Option<Cow<'a, str>>, String> {
        use FieldType::*;
        let field = self.field;
        let (text, quotes): (Cow<str>, _) = match (cell, field.kind) {
            (Cell::Json(json), Integer | Float | Boolean | Timestamp) if json.starts_with('"') => {
                (cell.text().unwrap_or((*json).into()), Quotes::Telling)
            }
            (Cell::Json(json), Timestamp) if json.parse::<f64>().is_ok() => ((*json).into(), Quotes::None),
            (Cell::Json(json), Integer) => return Ok(Some(numbers::whole(json).unwrap_or(json).into())),
            (Cell::Json(json), _) => return Ok(Some((*json).into())),
            (Cell::Text(text, quotes), _) => ((*text).into(), *quotes),
        };
        if self.is_no_value(&text, quotes)? {
            return Ok(match (field.optional, &field.default) {
                (true, Some(_)) => Some("null".into()),
                (false, None) if text.is_empty() && matches!(field.kind, String | Bytes) => Some("\"\"".into()),
                _ => None,
            });
        }
        let trimmed = text.trim();
        let json = match field.kind {
            String | Bytes | Sketch => Some(self.text(&text)),
            Boolean => boolean(trimmed).map(|value| value.to_string()),
            Integer => self.number(trimmed)?.and_then(|number| numbers::whole(&number).map(str::to_owned)),
            Float => self.number(trimmed)?,
            Timestamp if is_rfc_3339(trimmed) => Some(quoted(trimmed)),
            Timestamp => self.timestamp(trimmed)?.map(|time| quoted(&time)),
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

    fn open_question(&self, text: &str, question: &str) -> String {
        format!("{:?} in {:?} {question}", excerpt(text, 60), self.field.name)
    }

    fn is_no_value(&self, text: &str, quotes: Quotes) -> Result<bool, String> {
        let null = self.reading.null.as_deref();
        if !takes_text(self.field.kind) {
            return Ok(is_nothing(text) || null == Some(text));
        }
        let can_be_empty = matches!(self.field.kind, FieldType::String | FieldType::Bytes);
        match (null, quotes) {
            _ if text.is_empty() && !can_be_empty => Ok(true),
            (_, Quotes::Telling) | (Some(""), Quotes::Everywhere) => Ok(false),
            (Some(null), _) => Ok(text == null),
            (None, _) if self.spelling.marks_null => {
                if text.is_empty() {
                    (self.assume)(Assumption::EmptyIsText);
                }
                Ok(text == BACKSLASH_N)
            }
            (None, _) if text == BACKSLASH_N => Err(self.open_question(
                text,
                "could be no value, as PostgreSQL writes it; give --null '\\N' if it is, or --null '' if it is text",
            )),
            (None, _) => {
                if text.is_empty()
                    && quotes == Quotes::Everywhere
                    && (self.field.optional || self.field.default.is_some())
                {
                    (self.assume)(Assumption::QuotesSayNothing);
                }
                Ok(text.is_empty())
            }
        }
    }

    fn text(&self, text: &str) -> String {
        let meant = if self.reading.keep_apostrophes { text } else { formulas::unguarded(text) };
        if meant.len() < text.len() {
            (self.assume)(Assumption::ApostropheGuards);
        }
        let allowed = &self.field.one_of;
        if allowed.is_empty() || allowed.contains(&meant.into()) {
            return quoted(meant);
        }
        let alike = allowed.iter().filter(|it| it.as_str().is_some_and(|it| it.eq_ignore_ascii_case(text.trim())));
        itertools::Itertools::exactly_one(alike).map_or_else(|_| quoted(text), Value::to_string)
    }

    fn chosen(&self, text: &str, mut readings: Readings<String>, options: &str) -> Result<Option<String>, String> {
        let is_trusted = |with_a_point: &str| self.spelling.trusts_points && with_a_point == text;
        match (self.spelling.choice, &readings) {
            (Some(choice), _) => Ok(readings[choice].take()),
            (None, [Some(one), Some(other)]) if one != other && !is_trusted(one) => {
                Err(self.open_question(text, &format!("could be {one} or {other}; give {options}")))
            }
            (None, [one, other]) => Ok(one.clone().or(other.clone())),
        }
    }

    fn number(&self, text: &str) -> Result<Option<String>, String> {
        let number = numbers::read(text);
        let Some(json) = self.chosen(text, number.readings, "--decimal . or --decimal ,")? else { return Ok(None) };
        if let (Some(currency), false) = (number.currency, self.reading.ignore_currency) {
            if let Some(first) = self.spelling.currency.as_ref().filter(|first| *first != currency) {
                let question = format!(
                    "is not in {first}, as others are; give --ignore-currency to take the numbers as they stand"
                );
                return Err(self.open_question(text, &question));
            }
            (self.assume)(Assumption::CurrencyIsUnderstood);
        }
        match (number.is_percentage, self.reading.percent) {
            (false, _) | (true, Some(Percent::Number)) => Ok(Some(json)),
            (true, Some(Percent::Fraction)) => Ok(Some(numbers::hundredth(&json))),
            (true, None) => {
                let fraction = numbers::hundredth(&json);
                let question = format!("could be {fraction} or {json}; give --percent fraction or --percent number");
                Err(self.open_question(text, &question))
            }
        }
    }

    fn timestamp(&self, text: &str) -> Result<Option<String>, String> {
        let number = numbers::read(text);
        let readings = match (number.is_readable(), self.reading.date_numbers) {
            (false, _) => dates::readings(text),
            (true, None) => {
                let question = "is a number; give --date-numbers with excel, excel-1904, unix, unix-ms or yyyymmdd";
                return Err(self.open_question(text, question));
            }
            (true, Some(meaning)) => {
                let spelling =
                    Spelling { choice: self.reading.choice_for_numbers(), trusts_points: true, ..Spelling::default() };
                let json = Column { spelling: &spelling, ..*self }.number(text)?;
                [json.and_then(|json| meaning.read(json.parse().ok()?)); 2]
            }
        };
        let zone = self.reading.time_zone.clone().unwrap_or_default();
        let mut placed: Readings<String> = Default::default();
        for (at, time) in readings.into_iter().enumerate() {
            let Some(time) = time.filter(|_| self.spelling.choice.is_none_or(|choice| choice == at)) else { continue };
            if time.offset.is_none() && self.reading.time_zone.is_none() {
                (self.assume)(Assumption::ZoneIsUtc);
            }
            placed[at] =
                Some(time.in_zone(&zone, self.reading.clock_change).map_err(|why| self.open_question(text, why))?);
        }
        self.chosen(text, placed, "--date-order mdy or dmy")
    }
}
