//! Numbers with either decimal mark, and with their digits in groups.

use std::sync::LazyLock;

use regex::Regex;

fn pattern(mark: char, group: char) -> Regex {
    let whole = format!(r"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}'’ \u{{a0}}\u{{202f}}][0-9]{{3}})+");
    Regex::new(&format!(r"^([-+−]?)({whole})(?:[{mark}]([0-9]*))?([eE][-+]?[0-9]+)?$")).expect("the pattern is sound")
}

static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| [pattern('.', ','), pattern(',', '.')]);

/// As JSON: with a decimal point, and with a decimal comma.
pub fn readings(text: &str) -> [Option<String>; 2] {
    if let Ok(integer) = text.parse::<i64>() {
        return [Some(integer.to_string()), Some(integer.to_string())];
    }
    PATTERNS.each_ref().map(|pattern| {
        let parts = pattern.captures(text)?;
        let [sign, whole, fraction, exponent] = [1, 2, 3, 4].map(|at| parts.get(at).map_or("", |part| part.as_str()));
        let digits: String = whole.chars().filter(char::is_ascii_digit).skip_while(|digit| *digit == '0').collect();
        let sign = if matches!(sign, "" | "+") { "" } else { "-" };
        let point = if fraction.is_empty() { "" } else { "." };
        (!whole.is_empty() || !fraction.is_empty()).then(|| format!("{sign}{digits:0>1}{point}{fraction}{exponent}"))
    })
}

/// Spreadsheets write 5.0 for an integer. With an exponent they have cut its digits off.
pub fn whole(number: &str) -> Option<&str> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    (fraction.bytes().all(|digit| digit == b'0') && whole.parse::<i64>().is_ok()).then_some(whole)
}
