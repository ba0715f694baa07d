//! One call, tried again for as long as that is safe and may help.

use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HOST, HeaderName, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Method};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rand::rngs::OsRng;
use rand::{Rng, TryRngCore};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Answer, Client, Error, Result};

const IN_A_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');
const ANSWER_WAIT: Duration = Duration::from_secs(30);
/// A longer body is not copied behind its head.
const SMALL_BODY_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Request {
    client: Client,
    method: Method,
    target: String,
    headers: HeaderMap,
    body: Bytes,
    patience: Duration,
}

/// Waits longer after each failure, and not in step with other callers.
pub(crate) async fn back_off(failures: u32) {
    let share: f64 = unshared_rng().random();
    tokio::time::sleep(Duration::from_millis(5 << failures.min(7)).mul_f64(share)).await;
}

/// From the system, since a forked child would draw the same numbers as its parent from the thread's generator.
fn unshared_rng() -> impl Rng {
    OsRng.unwrap_err()
}

impl Request {
    pub(crate) fn new(client: Client, method: Method, path: &[&str]) -> Request {
        let mut target = String::with_capacity(128);
        target.extend([&client.pool.address.prefix, "/v1"]);
        for segment in path {
            target.push('/');
            target.extend(utf8_percent_encode(segment, IN_A_SEGMENT));
        }
        Request { target, client, method, headers: HeaderMap::new(), body: Bytes::new(), patience: ANSWER_WAIT }
    }

    /// It is left out if `value` is `None`.
    pub fn optional(self, name: &str, value: Option<impl ToString>) -> Request {
        value.into_iter().fold(self, |request, value| request.parameter(name, value))
    }

    pub fn parameter(mut self, name: &str, value: impl ToString) -> Request {
        self.target.push(if self.target.contains('?') { '&' } else { '?' });
        self.target.extend(form_urlencoded::byte_serialize(name.as_bytes()));
        self.target.push('=');
        self.target.extend(form_urlencoded::byte_serialize(value.to_string().as_bytes()));
        self
    }

    pub fn header(mut self, name: HeaderName, value: impl Into<HeaderValue>) -> Request {
        self.headers.insert(name, value.into());
        self
    }

    pub fn body(self, body: impl Into<Bytes>) -> Request {
        Request { body: body.into(), ..self }
    }

    pub fn json(self, body: &(impl Serialize + ?Sized)) -> Result<Request> {
        Ok(self.body(serde_json::to_vec(body)?))
    }

    /// How long the sidecar may be silent; 30 seconds unless set.
    pub fn patience(self, patience: Duration) -> Request {
        Request { patience, ..self }
    }

    /// One try.
    pub async fn send(&self) -> Result<Answer> {
        self.try_once(&self.encode(None), &mut false).await
    }

    /// The head, and the body too if that is small. The types of headers and methods allow no end of a line, and the target is escaped.
    fn encode(&self, own_key: Option<u128>) -> Vec<u8> {
        let mut out = Vec::with_capacity(384 + self.body.len().min(SMALL_BODY_BYTES));
        [self.method.as_str(), " ", &self.target, " HTTP/1.1\r\n"].iter().for_each(|part| out.extend(part.as_bytes()));
        let mut add = |name: &str, value: &[u8]| {
            [name.as_bytes(), b": ", value, b"\r\n"].into_iter().for_each(|part| out.extend_from_slice(part));
        };
        let digits = &mut itoa::Buffer::new();
        if !self.headers.contains_key(HOST) {
            add("host", self.client.pool.address.authority.as_bytes());
        }
        let given = self.headers.iter().filter(|(name, _)| ![CONTENT_LENGTH, TRANSFER_ENCODING].contains(name));
        given.for_each(|(name, value)| add(name.as_str(), value.as_bytes()));
        if let Some(key) = own_key {
            add("idempotency-key", format!("{key:032x}").as_bytes());
            // A key of the client's own is needed only while it tries again, so the store can forget it early.
            add("podtable-retry-seconds", digits.format(self.client.retry_for.as_secs()).as_bytes());
        }
        if !self.body.is_empty() {
            add("content-length", digits.format(self.body.len()).as_bytes());
        }
        out.extend_from_slice(b"\r\n");
        if self.body.len() <= SMALL_BODY_BYTES {
            out.extend_from_slice(&self.body);
        }
        out
    }

    async fn try_once(&self, encoded: &[u8], is_stale: &mut bool) -> Result<Answer> {
        let large_body = if self.body.len() > SMALL_BODY_BYTES { &self.body[..] } else { &[] };
        let answer = self.client.pool.send(encoded, large_body, self.patience).await?;
        *is_stale = answer.is_stale();
        let status = answer.status();
        if (200..300).contains(&status) {
            return Ok(answer);
        }
        #[derive(Deserialize)]
        struct Problem {
            code: String,
            detail: String,
        }
        Err(match serde_json::from_slice(&answer.bytes().await?) {
            Ok(Problem { code, detail }) => Error::Refused { status, code, detail },
            Err(_) => {
                let address = &self.client.pool.address.shown;
                Error::refused(status, "unexpected", format_args!("{address} answered {status}"))
            }
        })
    }

    /// Tries until it is answered or time is up. Each try has the same `Idempotency-Key`, so a write is made at most once.
    pub async fn call<T: DeserializeOwned>(self) -> Result<T> {
        let mut is_stale = false;
        self.call_noting_staleness(&mut is_stale).await
    }

    /// A refusal can be stale too.
    pub(crate) async fn call_noting_staleness<T: DeserializeOwned>(self, is_stale: &mut bool) -> Result<T> {
        let needs_key = self.method != Method::GET && !self.headers.contains_key("idempotency-key");
        let encoded = self.encode(needs_key.then(|| unshared_rng().random()));
        let began = Instant::now();
        let mut doubt = None;
        let mut failures = 0;
        loop {
            let error = match async { self.try_once(&encoded, &mut *is_stale).await?.bytes().await }.await {
                Ok(body) => return Ok(serde_json::from_slice(&body)?),
                Err(error) if error.may_pass() => error,
                Err(error) if error.code() == Some("internal") => return Err(doubt.unwrap_or(error)),
                Err(error) => return Err(error),
            };
            if began.elapsed() >= self.client.retry_for {
                // "Not done" speaks only for the last try.
                return Err(doubt.unwrap_or(error));
            }
            doubt = doubt.or((error.code() == Some("outcome_unknown")).then_some(error));
            failures += 1;
            back_off(failures).await;
        }
    }
}
