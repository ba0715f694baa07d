//! Reads requests: arrays of bulk strings, or lines of words as typed into telnet.

use bytes::{Bytes, BytesMut};

use super::number::integer;
use crate::limits;

const LINE_BYTES: usize = 64 << 10;
/// A marker, a number and the line's end.
const HEADER_BYTES: usize = 24;

type Parsed<T> = Result<Option<T>, String>;

/// Takes the first request's words out of `input`, if all of it is there. After an error the rest cannot be understood.
pub fn next_request(input: &mut BytesMut) -> Parsed<Vec<Bytes>> {
    match input.first() {
        None => Ok(None),
        Some(b'*') => array(input),
        Some(_) => inline(input),
    }
}

/// If `input` begins with a whole GET as clients send it: its key, and the request's length. Any other is for [`next_request`].
#[inline]
pub fn plain_get(input: &[u8]) -> Option<(&[u8], usize)> {
    const START: &[u8] = b"*2\r\n$3\r\nGET\r\n";
    input.get(..START.len()).filter(|start| *start == START || *start == b"*2\r\n$3\r\nget\r\n")?;
    let (length, start) = header(input, START.len(), b'$', "bulk").ok()??;
    let end = start + usize::try_from(length).ok().filter(|length| *length <= limits::REDIS_KEY_BYTES)?;
    (input.get(end..end + 2)? == b"\r\n").then(|| (&input[start..end], end + 2))
}

/// The number in the line at `at`, and where the next line begins.
fn header(input: &[u8], at: usize, marker: u8, what: &str) -> Parsed<(i64, usize)> {
    let line = &input[at.min(input.len())..input.len().min(at + HEADER_BYTES)];
    if let Some(first) = line.first().filter(|first| **first != marker) {
        return Err(format!("expected '{}', got '{}'", char::from(marker), first.escape_ascii()));
    }
    let invalid = || format!("invalid {what} length");
    match line.iter().position(|byte| *byte == b'\n') {
        Some(end) => Ok(Some((line[1..end].strip_suffix(b"\r").and_then(integer).ok_or_else(invalid)?, at + end + 1))),
        None if line.len() == HEADER_BYTES => Err(invalid()),
        None => Ok(None),
    }
}

fn array(input: &mut BytesMut) -> Parsed<Vec<Bytes>> {
    let Some((count, mut at)) = header(input, 0, b'*', "multibulk")? else { return Ok(None) };
    let count = usize::try_from(count).unwrap_or(0);
    if count > limits::REDIS_WORDS {
        return Err(format!("the request has {count} words; the limit is {}", limits::REDIS_WORDS));
    }
    let mut places = Vec::with_capacity(count.min(16));
    for _ in 0..count {
        let Some((length, start)) = header(input, at, b'$', "bulk")? else { return Ok(None) };
        let end = usize::try_from(length).map_err(|_| "invalid bulk length")?.saturating_add(start);
        if end > limits::REQUEST_BYTES {
            return Err(format!("the request is larger than the limit, which is {} bytes", limits::REQUEST_BYTES));
        }
        match input.get(end..end + 2) {
            None => return Ok(None),
            Some(b"\r\n") => places.push(start..end),
            Some(_) => return Err("a bulk string is longer than it says".into()),
        }
        at = end + 2;
    }
    let request = input.split_to(at).freeze();
    Ok(Some(places.into_iter().map(|place| request.slice(place)).collect()))
}

fn inline(input: &mut BytesMut) -> Parsed<Vec<Bytes>> {
    let Some(end) = input.iter().take(LINE_BYTES).position(|byte| *byte == b'\n') else {
        return if input.len() < LINE_BYTES { Ok(None) } else { Err("too big inline request".into()) };
    };
    let line = input.split_to(end + 1).freeze();
    let words: Vec<&[u8]> = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
    // Otherwise any web page could have a browser on this host send commands, as the body of a request.
    if words.last().is_some_and(|last| last.starts_with(b"HTTP/")) {
        return Err("this port speaks the Redis protocol, not HTTP".into());
    }
    if line.iter().any(|byte| matches!(byte, b'"' | b'\'')) {
        return Err("an inline request cannot have quotes; send it with a Redis client".into());
    }
    Ok(Some(words.into_iter().map(|word| line.slice_ref(word)).collect()))
}
