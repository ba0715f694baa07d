//! Commands for hashes. A hash is one row, and keeps its fields in the order in which they came.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::call::{Call, Entry, Outcome, syntax_error};
use super::commands::wrong_arity;
use super::entry::{Hash, Value};
use super::keys::Scan;
use super::number::{float, float_argument, float_sum, integer, integer_argument, integer_sum};
use super::reply::Replies;
use crate::limits;

/// `edit` replies, and says whether it has changed anything.
fn change(call: &mut Call, edit: impl FnOnce(&mut Hash, &mut Replies) -> Outcome<bool>) -> Outcome {
    let Entry { value: mut hash, expires } = call.hash()?;
    if edit(&mut hash, call.out)? { call.put(&call.args[0], &Value::Hash(hash), expires) } else { Ok(()) }
}

pub fn of_all(call: &mut Call, reply: impl FnOnce(&Hash, &mut Replies)) -> Outcome {
    reply(&call.hash()?.value, call.out);
    Ok(())
}

pub fn of_field(call: &mut Call, reply: fn(Option<&Vec<u8>>, &mut Replies)) -> Outcome {
    let field = &call.args[1][..];
    of_all(call, |hash, out| reply(hash.get(field), out))
}

pub fn hset(call: &mut Call) -> Outcome {
    let (pairs, []) = call.args[1..].as_chunks::<2>() else { return Err(wrong_arity(call.name)) };
    let counts = call.name == "hset";
    change(call, |hash, out| {
        let before = hash.len();
        hash.extend(pairs.iter().map(|[field, value]| (field.to_vec(), value.to_vec())));
        if counts {
            out.count(hash.len() - before)
        } else {
            out.status("OK")
        }
        Ok(true)
    })
}

pub fn hsetnx(call: &mut Call) -> Outcome {
    let field = &call.args[1];
    let value = &call.args[2];
    change(call, |hash, out| {
        let is_free = !hash.contains_key(&field[..]);
        hash.entry(field.to_vec()).or_insert_with(|| value.to_vec());
        out.integer(is_free.into());
        Ok(is_free)
    })
}

pub fn hdel(call: &mut Call) -> Outcome {
    let doomed: BTreeSet<&[u8]> = call.args[1..].iter().map(AsRef::as_ref).collect();
    change(call, |hash, out| {
        let before = hash.len();
        hash.retain(|field, _| !doomed.contains(field.as_slice()));
        out.count(before - hash.len());
        Ok(hash.len() < before)
    })
}

/// `add` takes the field's value, replies, and gives the new one.
fn add_to_field(call: &mut Call, add: impl FnOnce(&[u8], &mut Replies) -> Outcome<String>) -> Outcome {
    let field = call.args[1].to_vec();
    change(call, |hash, out| {
        let value = hash.entry(field).or_insert_with(|| b"0".to_vec());
        *value = add(value, out)?.into();
        Ok(true)
    })
}

pub fn hincrby(call: &mut Call) -> Outcome {
    let increment = integer_argument(&call.args[2])?;
    add_to_field(call, |value, out| {
        let sum = integer_sum(integer(value).ok_or("hash value is not an integer")?, increment)?;
        out.integer(sum);
        Ok(sum.to_string())
    })
}

pub fn hincrbyfloat(call: &mut Call) -> Outcome {
    let increment = float_argument(&call.args[2])?;
    if increment.is_infinite() {
        return Err("value is NaN or Infinity".into());
    }
    add_to_field(call, |value, out| {
        float_sum(float(value).ok_or("hash value is not a float")?, increment).inspect(|sum| out.bulk(sum))
    })
}

pub fn hgetall(call: &mut Call) -> Outcome {
    of_all(call, |hash, out| {
        out.map(hash.len());
        hash.iter().flat_map(|(field, value)| [field, value]).for_each(|item| out.bulk(item));
    })
}

pub fn hmget(call: &mut Call) -> Outcome {
    let hash = call.hash()?.value;
    call.out.array(call.args.len() - 1);
    call.args[1..].iter().try_for_each(|field| {
        call.out.optional(hash.get(&field[..]));
        call.check_reply()
    })
}

/// All in one page, as Redis has it for a small hash.
pub fn hscan(call: &mut Call) -> Outcome {
    Scan::cursor(&call.args[1])?;
    let hash = call.hash()?.value;
    let scan = Scan::parse(if hash.is_empty() { &[] } else { &call.args[2..] })?;
    if let Some(pattern) = &scan.pattern {
        call.keys.spend(pattern.cost(hash.keys().map(Vec::len).sum()))?;
    }
    if scan.kind.is_some() {
        return Err(syntax_error());
    }
    let wanted = hash.iter().filter(|(field, _)| scan.wants(field));
    call.out.array(2);
    call.out.bulk("0");
    call.out.bulks(wanted.flat_map(|(field, value)| [field, value]).collect::<Vec<_>>().into_iter());
    Ok(())
}

pub fn hrandfield(call: &mut Call) -> Outcome {
    let count = call.args.get(1).map(|count| integer_argument(count)).transpose()?;
    let with_values = match call.args {
        [_] | [_, _] => false,
        [_, _, option] if option.eq_ignore_ascii_case(b"withvalues") => true,
        _ => return Err(syntax_error()),
    };
    let hash = call.hash()?.value;
    let seed = call.keys.seed() ^ (call.out.bytes.len() as u64).rotate_left(40);
    let draw = |number: usize| xxh3_64_with_seed(&(number as u64).to_le_bytes(), seed);
    let any = |number: usize| draw(number).checked_rem(hash.len() as u64).and_then(|at| hash.get_index(at as usize));
    let drawn: Vec<_> = match count {
        None => {
            call.out.optional(any(0).map(|(field, _)| field));
            return Ok(());
        }
        Some(repeating @ ..0) => {
            let count = usize::try_from(repeating.unsigned_abs()).unwrap_or(usize::MAX);
            limits::check("the reply", count, limits::REDIS_WORDS, "fields")?;
            call.keys.spend(count / 32)?;
            (0..count).filter_map(any).collect()
        }
        Some(distinct) => {
            let mut places: Vec<usize> = (0..hash.len()).collect();
            places.sort_by_cached_key(|place| draw(*place));
            places.into_iter().take(distinct as usize).filter_map(|at| hash.get_index(at)).collect()
        }
    };
    call.out.array(drawn.len() * if with_values && !call.out.is_resp3 { 2 } else { 1 });
    drawn.into_iter().try_for_each(|(field, value)| {
        if with_values && call.out.is_resp3 {
            call.out.array(2);
        }
        call.out.bulk(field);
        if with_values {
            call.out.bulk(value);
        }
        call.check_reply()
    })
}
