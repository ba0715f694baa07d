//! Finds a row near the end that adds up the others, as people put under a sheet. It would fit a table whose key is text.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use anyhow::Result;

use crate::records::Record;
use crate::{DataFile, FOOTER_ROWS, numbers};

/// A label is one of these, or begins with one and a bracket or a colon.
const LABELS: [&str; 9] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "somme"];
const TAIL_BYTES: u64 = 4_096;
/// The total may have been rounded as it was shown.
const TOLERANCE: f64 = 0.011;

pub struct Totals {
    pub line: usize,
    /// It, and the footer under it.
    pub rows_to_the_end: usize,
    /// Its label has a capital, and one of its numbers is the sum of several above. Otherwise it may be a row like any other.
    pub is_certain: bool,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    terms: usize,
}

/// Spares most files a further reading.
fn ends_with_a_label(mut file: &File) -> Result<bool> {
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
    let mut tail = Vec::new();
    file.take(TAIL_BYTES).read_to_end(&mut tail)?;
    let tail = String::from_utf8_lossy(&tail).to_lowercase();
    let mut last = tail.rsplit(['\r', '\n']).filter(|line| line.contains(char::is_alphanumeric)).take(FOOTER_ROWS);
    Ok(last.any(|line| LABELS.iter().any(|label| line.contains(label))))
}

/// For each cell, by each decimal mark.
fn amounts(record: &Record) -> Vec<[f64; 2]> {
    let amount = |json: Option<String>| json.and_then(|json| json.parse().ok()).unwrap_or(0.0);
    record.iter().map(|(_, cell)| numbers::read(cell.text().unwrap_or_default().trim()).readings.map(amount)).collect()
}

pub fn find(file: &DataFile) -> Result<Option<Totals>> {
    if !ends_with_a_label(&file.file)? {
        return Ok(None);
    }
    let mut sums = Vec::<[Sum; 2]>::new();
    let mut found: Option<Totals> = None;
    file.read(|line, record| {
        let record = record.unwrap_or_default();
        let amounts = amounts(&record);
        let first = record.iter().filter_map(|(_, cell)| cell.text()).find(|text| !text.trim().is_empty());
        let label = first.as_deref().unwrap_or_default().split(['(', ':']).next().unwrap_or_default().trim();
        if LABELS.iter().any(|known| known.eq_ignore_ascii_case(label)) {
            let mut pairs = sums.iter().flatten().zip(amounts.iter().flatten());
            let adds_up =
                pairs.any(|(sum, amount)| sum.terms > 1 && *amount != 0.0 && (sum.value - amount).abs() < TOLERANCE);
            found =
                Some(Totals { line, rows_to_the_end: 0, is_certain: adds_up && label.starts_with(char::is_uppercase) });
        }
        found.iter_mut().for_each(|totals| totals.rows_to_the_end += 1);

        sums.resize(sums.len().max(amounts.len()), Default::default());
        for (sum, amount) in sums.iter_mut().flatten().zip(amounts.iter().flatten()) {
            sum.value += amount;
            sum.terms += usize::from(*amount != 0.0);
        }
        Ok(())
    })?;
    Ok(found.filter(|totals| totals.rows_to_the_end <= FOOTER_ROWS))
}
