//! Dates and times in their common spellings.

use std::sync::LazyLock;

use clap::ValueEnum;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use regex::Regex;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum DateOrder {
    /// The month first.
    Mdy,
    /// The day first.
    Dmy,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

static SPELLING: LazyLock<Regex> = LazyLock::new(|| {
    let date = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?([0-9]+|[a-z]+)(?:st|nd|rd|th)?([-/. ]) ?([0-9]+|[a-z]+)(?:st|nd|rd|th)?[-/., ] ?([0-9]+)";
    let time = r"(?:(?:t|,?\s+)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,9}))?)?\s*([ap]m)?\s*(z|utc|gmt|[-+][0-9:]{2,5})?)?";
    Regex::new(&format!("^{date}{time}$")).expect("the pattern is sound")
});

pub fn offset(text: &str) -> Result<Offset, &'static str> {
    let digits = text.get(1..).unwrap_or("").replace(':', "");
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let seconds = match format!("{digits:0<4}").parse::<u16>() {
        _ if ["z", "utc", "gmt"].contains(&text.to_lowercase().as_str()) => Some(0),
        Ok(time) if text.starts_with(['+', '-']) && [2, 4].contains(&digits.len()) && time % 100 < 60 => {
            Some(i32::from(time / 100 * 60 + time % 100) * 60)
        }
        _ => None,
    };
    seconds.and_then(|seconds| Offset::from_seconds(sign * seconds).ok()).ok_or("expected an offset such as +01:00")
}

fn month(text: &str) -> Option<i8> {
    text.parse()
        .ok()
        .or_else(|| Some(MONTHS.iter().position(|name| text.len() >= 3 && name.starts_with(text))? as i8 + 1))
}

/// In RFC 3339: with the month first, and with the day first. Also whether `zone` was needed.
pub fn readings(text: &str, zone: Offset) -> ([Option<String>; 2], bool) {
    let text = text.to_lowercase();
    let Some(parts) = SPELLING.captures(&text) else { return Default::default() };
    let [first, mark, second, third, hour, minute, whole_second, fraction, half, own_zone] =
        std::array::from_fn(|at| parts.get(at + 1).map_or("", |part| part.as_str()));
    let orders = match (first.len(), third.len()) {
        (4, ..=2) if first.parse::<u16>().is_ok() => [[first, second, third]; 2],
        // No one puts the month first with dots.
        (_, 4) if mark == "." && first.parse::<u8>().is_ok() => [[third, second, first]; 2],
        (_, 4) => [[third, first, second], [third, second, first]],
        _ => return Default::default(),
    };
    let reading = |[year, month_name, day]: [&str; 3]| {
        let [hour, minute, second] = [hour, minute, whole_second].map(|part| part.parse::<i8>().unwrap_or(0));
        let hour = match half {
            "" => hour,
            _ if hour > 12 => return None,
            _ => hour % 12 + if half == "pm" { 12 } else { 0 },
        };
        let time = DateTime::new(
            year.parse().ok()?,
            month(month_name)?,
            day.parse().ok()?,
            hour,
            minute,
            second,
            format!("{fraction:0<9}").parse().ok()?,
        )
        .ok()?;
        let minutes = if own_zone.is_empty() { zone } else { offset(own_zone).ok()? }.seconds() / 60;
        let sign = if minutes < 0 { '-' } else { '+' };
        Some(if minutes == 0 {
            format!("{time}Z")
        } else {
            format!("{time}{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60)
        })
    };
    let [one, other] = orders.map(reading);
    // A month's name says nothing of how the file orders numbers.
    let is_named = [first, second].iter().any(|part| part.starts_with(char::is_alphabetic));
    (if is_named { [one.clone().or(other.clone()), one.or(other)] } else { [one, other] }, own_zone.is_empty())
}
