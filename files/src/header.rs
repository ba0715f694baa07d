//! Finds the header of a CSV file, and what parts its cells.

use std::io::{BufRead, Read};

use anyhow::Result;
use itertools::Itertools;

use crate::RECORD_BYTES;
use crate::delimited::{Record, read};

pub const DELIMITERS: [u8; 4] = *b",;\t|";
/// In which the header is looked for.
const FIRST_RECORDS: usize = 100;

pub struct Header {
    pub delimiter: u8,
    pub line: usize,
    pub names: Vec<String>,
    pub is_quoted: bool,
}

impl Header {
    /// If it is one name that seems to be several: what stands between them.
    pub fn missed_delimiter(&self) -> Option<char> {
        let [name] = &self.names[..] else { return None };
        name.trim().chars().find(|letter| ",;\t|~^:".contains(*letter)).filter(|_| !self.is_quoted)
    }
}

/// Excel's way to name the delimiter: a first line such as `sep=;`.
pub fn declared_delimiter(input: impl BufRead) -> Result<Option<u8>> {
    let mut start = Vec::new();
    input.take(8).read_to_end(&mut start)?;
    Ok(match start.strip_prefix(b"\"").unwrap_or(&start) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, b'\r' | b'\n' | b'"', ..]
            if !b"\r\n".contains(delimiter) =>
        {
            Some(*delimiter)
        }
        _ => None,
    })
}

/// The first record that has the most known names, or else that is as wide as most are. What stands above it is a title.
pub fn find<R: BufRead>(
    open: impl Fn() -> Result<R>,
    delimiters: &[u8],
    is_known: impl Fn(&str) -> bool,
) -> Result<Option<Header>> {
    let is_declared = declared_delimiter(open()?)?.is_some();
    let mut best = None;
    let mut failure = None;
    for &delimiter in delimiters {
        let mut records = Vec::new();
        let mut bytes = 0;
        let outcome = read(open()?, delimiter, |Record { line, cells, is_quoted, .. }| {
            let width = cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1);
            bytes += cells.iter().map(|cell| cell.len()).sum::<usize>();
            let names = cells[..width].iter().map(|cell| (*cell).to_owned()).collect();
            let is_quoted = is_quoted[..width].iter().all(|is_quoted| *is_quoted);
            if line > 1 || !is_declared {
                records.push((cells.len(), Header { delimiter, line, names, is_quoted }));
            }
            Ok(records.len() < FIRST_RECORDS && bytes < RECORD_BYTES)
        });
        failure = failure.or(outcome.err());
        let (alike, usual) = records
            .iter()
            .map(|(width, _)| *width)
            .counts()
            .into_iter()
            .map(|(width, count)| (count, width))
            .max()
            .unwrap_or_default();
        let widest = records.iter().map(|(_, header)| header.names.len()).max().unwrap_or(0).min(usual);
        for (_, header) in records {
            let known = header.names.iter().filter(|name| is_known(name)).count();
            // One known name alone is a table of one column, whatever its cells hold.
            let is_lone = known == 1 && header.names.len() == 1 && delimiter == delimiters[0];
            let score = (
                known,
                known > 0 && header.names.len() > 1,
                is_lone,
                usual > 1,
                alike,
                header.names.len() >= widest,
                usual,
            );
            if best.as_ref().is_none_or(|(best, _)| score > *best) {
                best = Some((score, header));
            }
        }
    }
    best.map_or_else(|| failure.map_or(Ok(None), Err), |(_, header)| Ok(Some(header)))
}
