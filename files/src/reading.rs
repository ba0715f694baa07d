//! The options that settle what a file leaves open.

use clap::{Args, ValueEnum};

use crate::Format;
use crate::dates::{ClockChange, DateNumbers, DateOrder, Zone};

/// Each is found out from the file if it is left out, or else asked for.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "How to read the file")]
pub struct Reading {
    /// The file's format.
    #[arg(long, value_enum)]
    pub format: Option<Format>,
    /// Such as windows-1252, for a file that is not Unicode.
    #[arg(long)]
    pub encoding: Option<String>,
    /// What parts the cells: one character, or tab.
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter)]
    pub delimiter: Option<char>,
    /// Leaves out so many rows at the end, such as one of totals. With 0, a row that looks like one is imported.
    #[arg(long, value_name = "ROWS")]
    pub skip_last: Option<u16>,
    /// Leaves out the columns that have no name, or that the table does not have.
    #[arg(long)]
    pub ignore_extra_columns: bool,
    /// What stands for no value in a column of text, unless it is quoted: such as '\N' or NULL, or '' for an empty cell.
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub null: Option<String>,
    /// Keeps the apostrophe in a cell such as '+A7, which an export puts there so that no spreadsheet runs it.
    #[arg(long)]
    pub keep_apostrophes: bool,
    /// The decimal mark, which decides what 1,234 and 1.234 are.
    #[arg(long, value_name = "MARK", value_parser = parse_decimal)]
    pub decimal: Option<bool>,
    /// Decides what 5% is.
    #[arg(long, value_enum)]
    pub percent: Option<Percent>,
    /// Drops the signs of currencies even where a column has several.
    #[arg(long)]
    pub ignore_currency: bool,
    /// Decides what 01/02/2026 is.
    #[arg(long, value_enum)]
    pub date_order: Option<DateOrder>,
    /// Decides what a number is where a date is expected.
    #[arg(long, value_enum)]
    pub date_numbers: Option<DateNumbers>,
    /// Such as America/Chicago or +01:00, for times that have none; UTC if left out.
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub time_zone: Option<Zone>,
    /// Decides what a time is that the zone's clocks have shown twice, or have skipped.
    #[arg(long, value_enum)]
    pub clock_change: Option<ClockChange>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Percent {
    /// 5% is 0.05.
    Fraction,
    /// 5% is 5.
    Number,
}

fn parse_delimiter(text: &str) -> Result<char, &'static str> {
    if ["tab", "\\t"].contains(&text) { Ok('\t') } else { text.parse().map_err(|_| "expected one character, or tab") }
}

/// Whether it is a comma.
fn parse_decimal(text: &str) -> Result<bool, &'static str> {
    if text == "." || text == "," { Ok(text == ",") } else { Err("expected . or ,") }
}
