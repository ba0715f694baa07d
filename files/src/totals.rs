//! Finds a last row that adds up the others, as people put under a sheet. It would fit a table whose key is text.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use anyhow::Result;

use crate::records::Record;
use crate::{DataFile, numbers};

const LABELS: [&str; 9] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "somme"];
const TAIL_BYTES: u64 = 4_096;
/// The total may have been rounded as it was shown.
const TOLERANCE: f64 = 0.011;

pub struct Totals {
    pub line: usize,
    /// Its label has a capital, and one of its numbers is the sum of those above. Otherwise it may be a row like any other.
    pub is_certain: bool,
}

/// Spares most files a further reading.
fn ends_with_a_label(mut file: &File) -> Result<bool> {
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
    let mut tail = Vec::new();
    file.take(TAIL_BYTES).read_to_end(&mut tail)?;
    let tail = String::from_utf8_lossy(&tail).to_lowercase();
    let last = tail.rsplit(['\r', '\n']).find(|line| line.contains(char::is_alphanumeric)).unwrap_or_default();
    Ok(LABELS.iter().any(|label| last.contains(label)))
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
    let mut sums = Vec::<[f64; 2]>::new();
    let mut found = None;
    file.read(|line, record| {
        let record = record.unwrap_or_default();
        let amounts = amounts(&record);
        let mut pairs = sums.iter().flatten().zip(amounts.iter().flatten());
        let adds_up = pairs.any(|(sum, amount)| *amount != 0.0 && (sum - amount).abs() < TOLERANCE);
        let first = record.iter().filter_map(|(_, cell)| cell.text()).find(|text| !text.trim().is_empty());
        let label = first.as_deref().unwrap_or_default().trim().trim_end_matches(':');
        let totals = Totals { line, is_certain: adds_up && label.starts_with(char::is_uppercase) };
        found = LABELS.iter().any(|known| known.eq_ignore_ascii_case(label)).then_some(totals);

        sums.resize(sums.len().max(amounts.len()), [0.0; 2]);
        sums.iter_mut().flatten().zip(amounts.iter().flatten()).for_each(|(sum, amount)| *sum += amount);
        Ok(())
    })?;
    Ok(found)
}
