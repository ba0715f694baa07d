//! Numbers as Redis spells them.

use super::call::{Outcome, Refusal};

const MOST_DECIMALS: usize = 17;

/// Only a number's one shortest spelling counts: no plus, no leading zero and no space.
pub fn integer(text: &[u8]) -> Option<i64> {
    let is_plain = matches!(text, b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]);
    str::from_utf8(text).ok().filter(|_| is_plain)?.parse().ok()
}

pub fn integer_argument(text: &[u8]) -> Outcome<i64> {
    integer(text).ok_or_else(|| "value is not an integer or out of range".into())
}

pub fn float(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|float: &f64| !float.is_nan())
}

pub fn float_argument(text: &[u8]) -> Outcome<f64> {
    float(text).ok_or_else(|| "value is not a valid float".into())
}

pub fn integer_sum(value: i64, increment: i64) -> Outcome<i64> {
    value.checked_add(increment).ok_or_else(|| "increment or decrement would overflow".into())
}

/// The sum has no more decimals than its terms, so that 0.1 and 0.2 make 0.3, as with Redis's wider floats.
pub fn float_sum(value: f64, increment: f64) -> Outcome<String> {
    let sum = value + increment;
    if !sum.is_finite() {
        return Err(Refusal::from("increment would produce NaN or Infinity"));
    }
    let decimals = |term: f64| term.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let decimals = decimals(value).max(decimals(increment)).min(MOST_DECIMALS);
    // Adding zero turns -0.0 into 0.0.
    Ok((format!("{sum:.decimals$}").parse().unwrap_or(sum) + 0.0).to_string())
}
