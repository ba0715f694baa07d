//! Builds responses.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, ETAG, RETRY_AFTER};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use podtable_model::wire::Answer;
use podtable_model::{Code, Error};
use serde_json::json;
use sync_wrapper::SyncStream;
use warp::Reply;
use warp::reply::Response;

const REVISION: HeaderName = HeaderName::from_static("podtable-revision");
pub const SCHEMA_VERSION: HeaderName = HeaderName::from_static("podtable-schema-version");
const STALE: HeaderName = HeaderName::from_static("podtable-stale");

pub fn json(body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(body.into().into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

pub fn problem(error: &Error) -> Response {
    let code = error.code();
    let status = StatusCode::from_u16(code.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let body = json!({"title": status.canonical_reason(), "status": status.as_u16(), "code": code.name(), "detail": error.detail});
    let mut response = json(body.to_string());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    if matches!(code, Code::Overloaded | Code::Unavailable) {
        response.headers_mut().insert(RETRY_AFTER, 1.into());
    }
    response
}

pub fn wrong_method(method: &Method, allowed: &str) -> Response {
    let mut response = problem(&Code::MethodNotAllowed.because(format!("this path takes {allowed}, not {method}")));
    response.headers_mut().extend(HeaderValue::try_from(allowed).ok().map(|allowed| (ALLOW, allowed)));
    response
}

pub fn answer(answer: Answer) -> Response {
    let mut response = answer.error.as_ref().map_or_else(|| json(answer.json), problem);
    response.headers_mut().insert(REVISION, answer.revision.into());
    if answer.row_revision != 0 {
        let tag = HeaderValue::try_from(["\"", itoa::Buffer::new().format(answer.row_revision), "\""].concat());
        response.headers_mut().extend(tag.ok().map(|tag| (ETAG, tag)));
    }
    response
}

/// The answer to a write. `row` is JSON.
pub fn written(row: Option<&[u8]>, revision: u64) -> Response {
    let mut digits = itoa::Buffer::new();
    let digits = digits.format(revision).as_bytes();
    let json = match row {
        Some(row) => [b"{\"row\":", row, b",\"revision\":", digits, b"}"].concat(),
        None => [b"{\"revision\":", digits, b"}"].concat(),
    };
    answer(Answer { revision, error: None, json: json.into(), row_revision: row.map_or(0, |_| revision), part: None })
}

/// `object` is JSON.
pub fn with_revision(object: &[u8], revision: u64) -> Response {
    let members = object.strip_suffix(b"}").unwrap_or(object);
    let ending = format!("{}\"revision\":{revision}}}", if members.len() > 1 { "," } else { "" });
    answer(Answer { revision, json: [members, ending.as_bytes()].concat().into(), ..Answer::default() })
}

pub fn tentative(row: Option<&[u8]>) -> Response {
    let mut response = match row {
        Some(row) => json([b"{\"row\":", row, b",\"tentative\":true}"].concat()),
        None => json("{\"tentative\":true}"),
    };
    *response.status_mut() = StatusCode::ACCEPTED;
    response
}

/// `revision` is where the stream begins.
pub fn event_stream(
    texts: impl Stream<Item = Result<Vec<u8>, Infallible>> + Send + 'static,
    revision: u64,
) -> Response {
    let mut response = warp::reply::stream(SyncStream::new(texts)).into_response();
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    response.headers_mut().insert(REVISION, revision.into());
    response
}

pub fn in_version(mut response: Response, version: u32) -> Response {
    response.headers_mut().insert(SCHEMA_VERSION, version.into());
    response
}

pub fn marked_stale(mut response: Response, staleness: Option<Duration>) -> Response {
    if let Some(age) = staleness {
        response.headers_mut().insert(STALE, age.as_secs().into());
    }
    response
}
