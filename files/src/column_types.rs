//! Which type would hold all cells of a column, and whether it could be a key.

use std::collections::HashSet;

use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

use crate::cells::{self, BACKSLASH_N};
use crate::records::{Cell, Quotes};
use crate::spelling::Evidence;
use crate::{DataFile, Reading, dates, numbers};

/// Whether each would hold a cell, or all cells so far.
#[derive(Clone, Copy)]
struct Fits {
    /// With a decimal point, and with a decimal comma.
    integer: [bool; 2],
    float: bool,
    boolean: bool,
    timestamp: bool,
    list: bool,
    map: bool,
    string: bool,
}

pub struct Column {
    pub name: String,
    /// Cells that are not empty.
    pub filled: usize,
    /// Of those, the ones that only a string would not take for no value.
    voids: usize,
    /// Of those again, the ones that not even a string would.
    nulls: usize,
    fits: Fits,
    /// A column of nothing but `(555)` or `12-` holds no amounts.
    has_plain_number: bool,
    currency: Option<String>,
    /// Cells that are numbers, and the line of the first other one.
    numbers: usize,
    first_other: Option<usize>,
    evidence: Evidence,
    /// Which reading of its numbers counts, and whether that is only the likelier one.
    decimal_mark: usize,
    is_mark_assumed: bool,
    /// `None` once two are the same.
    values: Option<HashSet<u64>>,
}

/// Programs that keep integers as floats write 5.0, while 5.00 is a price.
fn is_integer(json: &str) -> bool {
    json.strip_suffix(".0").unwrap_or(json).parse::<i64>().is_ok()
}

/// Postcodes and telephone numbers are text, and so is an id that is too long to be exact.
fn is_code(text: &str) -> bool {
    let from_its_digits = text.trim_start_matches(|letter: char| !letter.is_ascii_digit() && !".,".contains(letter));
    text.starts_with('+')
        || matches!(from_its_digits.as_bytes(), [b'0', b'0'..=b'9', ..])
        || (text.len() > 18 && text.bytes().all(|byte| byte.is_ascii_digit()) && text.parse::<i64>().is_err())
}

fn is_date(text: &str) -> bool {
    dates::readings(text.trim()).iter().any(Option::is_some)
}

impl Fits {
    const ALL: Fits =
        Fits { integer: [true; 2], float: true, boolean: true, timestamp: true, list: true, map: true, string: true };

    fn of_json(json: &str, text: &str) -> Fits {
        Fits {
            integer: [is_integer(json); 2],
            float: json.parse::<f64>().is_ok(),
            boolean: json.starts_with(['t', 'f']),
            timestamp: is_date(text),
            list: json.starts_with('['),
            map: json.starts_with('{'),
            string: json.starts_with('"'),
        }
    }

    fn of_text(text: &str, number: &numbers::Number) -> Fits {
        let is_json = |first| text.starts_with(first) && serde_json::from_str::<&RawValue>(text).is_ok();
        Fits {
            integer: number
                .readings
                .each_ref()
                .map(|json| json.as_deref().is_some_and(is_integer) && !number.is_percentage),
            float: number.is_readable(),
            boolean: cells::boolean(text).is_some(),
            timestamp: is_date(text),
            list: is_json('['),
            map: is_json('{'),
            string: true,
        }
    }

    fn and(self, other: Fits) -> Fits {
        Fits {
            integer: [0, 1].map(|at| self.integer[at] && other.integer[at]),
            float: self.float && other.float,
            boolean: self.boolean && other.boolean,
            timestamp: self.timestamp && other.timestamp,
            list: self.list && other.list,
            map: self.map && other.map,
            string: self.string && other.string,
        }
    }
}

impl Column {
    pub fn new(name: String) -> Column {
        Column {
            name,
            filled: 0,
            voids: 0,
            nulls: 0,
            fits: Fits::ALL,
            has_plain_number: false,
            currency: None,
            numbers: 0,
            first_other: None,
            evidence: Evidence::default(),
            decimal_mark: 0,
            is_mark_assumed: false,
            values: Some(HashSet::new()),
        }
    }

