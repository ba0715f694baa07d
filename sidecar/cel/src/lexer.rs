//! Cuts an expression's source into tokens.

use crate::Value;
use crate::{Error, Result};

/// Longer ones first.
const SYMBOLS: [&str; 26] = [
    "&&", "||", "==", "!=", "<=", ">=", ".?", "[?", "<", ">", "+", "-", "*", "/", "%", "!", "?", ":", ".", ",", "(",
    ")", "[", "]", "{", "}",
];

#[derive(Clone, Debug)]
pub enum Kind {
    /// A name or a symbol.
    Word,
    /// Without its sign, so that the lowest integer can be written.
    Integer(u64),
    Literal(Value),
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub offset: usize,
}

pub fn syntax_error(offset: usize, fault: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("Syntax error at byte {}: {fault}", offset + 1))
}

pub fn tokens(source: &str) -> Result<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while !rest.is_empty() {
        let offset = source.len() - rest.len();
        let length = if rest.starts_with("//") {
            rest.find('\n').unwrap_or(rest.len())
        } else {
            let (kind, length) = token(rest).map_err(|fault| syntax_error(offset, fault))?;
            tokens.push(Token { kind, text: &rest[..length], offset });
            length
        };
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

fn token(rest: &str) -> Result<(Kind, usize), &'static str> {
    let word = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
    let prefix = rest[..word].to_ascii_lowercase();
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
        number(rest).ok_or("this is not a number that fits 64 bits")
    } else if rest[word..].starts_with(['"', '\'']) && ["", "r", "b", "br"].contains(&prefix.as_str()) {
        let (value, length) = quoted(&rest[word..], prefix.contains('r'), prefix.contains('b'))?;
        Ok((Kind::Literal(value), word + length))
    } else if word > 0 {
        Ok((Kind::Word, word))
    } else {
        let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
        symbol.map(|symbol| (Kind::Word, symbol.len())).ok_or("this character has no meaning in CEL")
    }
}

fn number(rest: &str) -> Option<(Kind, usize)> {
    let digits = |from: usize, radix: u32| from + rest[from..].chars().take_while(|c| c.is_digit(radix)).count();
    let (start, radix) = if rest.starts_with("0x") { (2, 16) } else { (0, 10) };
    let whole = digits(start, radix);
    let mut end = whole;
    if radix == 10 && rest[end..].starts_with('.') && digits(end + 1, 10) > end + 1 {
        end = digits(end + 1, 10);
    }
    if radix == 10 && rest[end..].starts_with(['e', 'E']) {
        end = digits(end + 1 + usize::from(rest[end + 1..].starts_with(['+', '-'])), 10);
    }
    if end > whole {
        return Some((Kind::Literal(Value::Double(rest[..end].parse().ok()?)), end));
    }
    let magnitude = u64::from_str_radix(&rest[start..end], radix).ok()?;
    Some(match rest[end..].starts_with(['u', 'U']) {
        true => (Kind::Literal(Value::Uint(magnitude)), end + 1),
        false => (Kind::Integer(magnitude), end),
    })
}

fn quoted(whole: &str, is_raw: bool, is_bytes: bool) -> Result<(Value, usize), &'static str> {
    let quote = &whole[..if whole.starts_with("\"\"\"") || whole.starts_with("\'\'\'") { 3 } else { 1 }];
    let mut rest = &whole[quote.len()..];
    let mut bytes = Vec::new();
    while !rest.starts_with(quote) {
        let character = rest.chars().next().ok_or("the string does not end")?;
        rest = &rest[character.len_utf8()..];
        if character != '\\' || is_raw {
            bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
            continue;
        }
        let (code, length) = escape(rest).ok_or("the string has an unknown escape")?;
        match u8::try_from(code) {
            Ok(byte) if is_bytes => bytes.push(byte),
            _ => bytes.extend(code.encode_utf8(&mut [0; 4]).as_bytes()),
        }
        rest = &rest[length..];
    }
    let value = if is_bytes { Value::Bytes(bytes.into()) } else { Value::from(&*String::from_utf8_lossy(&bytes)) };
    Ok((value, whole.len() - rest.len() + quote.len()))
}

fn escape(rest: &str) -> Option<(char, usize)> {
    let coded = |start: usize, end: usize, radix: u32| {
        Some((char::from_u32(u32::from_str_radix(rest.get(start..end)?, radix).ok()?)?, end))
    };
    match rest.chars().next()? {
        'x' | 'X' => coded(1, 3, 16),
        'u' => coded(1, 5, 16),
        'U' => coded(1, 9, 16),
        '0'..='3' => coded(0, 3, 8),
        own @ ('\\' | '\'' | '"' | '`' | '?') => Some((own, 1)),
        letter => "abtnvfr".find(letter).map(|at| (char::from(7 + at as u8), 1)),
    }
}
