//! CSV and its kin, with the line on which each record begins.

use std::io::BufRead;

use anyhow::{Result, bail};
use csv_core::{ReadRecordResult, ReaderBuilder};
use itertools::Itertools;

use crate::RECORD_BYTES;

const MOST_CELLS: usize = 16_384;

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

pub struct Record<'a> {
    pub line: usize,
    pub cells: &'a [&'a str],
    /// For each cell.
    pub is_quoted: &'a [bool],
    pub are_quotes_sound: bool,
}

/// Skips blank records. `take` says whether to go on.
pub fn read(mut input: impl BufRead, delimiter: u8, mut take: impl FnMut(Record) -> Result<bool>) -> Result<()> {
    let mut parser = ReaderBuilder::new().delimiter(delimiter).build();
    let mut lines = Lines::default();
    let mut text = vec![0; RECORD_BYTES];
    let mut ends = vec![0; MOST_CELLS];
    let mut filled = 0;
    let mut count = 0;
    let mut began = None;
    let mut quoting = Quoting::Before;
    let mut is_quoted = Vec::new();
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
        for &byte in &bytes[..read] {
            is_quoted.extend((quoting == Quoting::Before).then_some(byte == b'"'));
            quoting = quoting.then(byte, delimiter);
        }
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
        is_quoted.resize(cells.len(), false);
        let record =
            Record { line, cells: &cells, is_quoted: &is_quoted, are_quotes_sound: quoting != Quoting::Broken };
        if !is_blank && !take(record)? {
            return Ok(());
        }
        filled = 0;
        count = 0;
        began = None;
        is_quoted.clear();
        quoting = Quoting::Before;
    }
}
