//! Redis's glob patterns, as regular expressions, which match in linear time whatever the pattern.

use regex::bytes::{Regex, RegexBuilder};

use super::call::Outcome;
use crate::limits;

const PATTERN_BYTES: usize = 1 << 10;

pub struct Pattern {
    regex: Regex,
    length: usize,
}

impl Pattern {
    pub fn new(glob: &[u8]) -> Outcome<Pattern> {
        limits::check("the pattern", glob.len(), PATTERN_BYTES, "bytes")?;
        let mut rest = glob;
        let mut regex = String::from("^");
        while let Some((first, after)) = rest.split_first() {
            let piece;
            (piece, rest) = match (first, after) {
                (b'*', _) => (".*".to_owned(), after),
                (b'?', _) => (".".to_owned(), after),
                (b'[', [b'^', after @ ..]) => class(after, true),
                (b'[', _) => class(after, false),
                (b'\\', [byte, after @ ..]) | (byte, after) => (format!("\\x{byte:02x}"), after),
            };
            regex.push_str(&piece);
        }
        let regex = RegexBuilder::new(&(regex + "$")).unicode(false).dot_matches_new_line(true).build();
        regex.map(|regex| Pattern { regex, length: glob.len() }).map_err(|_| "the pattern is too complex".into())
    }

    pub fn matches(&self, text: &[u8]) -> bool {
        self.regex.is_match(text)
    }

    /// Of compiling it and matching so many bytes at the worst, in small rows read.
    pub(super) fn cost(&self, bytes: usize) -> usize {
        100 + self.length * (1 + bytes / 1_024)
    }
}

/// A class that is never closed ends with the pattern.
fn class(mut rest: &[u8], is_negated: bool) -> (String, &[u8]) {
    let mut ranges = String::new();
    loop {
        let (one, other);
        (one, other, rest) = match rest {
            [b'\\', byte, after @ ..] => (byte, byte, after),
            [] | [b']', ..] => break,
            [from, b'-', to, after @ ..] => (from, to, after),
            [byte, after @ ..] => (byte, byte, after),
        };
        ranges.push_str(&format!("\\x{:02x}-\\x{:02x}", one.min(other), one.max(other)));
    }
    let is_negated = is_negated != ranges.is_empty();
    let ranges = if ranges.is_empty() { "\\x00-\\xff" } else { &ranges };
    (format!("[{}{ranges}]", if is_negated { "^" } else { "" }), rest.get(1..).unwrap_or_default())
}
