//! Reads and writes plain HTTP/1.1: a small request with a stated length, on a connection that is kept open.
//!
//! That is nearly every request, and a general server spends more on it than a read of a row takes. Whatever is not plain, or not
//! well formed, is not judged here: it is left, byte for byte, for hyper.

use std::io::Write;
use std::mem::MaybeUninit;
use std::time::{Duration, UNIX_EPOCH};

use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, TRANSFER_ENCODING, UPGRADE};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::memory::SMALL_BYTES;

const HEAD_BYTES: usize = 4 << 10;
const MOST_HEADERS: usize = 32;

pub enum Parsed {
    Plain(Head),
    /// More of its head has to arrive.
    Partial,
    Other,
}

pub struct Head {
    pub method: Method,
    /// The path and the query.
    pub target: String,
    pub headers: HeaderMap,
    /// Where the body begins and ends in the input. It may not have arrived yet.
    pub body: std::ops::Range<usize>,
}

/// What a URL's path and query may hold without anyone disagreeing on what it means.
fn is_plain_target(target: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~%?&=+,:;@!$'()*".contains(&byte);
    target.starts_with('/') && target.bytes().all(is_plain)
}

pub fn parse(input: &[u8]) -> Parsed {
    if input.is_empty() {
        return Parsed::Partial;
    }
    let mut headers = [const { MaybeUninit::uninit() }; MOST_HEADERS];
    let mut request = httparse::Request::new(&mut []);
    match request.parse_with_uninit_headers(&input[..input.len().min(HEAD_BYTES)], &mut headers) {
        Ok(httparse::Status::Complete(length)) => plain_head(&request, length).map_or(Parsed::Other, Parsed::Plain),
        Ok(httparse::Status::Partial) if input.len() < HEAD_BYTES => Parsed::Partial,
        _ => Parsed::Other,
    }
}

fn plain_head(request: &httparse::Request, length: usize) -> Option<Head> {
    let method = match request.method.filter(|_| request.version == Some(1))? {
        "GET" => Method::GET,
        "PUT" => Method::PUT,
        "POST" => Method::POST,
        "PATCH" => Method::PATCH,
        "DELETE" => Method::DELETE,
        _ => return None,
    };
    let target = request.path.filter(|target| is_plain_target(target))?.to_owned();
    let mut headers = HeaderMap::with_capacity(request.headers.len());
    let mut body_bytes = None;
    for header in request.headers.iter() {
        let name = HeaderName::from_bytes(header.name.as_bytes()).ok()?;
        let is_plain = match name {
            TRANSFER_ENCODING | EXPECT | UPGRADE => false,
            CONNECTION => header.value.eq_ignore_ascii_case(b"keep-alive"),
            CONTENT_LENGTH => body_bytes.replace(small_length(header.value)?).is_none(),
            _ => true,
        };
        headers.append(name, HeaderValue::from_bytes(header.value).ok().filter(|_| is_plain)?);
    }
    Some(Head { method, target, headers, body: length..length + body_bytes.unwrap_or(0) })
}

fn small_length(digits: &[u8]) -> Option<usize> {
    let digits = str::from_utf8(digits).ok().filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?;
    digits.parse().ok().filter(|length| *length <= SMALL_BYTES)
}

/// The `Date` header, which changes once a second.
#[derive(Default)]
pub struct Date {
    second: u64,
    text: String,
}

impl Date {
    pub fn at(&mut self, wall_clock: Duration) -> &str {
        // The format ends with the year 9999.
        let second = wall_clock.as_secs().clamp(1, 253_402_300_799);
        if std::mem::replace(&mut self.second, second) != second {
            self.text = httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(second));
        }
        &self.text
    }
}

/// Returns whether the body is to be sent in chunks, since neither `length` nor a header says how long it is.
pub fn write_head(output: &mut Vec<u8>, head: &Parts, length: Option<u64>, date: &str) -> bool {
    let reason = head.status.canonical_reason().unwrap_or_default();
    for part in ["HTTP/1.1 ", head.status.as_str(), " ", reason, "\r\n"] {
        output.extend_from_slice(part.as_bytes());
    }
    let mut add = |name: &str, value: &[u8]| {
        [name.as_bytes(), b": ", value, b"\r\n"].into_iter().for_each(|part| output.extend_from_slice(part));
    };
    head.headers.iter().for_each(|(name, value)| add(name.as_str(), value.as_bytes()));
    let is_stated = head.headers.contains_key(CONTENT_LENGTH);
    match length {
        _ if is_stated => {}
        Some(length) => add("content-length", itoa::Buffer::new().format(length).as_bytes()),
        None => add("transfer-encoding", b"chunked"),
    }
    add("date", date.as_bytes());
    output.extend_from_slice(b"\r\n");
    !is_stated && length.is_none()
}

