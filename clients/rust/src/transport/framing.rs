//! Finds an answer's head and the pieces of its body in the bytes that have arrived. It does no IO.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use httparse::Status;

/// Of a head, and of a line between chunks.
const HEAD_BYTES: usize = 64 << 10;
const MOST_HEADERS: usize = 100;

/// `None` until more has arrived.
type Parsed<T> = Result<Option<T>, &'static str>;

pub(super) struct Head {
    pub status: u16,
    pub is_stale: bool,
    /// Whether the connection can be used again after the body.
    pub keeps_alive: bool,
    pub body: Body,
    text: Bytes,
}

/// What is yet to come of a body.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Body {
    Bytes(u64),
    ChunkSize,
    Chunk(u64),
    Trailers,
    UntilClosed,
}

fn more_of<T>(input: &[u8]) -> Parsed<T> {
    if input.len() < HEAD_BYTES { Ok(None) } else { Err("a head or a line is too long") }
}

impl Head {
    pub fn take_from(input: &mut BytesMut, is_to_head_request: bool) -> Parsed<Head> {
        let mut headers = [const { MaybeUninit::uninit() }; MOST_HEADERS];
        let mut response = httparse::Response::new(&mut []);
        let parsed =
            httparse::ParserConfig::default().parse_response_with_uninit_headers(&mut response, input, &mut headers);
        let Status::Complete(length) = parsed.map_err(|_| "it is not HTTP")? else { return more_of(input) };
        let status = response.code.unwrap_or_default();
        let mut is_stale = false;
        let mut keeps_alive = response.version == Some(1);
        let mut body = Body::UntilClosed;
        for httparse::Header { name, value } in response.headers.iter() {
            if name.eq_ignore_ascii_case("content-length") && body != Body::ChunkSize {
                let bytes = str::from_utf8(value).ok().and_then(|digits| digits.parse().ok());
                body = Body::Bytes(bytes.ok_or("its length is not a number")?);
            } else if name.eq_ignore_ascii_case("transfer-encoding") && value.eq_ignore_ascii_case(b"chunked") {
                body = Body::ChunkSize;
            }
            keeps_alive &= !name.eq_ignore_ascii_case("connection") || value.eq_ignore_ascii_case(b"keep-alive");
            is_stale |= name.eq_ignore_ascii_case("podtable-stale");
        }
        if is_to_head_request || matches!(status, ..200 | 204 | 304) {
            body = Body::Bytes(0);
        }
        let keeps_alive = keeps_alive && body != Body::UntilClosed;
        Ok(Some(Head { status, is_stale, keeps_alive, body, text: input.split_to(length).freeze() }))
    }

    /// Few callers want them, so they are parsed again for those.
    pub fn headers(&self) -> HeaderMap {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        response.parse(&self.text).ok();
        let convert = |header: &httparse::Header| {
            Some((HeaderName::try_from(header.name).ok()?, HeaderValue::from_bytes(header.value).ok()?))
        };
        response.headers.iter().filter_map(convert).collect()
    }
}

impl Body {
    pub fn is_over(self) -> bool {
        self == Body::Bytes(0)
    }

    /// The next piece, which is never empty. `None` also at the end.
    pub fn take_from(&mut self, input: &mut BytesMut) -> Parsed<Bytes> {
        loop {
            match self {
                Body::Bytes(0) => return Ok(None),
                Body::Bytes(left) | Body::Chunk(left @ 1..) => {
                    let piece = input.split_to(input.len().min((*left).try_into().unwrap_or(usize::MAX)));
                    *left -= piece.len() as u64;
                    return Ok(Some(piece.freeze()).filter(|piece| !piece.is_empty()));
                }
                Body::UntilClosed => return Ok(Some(input.split().freeze()).filter(|piece| !piece.is_empty())),
                Body::Chunk(0) => match input.get(..2) {
                    None => return Ok(None),
                    Some(b"\r\n") => {
                        input.advance(2);
                        *self = Body::ChunkSize;
                    }
                    Some(_) => return Err("a chunk is longer than it says"),
                },
                Body::ChunkSize => {
                    let line = httparse::parse_chunk_size(input).map_err(|_| "a chunk's size is not a number")?;
                    let Status::Complete((length, size)) = line else { return more_of(input) };
                    input.advance(length);
                    *self = if size == 0 { Body::Trailers } else { Body::Chunk(size) };
                }
                Body::Trailers => {
                    let Some(end) = input.windows(2).position(|pair| pair == b"\r\n") else { return more_of(input) };
                    input.advance(end + 2);
                    *self = if end == 0 { Body::Bytes(0) } else { Body::Trailers };
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The status, the body and what follows it, when `text` arrives so many bytes at a time.
    fn read(text: &[u8], step: usize) -> Parsed<(u16, Vec<u8>, Vec<u8>)> {
        let mut pieces = text.chunks(step);
        let mut input = BytesMut::new();
        let mut head = None;
        let mut body = Vec::new();
        while let Some(piece) = pieces.next() {
            input.extend_from_slice(piece);
            head = if head.is_some() { head } else { Head::take_from(&mut input, false)? };
            let Some(head) = &mut head else { continue };
            while let Some(piece) = head.body.take_from(&mut input)? {
                body.extend_from_slice(&piece);
            }
            if head.body.is_over() {
                head.headers();
                return Ok(Some((head.status, body, input.iter().chain(pieces.flatten()).copied().collect())));
            }
        }
        Ok(None)
    }

    #[test]
    fn a_head_says_whether_its_connection_is_kept_and_whether_it_is_stale() {
        let flags = |head: &str| {
            let head = Head::take_from(&mut head.replace('|', "\r\n").as_str().into(), false).unwrap().unwrap();
            (head.keeps_alive, head.is_stale)
        };
        assert_eq!(flags("HTTP/1.1 404 Not Found|Podtable-Stale: 4|content-length: 0||"), (true, true));
        assert_eq!(flags("HTTP/1.1 200 OK|Connection: close|content-length: 0||"), (false, false));
        assert_eq!(flags("HTTP/1.1 200 OK||"), (false, false));
        assert!(read(&[b"HTTP/1.1 200 OK\r\nx: ".to_vec(), vec![b'x'; HEAD_BYTES]].concat(), 4_096).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: std::env::var("PODTABLE_FUZZ_CASES").map_or(4_000, |cases| cases.parse().unwrap()),
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn fuzz_an_answer_is_the_same_however_it_arrives_and_a_damaged_one_ends(
            chunks in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..40), 0..5),
            is_chunked: bool,
            step in 1..50usize,
            damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        ) {
            let body = chunks.concat();
            let mut text = if is_chunked {
                let framed = chunks.iter().map(|chunk| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
                let framed = framed.collect::<Vec<_>>().concat();
                [b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", &framed[..], b"0\r\nx: y\r\n\r\nnext"].concat()
            } else {
                [format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", body.len()).as_bytes(), &body, b"next"].concat()
            };
            prop_assert_eq!(read(&text, step), Ok(Some((200, body, b"next".to_vec()))));
            damage.iter().for_each(|(at, byte)| *at.get_mut(&mut text) = *byte);
            prop_assert_eq!(read(&text, step).ok().flatten(), read(&text, text.len()).ok().flatten());
        }
    }
}
