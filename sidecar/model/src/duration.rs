//! Durations as Kubernetes users write them, and store time as people read it.

use std::time::Duration;

use crate::excerpt;
use crate::{Code, Result};

pub const DURATION_PATTERN: &str = r"^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$";
const LONGEST_TTL_MS: u64 = 100 * 366 * 86_400_000;

pub fn parse_duration(what: &str, text: &str) -> Result<Duration> {
    let duration = text.parse::<jiff::SignedDuration>().ok().and_then(|signed| signed.try_into().ok());
    duration.ok_or_else(|| {
        Code::Malformed
            .because(format!("{what} must be a duration such as 500ms, 30s or 1h30m, got {:?}", excerpt(text, 80)))
    })
}

/// Up to a century.
pub fn parse_millis(what: &str, text: &str) -> Result<u64> {
    let millis = u64::try_from(parse_duration(what, text)?.as_millis()).ok().filter(|millis| *millis <= LONGEST_TTL_MS);
    millis.ok_or_else(|| Code::Malformed.because(format!("{what} must be at most a century")))
}

/// A row's lifetime in milliseconds. `never` is zero.
pub fn parse_ttl(text: &str) -> Result<u64> {
    if text == "never" {
        return Ok(0);
    }
    match u64::try_from(parse_duration("ttl", text)?.as_millis()) {
        Ok(millis) if (1..=LONGEST_TTL_MS).contains(&millis) => Ok(millis),
        _ => Err(Code::Malformed.because(format!("ttl must be between 1ms and a century, or \"never\", got {text:?}"))),
    }
}

pub fn rfc3339(store_time: u64) -> String {
    let time = jiff::Timestamp::from_millisecond(store_time.cast_signed());
    time.unwrap_or(jiff::Timestamp::MAX).to_string()
}

pub fn store_time(rfc3339: &str) -> Option<u64> {
    u64::try_from(podtable_cel::rfc3339_nanos(rfc3339)? / 1_000_000).ok()
}
