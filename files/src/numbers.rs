//! Numbers with either decimal mark, with their digits in groups, and dressed as accountants and spreadsheets show them.

use std::sync::LazyLock;

use regex::Regex;

use crate::spelling::Readings;

fn pattern(mark: char, group: char) -> Regex {
    let whole = format!(r"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}'’ \u{{a0}}\u{{202f}}][0-9]{{3}})+");
    Regex::new(&format!(r"^({whole})(?:[{mark}]([0-9]*))?([eE][-+]?[0-9]+)?$")).expect("the pattern is sound")
}

static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| [pattern('.', ','), pattern(',', '.')]);
/// Not every three capitals, since `SKU 12` is no amount.
static CURRENCY: LazyLock<Regex> = LazyLock::new(|| {
    let sign = r"(?:US|NZ|HK|CA|AU|[ACRS])?\$|\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł";
    Regex::new(&format!("^(?:{sign})|(?:{sign})$")).expect("the pattern is sound")
});

#[derive(Default)]
pub struct Number<'a> {
    /// As JSON.
    pub readings: Readings<String>,
    pub currency: Option<&'a str>,
    pub is_percentage: bool,
    /// Its sign is given by brackets or a minus at the end.
    pub is_accountants: bool,
}

impl Number<'_> {
    pub fn is_readable(&self) -> bool {
        self.readings.iter().any(Option::is_some)
    }
}

pub fn read(text: &str) -> Number<'_> {
    if let Ok(integer) = text.parse::<i64>() {
        return Number { readings: [Some(integer.to_string()), Some(integer.to_string())], ..Number::default() };
    }
    let mut number = Number::default();
    let mut sign = None;
    let mut digits = text;
    // The sign and the unit are each taken once, in either order: `-$5`, `$-5`, `($5)`, `$(5)`.
    loop {
        let in_brackets = digits.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let has_unit = number.currency.is_some() || number.is_percentage;
        digits = if let (None, Some(rest)) = (sign, digits.strip_prefix(['-', '−', '+'])) {
            sign = Some(if digits.starts_with('+') { "" } else { "-" });
            rest
        } else if let (None, Some(rest)) = (sign, in_brackets.or(digits.strip_suffix(['-', '−']))) {
            sign = Some("-");
            number.is_accountants = true;
            rest
        } else if let (false, Some(rest)) = (has_unit, digits.strip_suffix('%')) {
            number.is_percentage = true;
            rest.trim()
        } else if !has_unit && let Some(found) = CURRENCY.find(digits) {
            number.currency = Some(found.as_str());
            if found.start() == 0 { digits[found.end()..].trim() } else { digits[..found.start()].trim() }
        } else {
            break;
        };
    }
    number.readings = PATTERNS.each_ref().map(|pattern| {
        let parts = pattern.captures(digits)?;
        let [whole, fraction, exponent] = [1, 2, 3].map(|at| parts.get(at).map_or("", |part| part.as_str()));
        let digits: String = whole.chars().filter(char::is_ascii_digit).skip_while(|digit| *digit == '0').collect();
        let point = if fraction.is_empty() { "" } else { "." };
        let json = format!("{}{digits:0>1}{point}{fraction}{exponent}", sign.unwrap_or_default());
        (!whole.is_empty() || !fraction.is_empty()).then_some(json)
    });
    number
}

/// Spreadsheets write 5.0 for an integer. With an exponent they have cut its digits off.
pub fn whole(number: &str) -> Option<&str> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    (fraction.bytes().all(|digit| digit == b'0') && whole.parse::<i64>().is_ok()).then_some(whole)
}

/// Moves the point, so that no digit is rounded.
pub fn hundredth(json: &str) -> String {
    let (sign, unsigned) = json.split_at(usize::from(json.starts_with('-')));
    let (digits, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let whole = format!("{whole:0>3}");
    let (before, after) = whole.split_at(whole.len() - 2);
    format!("{sign}{before}.{after}{fraction}{exponent}")
}
