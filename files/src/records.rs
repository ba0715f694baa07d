//! A file of any format, as records of named cells.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use podtable_model::{Fields, parse_json};

use crate::dates::DateOrder;
use crate::delimited::{self, Header};
use crate::{objects, text};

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

/// Each is found out from the file if it is left out.
#[derive(Args, Clone, Default)]
pub struct Reading {
    /// The file's format.
    #[arg(long, value_enum)]
    pub format: Option<Format>,
    /// Such as windows-1252, for a file that is not Unicode.
    #[arg(long)]
    pub encoding: Option<String>,
    /// What parts the cells.
    #[arg(long, value_name = "CHARACTER")]
    pub delimiter: Option<char>,
    /// The decimal mark, which decides what 1,234 and 1.234 are.
    #[arg(long, value_name = "MARK", value_parser = |text: &str| if text == "." || text == "," { Ok(text == ",") } else { Err("expected . or ,") })]
    pub decimal: Option<bool>,
    /// Decides what 01/02/2026 is.
    #[arg(long, value_enum)]
    pub date_order: Option<DateOrder>,
    /// Such as +01:00, for times that have none; UTC if left out.
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true, value_parser = crate::dates::offset)]
    pub time_zone: Option<jiff::tz::Offset>,
}

pub enum Cell<'a> {
    Text(&'a str),
    Json(&'a str),
}

impl Cell<'_> {
    /// `None` for JSON that is no string.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        match self {
            Cell::Text(text) => Some((*text).into()),
            Cell::Json(json) => {
                json.starts_with('"').then(|| serde_json::from_str::<String>(json).ok().map(Cow::Owned))?
            }
        }
    }
}

pub type Record<'a> = Vec<(Cow<'a, str>, Cell<'a>)>;

pub struct DataFile {
    file: File,
    pub(crate) reading: Reading,
    is_json: bool,
    pub(crate) header: Option<Header>,
    /// What has been assumed, for the user to see.
    pub notes: Vec<String>,
}

impl DataFile {
    /// `-` is standard input.
    pub fn open(path: &Path, reading: Reading) -> Result<DataFile> {
        let (file, guess) = text::open(path, reading.encoding.as_deref())?;
        let first = text::from_start(&file)?.bytes().take(4_096).flatten().find(|byte| !byte.is_ascii_whitespace());
        let reading = Reading { format: reading.format.or(Format::of(path)), ..reading };
        let is_json = match reading.format {
            Some(format) => matches!(format, Format::Json | Format::Jsonl),
            None => matches!(first, Some(b'{' | b'[')),
        };
        let notes =
            guess.map(|name| format!("The file is not UTF-8, and is read as {name}; --encoding names another."));
        Ok(DataFile { file, reading, is_json, header: None, notes: notes.into_iter().collect() })
    }

    fn input(&self) -> Result<impl BufRead> {
        text::from_start(&self.file)
    }

    pub(crate) fn find_header(&mut self, is_known: impl Fn(&str) -> bool) -> Result<()> {
        ensure!(self.reading.delimiter.is_none_or(|given| given.is_ascii()), "--delimiter must be an ASCII character");
        if !self.is_json {
            let given = self
                .reading
                .delimiter
                .map(|given| given as u8)
                .or((self.reading.format == Some(Format::Tsv)).then_some(b'\t'));
            let header = delimited::header(|| self.input(), given, is_known)?.context("the file is empty")?;
            self.notes.extend(
                (header.line > 1)
                    .then(|| format!("The header is on line {}; what stands above it is left out.", header.line)),
            );
            self.header = Some(header);
        }
        Ok(())
    }

    /// `take` gets each record's line, and the record or what is wrong with it.
    pub(crate) fn read(&self, mut take: impl FnMut(usize, Result<Record, String>) -> Result<()>) -> Result<()> {
        let Some(Header { delimiter, line: header_line, names }) = &self.header else {
            return objects::read(self.input()?, |line, json| {
                let fields = parse_json::<Fields>("the row", json).map_err(|error| error.detail);
                take(
                    line,
                    fields.map(|fields| {
                        fields.0.into_iter().map(|(name, json)| (name, Cell::Json(json.get()))).collect()
                    }),
                )
            });
        };
        // `a, b, c` has spaces that belong to no cell.
        let is_padded = names.len() > 1 && names[1..].iter().all(|name| name.starts_with(' '));
        delimited::read(self.input()?, *delimiter, |line, cells, is_sound| {
            let name = |at: usize| names.get(at).map(|name| name.trim()).filter(|name| !name.is_empty());
            let stray = (0..cells.len()).find(|at| name(*at).is_none() && !cells[*at].trim().is_empty());
            let cell =
                |at: usize| Some((name(at)?.into(), Cell::Text(if is_padded { cells[at].trim() } else { cells[at] })));
            match stray {
                _ if line <= *header_line => Ok(()),
                _ if !is_sound => {
                    take(line, Err("text follows a closing quote; a quote within a cell must be doubled".into()))
                }
                _ if is_padded
                    && cells.iter().any(|cell| cell.starts_with(' ') && cell.trim_start().starts_with('"')) =>
                {
                    take(line, Err("a space stands before an opening quote".into()))
                }
                Some(at) => take(line, Err(format!("cell {} has no name in the header; is a quote missing?", at + 1))),
                None => take(line, Ok((0..cells.len()).filter_map(cell).collect())),
            }
            .map(|()| true)
        })
    }
}

/// What is left of a name without its case, spaces and punctuation.
pub fn plain_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
