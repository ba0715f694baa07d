//! Commands for keys of any type, and those that need no key.

use bytes::Bytes;

use super::call::{Call, Outcome, syntax_error};
use super::commands::wrong_arity;
use super::entry::{Value, stored_key};
use super::number::integer_argument;
use super::pattern::Pattern;

pub fn delete(call: &mut Call) -> Outcome {
    call.args.iter().try_for_each(|name| stored_key(name).map(drop))?;
    let mut deleted = 0;
    for name in call.args {
        if call.record(name)?.is_some() {
            call.delete(name)?;
            deleted += 1;
        }
    }
    call.out.integer(deleted);
    Ok(())
}

pub fn exists(call: &mut Call) -> Outcome {
    let found = call.args.iter().map(|name| Ok(i64::from(call.record(name)?.is_some()))).sum::<Outcome<i64>>()?;
    call.out.integer(found);
    Ok(())
}

pub fn kind(call: &mut Call) -> Outcome {
    let kind = match call.entry(&call.args[0])?.map(|entry| entry.value) {
        Some(Value::String(_)) => "string",
        Some(Value::Hash(_)) => "hash",
        None => "none",
    };
    call.out.status(kind);
    Ok(())
}

pub fn dbsize(call: &mut Call) -> Outcome {
    call.out.integer(call.keys.rows().cast_signed());
    Ok(())
}

pub fn ping(call: &mut Call) -> Outcome {
    match call.args {
        [] => call.out.status("PONG"),
        [text] => call.out.bulk(text),
        _ => return Err(wrong_arity(call.name)),
    }
    Ok(())
}

pub fn select(call: &mut Call) -> Outcome {
    if integer_argument(&call.args[0])? != 0 {
        return Err("DB index is out of range".into());
    }
    call.out.status("OK");
    Ok(())
}

/// The options of SCAN and HSCAN.
pub struct Scan {
    pub pattern: Option<Pattern>,
    pub count: usize,
    pub kind: Option<Bytes>,
}

impl Scan {
    pub fn cursor(word: &[u8]) -> Outcome<u64> {
        str::from_utf8(word).ok().and_then(|text| text.parse().ok()).ok_or_else(|| "invalid cursor".into())
    }

    pub fn parse(options: &[Bytes]) -> Outcome<Scan> {
        let mut glob = None;
        let mut count = 10;
        let mut kind = None;
        for option in options.chunks(2) {
            let [name, value] = option else { return Err(syntax_error()) };
            match name.to_ascii_lowercase().as_slice() {
                b"match" => glob = Some(value),
                b"count" => {
                    count =
                        integer_argument(value)?.try_into().ok().filter(|count| *count > 0).ok_or_else(syntax_error)?
                }
                b"type" => kind = Some(value.to_ascii_lowercase().into()),
                _ => return Err(syntax_error()),
            }
        }
        Ok(Scan { pattern: glob.map(|glob| Pattern::new(glob)).transpose()?, count, kind })
    }

    pub fn wants(&self, name: &[u8]) -> bool {
        self.pattern.as_ref().is_none_or(|pattern| pattern.matches(name))
    }
}
