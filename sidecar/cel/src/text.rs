//! Functions on strings. Positions count characters, not bytes.

use crate::Value::{Bool, Int, List, String as Text};
use crate::evaluation::Meter;
use crate::functions::Answer;
use crate::pattern::Pattern;
use crate::{Trouble, Value};

pub const NAMES: &str = "size contains startsWith endsWith charAt indexOf lastIndexOf lowerAscii upperAscii replace \
                         split substring trim reverse format";
/// Their second argument is a regular expression.
pub const SEARCHES: [&str; 3] = ["matches", "find", "findAll"];

const MOST_DECIMALS: usize = 100;

/// A negative count is no limit.
fn most(arguments: &[Value]) -> Option<usize> {
    match arguments {
        [] => Some(usize::MAX),
        [Int(count)] => Some(usize::try_from(*count).unwrap_or(usize::MAX)),
        _ => None,
    }
}

pub fn search(name: &str, pattern: &Pattern, arguments: &[Value], meter: &mut Meter) -> Answer {
    let [Text(subject), _, rest @ ..] = arguments else { return Ok(None) };
    let cost = (1 + subject.len() / 16) * (1 + pattern.source.len() / 16);
    meter.charge(cost)?;
    let pattern = &pattern.regex;
    Ok(match (name, rest) {
        ("matches", []) => Some(Bool(pattern.is_match(subject))),
        ("find", []) => Some(pattern.find(subject).map_or("", |found| found.as_str()).into()),
        ("findAll", _) => {
            let Some(most) = most(rest) else { return Ok(None) };
            // Each search may run to the end of the subject.
            let each = pattern.find_iter(subject).take(most).map(|found| meter.charge(cost).map(|()| found.as_str()));
            Some(each.collect::<Result<_, _>>()?)
        }
        _ => None,
    })
}

fn offset(subject: &str, position: i64) -> Result<usize, Trouble> {
    let mut boundaries = subject.char_indices().map(|(at, _)| at).chain([subject.len()]);
    let found = usize::try_from(position).ok().and_then(|position| boundaries.nth(position));
    found.ok_or_else(|| Trouble::Wrong(format!("position {position} is outside the string")))
}

pub fn call(name: &str, subject: &str, rest: &[Value], meter: &mut Meter) -> Answer {
    let position = |found: Option<usize>| Int(found.map_or(-1, |at| subject[..at].chars().count() as i64));
    Ok(Some(match (name, rest) {
        ("size", []) => position(Some(subject.len())),
        ("contains", [Text(part)]) => Bool(subject.contains(&**part)),
        ("startsWith", [Text(part)]) => Bool(subject.starts_with(&**part)),
        ("endsWith", [Text(part)]) => Bool(subject.ends_with(&**part)),
        ("charAt", [Int(at)]) => subject[offset(subject, *at)?..].chars().take(1).collect::<String>().into(),
        ("indexOf", [Text(part)]) => position(subject.find(&**part)),
        ("indexOf", [Text(part), Int(from)]) => {
            let from = offset(subject, *from)?;
            position(subject[from..].find(&**part).map(|at| from + at))
        }
        ("lastIndexOf", [Text(part)]) => position(subject.rfind(&**part)),
        ("lastIndexOf", [Text(part), Int(last)]) => {
            position(subject[..subject.floor_char_boundary(offset(subject, *last)? + part.len())].rfind(&**part))
        }
        ("lowerAscii", []) => subject.to_ascii_lowercase().into(),
        ("upperAscii", []) => subject.to_ascii_uppercase().into(),
        ("trim", []) => subject.trim().into(),
        ("reverse", []) => subject.chars().rev().collect::<String>().into(),
        ("substring", [Int(start)]) => subject[offset(subject, *start)?..].into(),
        ("substring", [Int(start), Int(end)]) => {
            subject.get(offset(subject, *start)?..offset(subject, *end)?).ok_or("the start is after the end")?.into()
        }
        ("replace", [Text(old), Text(new), count @ ..]) => {
            let Some(most) = most(count) else { return Ok(None) };
            meter.charge(subject.matches(&**old).take(most).count().saturating_mul(new.len()) / 16)?;
            subject.replacen(&**old, new, most).into()
        }
        ("split", [Text(separator), count @ ..]) => {
            let Some(most) = most(count) else { return Ok(None) };
            meter.charge(subject.matches(&**separator).take(most).count())?;
            split(subject, separator, most)
        }
        ("format", [List(values)]) => format(subject, values)?.into(),
        _ => return Ok(None),
    }))
}

fn split(subject: &str, separator: &str, most: usize) -> Value {
    // A search for one character needs no preparing.
    if let Ok(character) = separator.parse::<char>() {
        return subject.splitn(most, character).collect();
    }
    if !separator.is_empty() {
        return subject.splitn(most, separator).collect();
    }
    let cuts: Vec<usize> = subject.char_indices().map(|(at, _)| at).take(most).chain([subject.len()]).collect();
    cuts.windows(2).map(|cut| &subject[cut[0]..cut[1]]).collect()
}

fn format(template: &str, values: &[Value]) -> Result<String, Trouble> {
    let mut out = String::new();
    let mut rest = template;
    let mut values = values.iter();
    while let Some((before, clause)) = rest.split_once('%') {
        let verb = clause.trim_start_matches(|c: char| c == '.' || c.is_ascii_digit());
        let decimals = clause[..clause.len() - verb.len()].trim_start_matches('.').parse().unwrap_or(6);
        let mut next = || values.next().ok_or("format has more clauses than values");
        out += before;
        out += &match verb.chars().next() {
            Some('%') => "%".to_owned(),
            Some('s' | 'd') => next()?.to_text()?,
            Some('f') if decimals <= MOST_DECIMALS => match next()? {
                Value::Double(double) | Value::Spelt(double, _) => format!("{double:.decimals$}"),
                other => format!("{:.decimals$}", other.integer().ok_or_else(|| Trouble::unfit("%f", [other]))? as f64),
            },
            _ => return Err("format knows %s, %d, %f, %.2f and %%".into()),
        };
        rest = &verb[1..];
    }
    Ok(out + rest)
}
