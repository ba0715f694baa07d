//! Frames as bytes: a kind, the number of a call, the length of the payload, and the payload. Numbers are big-endian.

use std::io;

const HEADER_BYTES: usize = 7;
/// One TLS record's worth.
pub const PAYLOAD_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// From the end that has dialled: an `Opening`, for a call with a new number.
    Open = 1,
    /// A piece of a message. A message's first piece begins with its length, in four bytes.
    Data = 2,
    /// So many bytes of the call's pieces have been read, in four bytes.
    Credit = 3,
    /// The sender has no more messages, but still reads.
    Finish = 4,
    /// An `Ending`. Nothing more of the call is sent or read.
    Close = 5,
    Ping = 6,
    Pong = 7,
}

#[derive(Debug, PartialEq)]
pub struct Frame<'a> {
    pub kind: Kind,
    pub call: u32,
    pub payload: &'a [u8],
}

pub fn violation(what: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.to_string())
}

/// The `parts` of the payload are at most [`PAYLOAD_BYTES`] together.
pub fn write(output: &mut Vec<u8>, kind: Kind, call: u32, parts: &[&[u8]]) {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    output.push(kind as u8);
    output.extend(call.to_be_bytes());
    output.extend((length as u16).to_be_bytes());
    parts.iter().for_each(|part| output.extend_from_slice(part));
}

/// Takes the first frame off `input`, if all of it has arrived.
pub fn read<'a>(input: &mut &'a [u8]) -> io::Result<Option<Frame<'a>>> {
    use Kind::*;
    let Some((&[kind, call @ .., high, low], rest)) = input.split_first_chunk::<HEADER_BYTES>() else {
        return Ok(None);
    };
    let known = [Open, Data, Credit, Finish, Close, Ping, Pong].into_iter().find(|known| *known as u8 == kind);
    let kind = known.ok_or_else(|| violation(format!("a frame is of the unknown kind {kind}")))?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    if length > PAYLOAD_BYTES {
        return Err(violation(format!("a frame has {length} bytes")));
    }
    let Some((payload, rest)) = rest.split_at_checked(length) else { return Ok(None) };
    *input = rest;
    Ok(Some(Frame { kind, call: u32::from_be_bytes(call), payload }))
}

#[test]
fn frames_are_pinned() {
    let mut bytes = Vec::new();
    write(&mut bytes, Kind::Data, 258, &[b"a", b"b"]);
    assert_eq!(bytes, b"\x02\0\0\x01\x02\0\x02ab");
    assert_eq!(read(&mut &bytes[..]).unwrap(), Some(Frame { kind: Kind::Data, call: 258, payload: b"ab" }));
    assert_eq!(read(&mut &bytes[..8]).unwrap(), None);
}
