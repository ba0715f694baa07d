//! Commands for strings and counters.

use bytes::Bytes;

use super::call::{Call, Entry, Outcome, syntax_error};
use super::commands::wrong_arity;
use super::entry::{Value, check_value, stored_key};
use super::expiry::Unit;
use super::number::{float_argument, float_sum, integer_argument, integer_sum};

/// The options of SET and GETEX.
#[derive(Default)]
struct Options<'a> {
    /// Whether the key must be there, or must not.
    if_present: Option<bool>,
    gets: bool,
    /// KEEPTTL for SET, and PERSIST for GETEX.
    has_no_time: bool,
    time: Option<(Unit, &'a Bytes)>,
}

impl<'a> Options<'a> {
    fn parse(words: &'a [Bytes], is_set: bool) -> Outcome<Options<'a>> {
        let mut options = Options::default();
        let mut words = words.iter();
        while let Some(word) = words.next() {
            match (word.to_ascii_lowercase().as_slice(), is_set) {
                (b"nx", true) if options.if_present != Some(true) => options.if_present = Some(false),
                (b"xx", true) if options.if_present != Some(false) => options.if_present = Some(true),
                (b"get", true) => options.gets = true,
                (b"keepttl", true) | (b"persist", false) if options.time.is_none() => options.has_no_time = true,
                (word, _) => {
                    let fits = |unit: &Unit| !options.has_no_time && options.time.is_none_or(|(had, _)| had == *unit);
                    options.time = Some(Unit::named(word).filter(fits).zip(words.next()).ok_or_else(syntax_error)?);
                }
            }
        }
        Ok(options)
    }

    fn expiry(&self, call: &Call) -> Outcome<Option<u64>> {
        self.time.map(|(unit, word)| unit.positive_time(call, word)).transpose()
    }
}

fn put(call: &mut Call, name: &[u8], value: impl Into<Vec<u8>>, expires: Option<u64>) -> Outcome {
    call.put(name, &Value::String(value.into()), expires.unwrap_or_else(|| call.keys.default_expiry()))
}

/// Replies with the first argument's value.
fn show(call: &mut Call) -> Outcome<Option<Entry<Vec<u8>>>> {
    let entry = call.string(&call.args[0])?;
    call.out.optional(entry.as_ref().map(|entry| &entry.value));
    Ok(entry)
}

pub fn get(call: &mut Call) -> Outcome {
    show(call).map(drop)
}

pub fn strlen(call: &mut Call) -> Outcome {
    let length = call.string(&call.args[0])?.map_or(0, |entry| entry.value.len());
    call.out.count(length);
    Ok(())
}

pub fn mget(call: &mut Call) -> Outcome {
    call.out.array(call.args.len());
    for name in call.args {
        match call.entry(name)? {
            Some(Entry { value: Value::String(value), .. }) => call.out.bulk(value),
            _ => call.out.null(),
        }
        call.check_reply()?;
    }
    Ok(())
}

pub fn set(call: &mut Call) -> Outcome {
    let name = &call.args[0];
    let options = Options::parse(&call.args[2..], true)?;
    let expires = options.expiry(call)?;
    let old_expiry = match options {
        Options { gets: true, .. } => show(call)?.map(|entry| entry.expires),
        Options { if_present: None, has_no_time: false, .. } => None,
        _ => call.record(name)?.map(|record| record.expires),
    };
    let applies = options.if_present.is_none_or(|wanted| wanted == old_expiry.is_some());
    match (options.gets, applies) {
        (true, _) => {}
        (false, true) => call.out.status("OK"),
        (false, false) => call.out.null(),
    }
    let expires = expires.or(old_expiry.filter(|_| options.has_no_time));
    if applies { put(call, name, &call.args[1][..], expires) } else { Ok(()) }
}

pub fn set_expiring(call: &mut Call, unit: Unit) -> Outcome {
    let expires = unit.positive_time(call, &call.args[1])?;
    call.out.status("OK");
    put(call, &call.args[0], &call.args[2][..], Some(expires))
}

pub fn setnx(call: &mut Call) -> Outcome {
    let is_free = call.record(&call.args[0])?.is_none();
    call.out.integer(is_free.into());
    if is_free { put(call, &call.args[0], &call.args[1][..], None) } else { Ok(()) }
}

pub fn mset(call: &mut Call) -> Outcome {
    let (pairs, []) = call.args.as_chunks::<2>() else { return Err(wrong_arity(call.name)) };
    pairs.iter().try_for_each(|[name, value]| stored_key(name).and(check_value(value)))?;
    call.out.status("OK");
    pairs.iter().try_for_each(|[name, value]| put(call, name, &value[..], None))
}

pub fn getset(call: &mut Call) -> Outcome {
    show(call)?;
    put(call, &call.args[0], &call.args[1][..], None)
}

pub fn getdel(call: &mut Call) -> Outcome {
    show(call)?.map_or(Ok(()), |_| call.delete(&call.args[0]))
}

pub fn getex(call: &mut Call) -> Outcome {
    let options = Options::parse(&call.args[1..], false)?;
    let Some(entry) = show(call)? else { return Ok(()) };
    let expires = options.expiry(call)?.or(options.has_no_time.then_some(0));
    match expires.filter(|expires| *expires != entry.expires) {
        Some(expires) => put(call, &call.args[0], entry.value, Some(expires)),
        None => Ok(()),
    }
}

pub fn increment(call: &mut Call, by: i64) -> Outcome {
    let old = call.string(&call.args[0])?;
    let sum = integer_sum(old.as_ref().map_or(Ok(0), |old| integer_argument(&old.value))?, by)?;
    call.out.integer(sum);
    put(call, &call.args[0], sum.to_string(), old.map(|old| old.expires))
}

pub fn incrby(call: &mut Call) -> Outcome {
    increment(call, integer_argument(&call.args[1])?)
}

pub fn decrby(call: &mut Call) -> Outcome {
    increment(call, integer_argument(&call.args[1])?.checked_neg().ok_or("decrement would overflow")?)
}

pub fn incrbyfloat(call: &mut Call) -> Outcome {
    let old = call.string(&call.args[0])?;
    let value = old.as_ref().map_or(Ok(0.0), |old| float_argument(&old.value))?;
    let sum = float_sum(value, float_argument(&call.args[1])?)?;
    call.out.bulk(&sum);
    put(call, &call.args[0], sum, old.map(|old| old.expires))
}
