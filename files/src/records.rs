//! A file of any format, as records of named cells.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use podtable_model::{Fields, parse_json};

use crate::header::{self, DELIMITERS, Header};
use crate::{Reading, delimited, objects, text, totals};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Format {
    /// One object on each line.
    Jsonl,
    /// One array of objects.
    Json,
    Csv,
    Tsv,
}

impl Format {
    pub fn of(path: &Path) -> Option<Format> {
        Format::from_str(path.extension()?.to_str()?, true).ok()
    }

    /// What a saved file begins with. Without it, Excel takes UTF-8 for the local code page.
    pub fn byte_order_mark(self) -> &'static str {
        if matches!(self, Format::Csv | Format::Tsv) { "\u{feff}" } else { "" }
    }
}

/// What a cell's quotes say of it.
#[derive(Clone, Copy, PartialEq)]
pub enum Quotes {
    None,
    /// Its writer leaves other cells bare, so this one is text, even if it is empty.
    Telling,
    /// Its writer quotes every cell.
    Everywhere,
}

pub enum Cell<'a> {
    Text(&'a str, Quotes),
    Json(&'a str),
}

impl Cell<'_> {
    /// `None` for JSON that is no string.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        match self {
            Cell::Text(text, _) => Some((*text).into()),
            Cell::Json(json) => {
                json.starts_with('"').then(|| serde_json::from_str::<String>(json).ok().map(Cow::Owned))?
            }
        }
    }
}

pub type Record<'a> = Vec<(Cow<'a, str>, Cell<'a>)>;

pub struct DataFile {
    pub(crate) file: File,
    pub(crate) reading: Reading,
    is_json: bool,
    pub(crate) header: Option<Header>,
    /// The records from this line on are left out.
    end: usize,
    quotes_every_cell: bool,
    /// What has been assumed, for the user to see.
    pub notes: Vec<String>,
}

impl DataFile {
    /// `-` is standard input.
    pub fn open(path: &Path, reading: Reading) -> Result<DataFile> {
        let (file, guess) = text::open(path, reading.encoding.as_deref())?;
        text::refuse_binary(&file, guess.is_some(), reading.delimiter)?;
        let first = text::from_start(&file)?.bytes().map_while(Result::ok).find(|byte| !byte.is_ascii_whitespace());
        let reading = Reading { format: reading.format.or(Format::of(path)), ..reading };
        let is_json = match reading.format {
            Some(format) => matches!(format, Format::Json | Format::Jsonl),
            None => matches!(first, Some(b'{' | b'[')),
        };
        // JSON Lines has no other way to say that there are no rows.
        ensure!(first.is_some() || reading.format == Some(Format::Jsonl), "the file is empty");
        let notes =
            guess.map(|name| format!("The file is not UTF-8, and is read as {name}; --encoding names another."));
        Ok(DataFile {
            file,
            reading,
            is_json,
            header: None,
            end: usize::MAX,
            quotes_every_cell: false,
            notes: notes.into_iter().collect(),
        })
    }

    fn input(&self) -> Result<impl BufRead> {
        text::from_start(&self.file)
    }

    /// As files have where the comma is the decimal mark.
    pub(crate) fn has_semicolons(&self) -> bool {
        self.header.as_ref().is_some_and(|header| header.delimiter == b';')
    }

    /// Finds where the rows begin and end. `is_known` says which names a header may have.
    pub(crate) fn survey(&mut self, is_known: impl Fn(&str) -> bool) -> Result<()> {
        if !self.is_json {
            let header = self.find_header(is_known)?;
            self.quotes_every_cell = header.is_quoted && !self.has_a_bare_cell(&header)?;
            self.header = Some(header);
        }
        match self.reading.skip_last {
            Some(count) => self.skip_last(count.into()),
            None if self.is_json => Ok(()),
            None => self.look_for_totals(),
        }
    }

    fn find_header(&mut self, is_known: impl Fn(&str) -> bool) -> Result<Header> {
        ensure!(self.reading.delimiter.is_none_or(|given| given.is_ascii()), "--delimiter must be an ASCII character");
        let declared = header::declared_delimiter(self.input()?)?;
        let given = self.reading.delimiter.map(|given| given as u8).or(declared);
        let is_tsv = given.is_none() && self.reading.format == Some(Format::Tsv);
        let find =
            |delimiters: &[u8]| header::find(|| self.input(), delimiters, &is_known)?.context("the file is empty");
        let is_unsplit = |header: &Header| header.missed_delimiter().filter(|_| !is_known(&header.names[0]));
        let mut header = match given.or(is_tsv.then_some(b'\t')) {
            Some(only) => find(&[only])?,
            None => find(&DELIMITERS)?,
        };
        if is_tsv && is_unsplit(&header).is_some() {
            header = find(&DELIMITERS)?;
            self.notes.push(format!("The cells are parted by {:?}, not by tabs.", char::from(header.delimiter)));
        }
        if let (Some(missed), None) = (is_unsplit(&header), self.reading.delimiter) {
            bail!(
                "line {}: the header is one name with {missed:?} in it; give --delimiter {missed:?} if that parts the cells, or \
                 --delimiter {:?} if there is one column",
                header.line,
                char::from(header.delimiter)
            );
        }
        if header.line > 1 + usize::from(declared.is_some()) {
            self.notes.push(format!("The header is on line {}; what stands above it is left out.", header.line));
        }
        Ok(header)
    }