/// An empty one ends the body.
pub fn write_chunk(output: &mut Vec<u8>, chunk: &[u8]) {
    write!(output, "{:X}\r\n", chunk.len()).expect("writing to memory cannot fail");
    output.extend_from_slice(chunk);
    output.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;
    use std::sync::Arc;

    use http_body_util::{BodyExt, Empty};
    use parking_lot::Mutex;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use tokio::io::AsyncWriteExt;

    use super::*;

    type Seen = (Method, String, HeaderMap, Vec<u8>);

    /// The first request, as hyper understands those bytes.
    fn by_hyper(input: &[u8]) -> Option<Seen> {
        let seen = Arc::new(Mutex::new(None));
        let service = hyper::service::service_fn(|request: http::Request<hyper::body::Incoming>| async {
            let (head, body) = request.into_parts();
            let body = body.collect().await.map(|body| body.to_bytes().to_vec());
            seen.lock().get_or_insert(body.ok().map(|body| (head.method, head.uri.to_string(), head.headers, body)));
            Ok::<_, Infallible>(http::Response::new(Empty::<bytes::Bytes>::new()))
        });
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let (mut near, far) = tokio::io::duplex(1 << 20);
            near.write_all(input).await.unwrap();
            near.shutdown().await.unwrap();
            let mut server = hyper::server::conn::http1::Builder::new();
            server.half_close(true).serve_connection(hyper_util::rt::TokioIo::new(far), service).await.ok();
        });
        seen.lock().take().flatten()
    }

    fn header() -> impl Strategy<Value = String> {
        let name = prop::sample::select(&[
            "Content-Length",
            "content-length",
            "Transfer-Encoding",
            "Connection",
            "Host",
            "x",
            "a b",
        ]);
        let value = prop::sample::select(&[
            "3",
            "0",
            "03",
            "+3",
            " 3 ",
            "3,3",
            "9000",
            "",
            "chunked",
            "Keep-Alive",
            "close",
            "é",
        ]);
        (name, value, prop::sample::select(&["\r\n", "\r\n", "\r\n", "\n", "\r\n "]))
            .prop_map(|(name, value, end)| format!("{name}:{value}{end}"))
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: std::env::var("PODTABLE_FUZZ_CASES").map_or(4_000, |cases| cases.parse().unwrap()),
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn fuzz_a_plain_request_means_what_it_does_to_hyper(
            line in "(\r\n)?(GET|PUT|PUT|HEAD|put) (/[a-c/?=%.]{0,6}|/[ -~]{0,3}|http://a/b) HTTP/1\\.(1|1|1|0)\r\n",
            headers in prop::collection::vec(header(), 0..3),
            damage in prop::option::weighted(0.2, (any::<prop::sample::Index>(), any::<u8>())),
        ) {
            let mut input = format!("{line}{}\r\nbody and more", headers.concat()).into_bytes();
            damage.inspect(|(at, byte)| *at.get_mut(&mut input) = *byte);
            if let Parsed::Plain(head) = parse(&input) && let Some(body) = input.get(head.body) {
                prop_assert_eq!(by_hyper(&input), Some((head.method, head.target, head.headers, body.to_vec())));
            }
        }
    }

    #[test]
    fn only_small_requests_with_a_stated_length_are_plain() {
        let kind = |request: &str| match parse(request.replace('|', "\r\n").as_bytes()) {
            Parsed::Plain(head) => format!("{} bytes", head.body.len()),
            Parsed::Partial => "partial".into(),
            Parsed::Other => "other".into(),
        };
        assert_eq!(kind("GET /v1/tables/t/rows/1?after=2 HTTP/1.1|Host: a|Connection: keep-alive||"), "0 bytes");
        assert_eq!(kind("PUT /a HTTP/1.1|Content-Length: 8192||"), "8192 bytes");
        assert_eq!(kind("PUT /a HTTP/1.1|Content-Len"), "partial");
        for header in
            ["Content-Length: 8193", "Transfer-Encoding: chunked", "Expect: 100-continue", "Connection: close"]
        {
            assert_eq!(kind(&format!("PUT /a HTTP/1.1|{header}||")), "other", "{header}");
        }
        assert_eq!(kind(&format!("GET /{}", "a".repeat(HEAD_BYTES))), "other");
    }
}
