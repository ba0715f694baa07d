//! CSV and its kin, with the line on which each record begins.

use std::io::BufRead;

use anyhow::{Result, bail};
use csv_core::{ReadRecordResult, ReaderBuilder};
use itertools::Itertools;

use crate::RECORD_BYTES;

const DELIMITERS: [u8; 4] = *b",;\t|";
const MOST_CELLS: usize = 16_384;
/// In which the header is looked for.
const FIRST_RECORDS: usize = 100;

/// Counts `\n`, `\r\n` and `\r` alike.
#[derive(Default)]
pub struct Lines {
    ended: usize,
    last: u8,
}

impl Lines {
    pub fn pass(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.ended += usize::from(byte == b'\r' || (byte == b'\n' && self.last != b'\r'));
            self.last = byte;
        }
    }

    pub fn current(&self) -> usize {
        self.ended + 1
    }
}

/// The parser would quietly take text after a closing quote, and so join the rows between two stray quotes.
#[derive(Clone, Copy, PartialEq)]
enum Quoting {
    Before,
    Bare,
    Within,
    After,
    Broken,
}

impl Quoting {
    fn then(self, byte: u8, delimiter: u8) -> Quoting {
        match (self, byte) {
            (Quoting::Broken, _) => Quoting::Broken,
            (Quoting::Within, b'"') => Quoting::After,
            (Quoting::Within, _) | (Quoting::Before | Quoting::After, b'"') => Quoting::Within,
            _ if [delimiter, b'\r', b'\n'].contains(&byte) => Quoting::Before,
            (Quoting::After, _) => Quoting::Broken,
            _ => Quoting::Bare,
        }
    }
}

/// Skips blank records. `take` is also told whether the record's quotes are sound, and says whether to go on.
pub fn read(
    mut input: impl BufRead,
    delimiter: u8,
    mut take: impl FnMut(usize, &[&str], bool) -> Result<bool>,
) -> Result<()> {
    let mut parser = ReaderBuilder::new().delimiter(delimiter).build();
    let mut lines = Lines::default();
    let mut text = vec![0; RECORD_BYTES];
    let mut ends = vec![0; MOST_CELLS];
    let mut filled = 0;
    let mut count = 0;
    let mut began = None;
    let mut quoting = Quoting::Before;
    loop {
        let bytes = input.fill_buf()?;
        let is_last = bytes.is_empty();
        let breaks = bytes.iter().take_while(|byte| b"\r\n".contains(byte)).count();
        if began.is_none() && is_last {
            return Ok(());
        } else if began.is_none() && breaks > 0 {
            lines.pass(&bytes[..breaks]);
            input.consume(breaks);
            continue;
        }
        let line = *began.get_or_insert(lines.current());
        // The parser would take the end of the file for the end of a quotation.
        let bytes = if is_last { b"\n" } else { bytes };
        let (outcome, read, written, ended) = parser.read_record(bytes, &mut text[filled..], &mut ends[count..]);
        lines.pass(&bytes[..read]);
        quoting = bytes[..read].iter().fold(quoting, |quoting, byte| quoting.then(*byte, delimiter));
        input.consume(if is_last { 0 } else { read });
        filled += written;
        count += ended;
        match outcome {
            ReadRecordResult::InputEmpty if !is_last => continue,
            ReadRecordResult::Record => {}
            ReadRecordResult::OutputEndsFull => bail!("line {line}: there are more than {MOST_CELLS} cells"),
            _ => bail!("line {line}: a quote is not closed, or the row has more than {RECORD_BYTES} bytes"),
        }
        let bounds = [0].into_iter().chain(ends[..count].iter().copied()).tuple_windows();
        let cells: Vec<&str> = bounds.map(|(start, end)| str::from_utf8(&text[start..end])).try_collect()?;
        // DOS ends a file with Ctrl-Z.
        let is_blank = cells.iter().all(|cell| cell.trim_matches([' ', '\t', '\x1a']).is_empty());
        if !is_blank && !take(line, &cells, quoting != Quoting::Broken)? {
            return Ok(());
        }
        filled = 0;
        count = 0;
        began = None;
        quoting = Quoting::Before;
    }
}

pub struct Header {
    pub delimiter: u8,
    pub line: usize,
    pub names: Vec<String>,
}

/// The first record that has the most known names, or else that is as wide as most are. What stands above it is a title.
pub fn header<R: BufRead>(
    open: impl Fn() -> Result<R>,
    given: Option<u8>,
    is_known: impl Fn(&str) -> bool,
) -> Result<Option<Header>> {
    let mut best = None;
    let mut failure = None;
    for delimiter in given.map_or(DELIMITERS.to_vec(), |given| vec![given]) {
        let mut records = Vec::new();
        let mut bytes = 0;
        let outcome = read(open()?, delimiter, |line, cells, _| {
            let width = cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1);
            bytes += cells.iter().map(|cell| cell.len()).sum::<usize>();
            records.push((
                cells.len(),
                Header { delimiter, line, names: cells[..width].iter().map(|cell| (*cell).to_owned()).collect() },
            ));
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
            let is_lone = known == 1 && header.names.len() == 1 && delimiter == DELIMITERS[0];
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