    /// Unless it `compares`, the cell is taken to differ from all others.
    pub fn note(&mut self, line: usize, cell: &Cell, reading: &Reading, compares: bool) {
        let (Cell::Text(text, _) | Cell::Json(text)) = *cell;
        // `1,200` and `1200` are one key.
        let mut same = None;
        match *cell {
            Cell::Text("", _) | Cell::Json("null") => return,
            Cell::Text(_, quotes)
                if quotes != Quotes::Telling && text == reading.null.as_deref().unwrap_or(BACKSLASH_N) =>
            {
                self.voids += 1;
                self.nulls += 1;
            }
            Cell::Text(..) if cells::is_nothing(text) => self.voids += 1,
            Cell::Text(..) => {
                let text = text.trim();
                let number = self.number(text, reading).unwrap_or_default();
                same = number.readings.iter().flatten().find(|json| is_integer(json)).cloned();
                self.evidence.note(&number.readings);
                self.has_plain_number |=
                    !number.is_accountants || number.currency.is_some() || text.contains(['.', ',']);
                self.narrow(line, Fits::of_text(text, &number));
            }
            Cell::Json(json) => {
                self.has_plain_number = true;
                self.narrow(line, Fits::of_json(json, &cell.text().unwrap_or_default()));
            }
        }
        self.filled += 1;
        let same = same.as_deref().unwrap_or(text);
        let same = if self.fits.float { numbers::whole(same).unwrap_or(same) } else { text };
        self.values.take_if(|values| compares && !values.insert(xxh3_64(same.as_bytes())));
    }

    /// Nothing, if making a number of it would lose what it says.
    fn number<'a>(&mut self, text: &'a str, reading: &Reading) -> Option<numbers::Number<'a>> {
        let number = Some(numbers::read(text)).filter(numbers::Number::is_readable)?;
        let is_foreign = number.currency.is_some_and(|own| self.currency.get_or_insert_with(|| own.into()) != own);
        let is_unsettled =
            (is_foreign && !reading.ignore_currency) || (number.is_percentage && reading.percent.is_none());
        (!is_code(text) && !is_unsettled).then_some(number)
    }

    fn narrow(&mut self, line: usize, fits: Fits) {
        self.fits = self.fits.and(fits);
        self.numbers += usize::from(fits.float);
        self.first_other = self.first_other.or((!fits.float).then_some(line));
    }

    /// If most cells are numbers, the line of the first that is not, such as a unit or a spreadsheet's error.
    pub fn odd_one_out(&self) -> Option<usize> {
        self.first_other.filter(|_| 2 * self.numbers > self.filled)
    }

    pub fn evidence(&self) -> Evidence {
        if self.fits.float { self.evidence } else { Evidence::default() }
    }

    /// As an import would, and failing that, as is likelier. `all` is the evidence of every column.
    pub fn choose_decimal_mark(&mut self, all: &[Evidence], file: &DataFile) {
        let known = file.reading.choice_for_numbers().or(self.evidence().or_of(all.iter().copied()).verdict());
        self.decimal_mark = known.unwrap_or(usize::from(file.has_semicolons()));
        self.is_mark_assumed = known.is_none() && self.fits.integer[0] != self.fits.integer[1];
    }

    /// What an import needs to read the column as this type.
    pub fn assumed_option(&self, reading: &Reading) -> Option<String> {
        if self.nulls > 0 && self.kind() == "string" && reading.null.is_none() {
            return Some(format!("--null '{BACKSLASH_N}'"));
        }
        let is_needed = self.is_mark_assumed && (self.kind() == "integer" || self.decimal_mark == 1);
        is_needed.then(|| format!("--decimal {}", [".", ","][self.decimal_mark]))
    }

    pub fn kind(&self) -> &'static str {
        let Fits { integer, float, boolean, timestamp, list, map, string } = self.fits;
        let by_preference = [
            ("string", self.filled == self.voids),
            ("integer", integer[self.decimal_mark] && self.has_plain_number),
            ("float", float && self.has_plain_number),
            ("boolean", boolean),
            ("timestamp", timestamp),
            ("list", list),
            ("map", map),
            ("string", string),
        ];
        by_preference.into_iter().find(|(_, fits)| *fits).map_or("any", |(kind, _)| kind)
    }

    pub fn is_unique(&self) -> bool {
        self.values.is_some()
    }

    pub fn is_complete(&self, rows: usize) -> bool {
        self.filled == rows && self.nulls == 0 && (self.voids == 0 || self.kind() == "string")
    }
}
