//! Commands for when keys expire, and the four ways to say when.

use super::call::{Call, Outcome, Refusal, quoted};
use super::number::integer_argument;

#[derive(Clone, Copy, PartialEq)]
pub struct Unit {
    millis: i64,
    is_date: bool,
}

pub const SECONDS: Unit = Unit { millis: 1_000, is_date: false };
pub const MILLISECONDS: Unit = Unit { millis: 1, is_date: false };
pub const UNIX_SECONDS: Unit = Unit { millis: 1_000, is_date: true };
pub const UNIX_MILLISECONDS: Unit = Unit { millis: 1, is_date: true };

impl Unit {
    /// As an option of SET or GETEX, in lower case.
    pub fn named(option: &[u8]) -> Option<Unit> {
        match option {
            b"ex" => Some(SECONDS),
            b"px" => Some(MILLISECONDS),
            b"exat" => Some(UNIX_SECONDS),
            b"pxat" => Some(UNIX_MILLISECONDS),
            _ => None,
        }
    }

    /// The store time of this unit's zero.
    fn origin(self, call: &Call) -> i64 {
        if self.is_date { call.moment.lead.saturating_neg() } else { call.moment.now.cast_signed() }
    }

    /// Never zero, which would mean never.
    fn store_time(self, call: &Call, amount: i64) -> Outcome<u64> {
        let time = amount.checked_mul(self.millis).and_then(|millis| millis.checked_add(self.origin(call)));
        time.map(|time| time.max(1).cast_unsigned()).ok_or_else(|| invalid_time(call))
    }

    /// For commands that write a value, which take no time below one.
    pub fn positive_time(self, call: &Call, word: &[u8]) -> Outcome<u64> {
        let amount = integer_argument(word)?;
        if amount > 0 { self.store_time(call, amount) } else { Err(invalid_time(call)) }
    }
}

fn invalid_time(call: &Call) -> Refusal {
    Refusal::Reply(format!("ERR invalid expire time in '{}' command", call.name))
}

pub fn expire(call: &mut Call, unit: Unit) -> Outcome {
    let mut given = [false; 4];
    for option in &call.args[2..] {
        let known = [b"nx", b"xx", b"gt", b"lt"].iter().position(|name| option.eq_ignore_ascii_case(*name));
        let unknown = || format!("ERR Unsupported option {}", quoted(option));
        given[known.ok_or_else(|| Refusal::Reply(unknown()))?] = true;
    }
    let [if_none, if_any, if_later, if_earlier] = given;
    if if_none && (if_any || if_later || if_earlier) {
        return Err("NX and XX, GT or LT options at the same time are not compatible".into());
    }
    if if_later && if_earlier {
        return Err("GT and LT options at the same time are not compatible".into());
    }
    let time = unit.store_time(call, integer_argument(&call.args[1])?)?;
    retime(call, time, |current| match current {
        0 => !if_any && !if_later,
        _ => !if_none && (!if_later || time > current) && (!if_earlier || time < current),
    })
}

pub fn persist(call: &mut Call) -> Outcome {
    retime(call, 0, |current| current != 0)
}

fn retime(call: &mut Call, time: u64, applies: impl Fn(u64) -> bool) -> Outcome {
    let name = &call.args[0];
    let record = call.record(name)?.filter(|record| applies(record.expires));
    call.out.integer(record.is_some().into());
    record.map_or(Ok(()), |record| call.put_row(name, record.json, time))
}

pub fn ttl(call: &mut Call, unit: Unit) -> Outcome {
    let answer = match call.record(&call.args[0])?.map(|record| i64::try_from(record.expires).unwrap_or(i64::MAX)) {
        None => -2,
        Some(0) => -1,
        Some(expires) => expires.saturating_sub(unit.origin(call)).saturating_add(unit.millis / 2) / unit.millis,
    };
    call.out.integer(answer);
    Ok(())
}