    fn has_a_bare_cell(&self, header: &Header) -> Result<bool> {
        let mut is_found = false;
        delimited::read(self.input()?, header.delimiter, |record| {
            is_found = record.line > header.line && record.is_quoted.iter().take(header.names.len()).any(|is| !is);
            Ok(!is_found)
        })?;
        Ok(is_found)
    }

    fn skip_last(&mut self, count: usize) -> Result<()> {
        let mut last_lines = VecDeque::new();
        self.read(|line, _| {
            last_lines.push_front(line);
            last_lines.truncate(count + 1);
            Ok(())
        })?;
        // Rows of JSON can share a line.
        let kept = if last_lines.len() > count { last_lines.pop_back() } else { None };
        self.end = last_lines.pop_back().unwrap_or(usize::MAX);
        ensure!(kept != Some(self.end), "line {}: --skip-last cannot leave out a part of a line", self.end);
        Ok(())
    }

    fn look_for_totals(&mut self) -> Result<()> {
        let Some(totals::Totals { line, rows_to_the_end, is_certain }) = totals::find(self)? else { return Ok(()) };
        let remedy = format!("--skip-last {rows_to_the_end}");
        ensure!(
            !is_certain,
            "line {line}: this is a row of totals; give {remedy} to end above it, or --skip-last 0 if it is a row like the others"
        );
        self.notes.push(format!("Line {line} is read as a row. If it has totals, {remedy} ends above it."));
        Ok(())
    }

    /// `take` gets each record's line, and the record or what is wrong with it.
    pub(crate) fn read(&self, mut take: impl FnMut(usize, Result<Record, String>) -> Result<()>) -> Result<()> {
        let Some(header) = &self.header else {
            return objects::read(self.input()?, |line, json| {
                // The parser counts lines from the row's own first.
                let fields = parse_json::<Fields>("the row", json)
                    .map_err(|error| error.detail.replace(" at line 1 column ", " at column "));
                let record =
                    fields.map(|fields| fields.0.into_iter().map(|(name, json)| (name, Cell::Json(json.get()))));
                if line < self.end { take(line, record.map(Iterator::collect)) } else { Ok(()) }
            });
        };
        delimited::read(self.input()?, header.delimiter, |record| {
            if (header.line + 1..self.end).contains(&record.line) {
                take(record.line, self.named(header, &record))?;
            }
            Ok(record.line < self.end)
        })
    }

    fn named<'a>(&self, header: &'a Header, record: &delimited::Record<'a>) -> Result<Record<'a>, String> {
        let delimited::Record { cells, is_quoted, are_quotes_sound, .. } = *record;
        let names = &header.names;
        // `a, b, c` has spaces that belong to no cell.
        let is_padded = names.len() > 1 && names[1..].iter().all(|name| name.starts_with(' '));
        let name = |at: usize| names.get(at).map(|name| name.trim()).filter(|name| !name.is_empty());
        if !are_quotes_sound {
            return Err("text follows a closing quote; a quote within a cell must be doubled".into());
        }
        if is_padded && cells.iter().any(|cell| cell.starts_with(' ') && cell.trim_start().starts_with('"')) {
            return Err("a space stands before an opening quote".into());
        }
        let stray = (0..cells.len()).find(|at| name(*at).is_none() && !cells[*at].trim().is_empty());
        if let (Some(at), false) = (stray, self.reading.ignore_extra_columns) {
            return Err(format!(
                "cell {} has no name in the header; if no quote is missing, --ignore-extra-columns leaves it out",
                at + 1
            ));
        }
        let cell = |at: usize| {
            let quotes = match (is_quoted[at], self.quotes_every_cell) {
                (false, _) => Quotes::None,
                (true, false) => Quotes::Telling,
                (true, true) => Quotes::Everywhere,
            };
            Some((name(at)?.into(), Cell::Text(if is_padded { cells[at].trim() } else { cells[at] }, quotes)))
        };
        Ok((0..cells.len()).filter_map(cell).collect())
    }
}

/// What is left of a name without its case, spaces and punctuation.
pub fn plain_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
