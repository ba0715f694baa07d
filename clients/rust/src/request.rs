//! One call, tried again for as long as that is safe and may help.

use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::HeaderName;
use http::{HeaderMap, HeaderValue, Method};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Client, Error, Result};

const IN_A_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');
const ANSWER_WAIT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Request {
    client: Client,
    method: Method,
    target: String,
    headers: HeaderMap,
    body: Bytes,
    patience: Duration,
}

/// A success, whose body is yet to be read.
pub struct Answer {
    response: http::Response<Incoming>,
    patience: Duration,
}

/// Waits longer after each failure, and not in step with other callers.
pub(crate) async fn back_off(failures: u32) {
    let share: f64 = unshared_rng().random();
    tokio::time::sleep(Duration::from_millis(5 << failures.min(7)).mul_f64(share)).await;
}

/// Seeded anew each time, since a forked child would draw the same numbers as its parent from the thread's generator.
fn unshared_rng() -> StdRng {
    StdRng::from_os_rng()
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::refused(504, "outcome_unknown", format_args!("the answer was lost: {cause}"))
}

impl Request {
    pub(crate) fn new(client: Client, method: Method, path: &[&str]) -> Request {
        let path: String =
            path.iter().map(|segment| format!("/{}", utf8_percent_encode(segment, IN_A_SEGMENT))).collect();
        Request {
            target: format!("{}/v1{path}", client.base),
            client,
            method,
            headers: HeaderMap::new(),
            body: Bytes::new(),
            patience: ANSWER_WAIT,
        }
    }

    /// It is left out if `value` is `None`.
    pub fn optional(self, name: &str, value: Option<impl ToString>) -> Request {
        value.into_iter().fold(self, |request, value| request.parameter(name, value))
    }

    pub fn parameter(mut self, name: &str, value: impl ToString) -> Request {
        self.target.push(if self.target.contains('?') { '&' } else { '?' });
        self.target += &form_urlencoded::Serializer::new(String::new()).append_pair(name, &value.to_string()).finish();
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
        let mut is_stale = false;
        self.send_noting_staleness(&mut is_stale).await
    }

    async fn send_noting_staleness(&self, is_stale: &mut bool) -> Result<Answer> {
        let request =
            http::Request::builder().method(&self.method).uri(&self.target).body(Full::new(self.body.clone()));
        let mut request = request.map_err(|error| Error::Misuse(error.to_string()))?;
        *request.headers_mut() = self.headers.clone();
        let response = tokio::time::timeout(self.patience, (self.client.pool)(request)).await.map_err(lost)?;
        let response = response.map_err(|error| match error.is_connect() {
            true => Error::Unreachable { address: self.client.address.to_string(), cause: root_cause(&error) },
            false => lost(root_cause(&error)),
        })?;
        *is_stale = response.headers().contains_key("podtable-stale");
        let status = response.status();
        let answer = Answer { response, patience: self.patience };
        if status.is_success() {
            return Ok(answer);
        }
        #[derive(Deserialize)]
        struct Problem {
            code: String,
            detail: String,
        }
        Err(match serde_json::from_slice(&answer.bytes().await?) {
            Ok(Problem { code, detail }) => Error::Refused { status: status.as_u16(), code, detail },
            Err(_) => {
                Error::refused(status.as_u16(), "unexpected", format_args!("{} answered {status}", self.client.address))
            }
        })
    }

    /// Tries until it is answered or time is up. Each try has the same `Idempotency-Key`, so a write is made at most once.
    pub async fn call<T: DeserializeOwned>(self) -> Result<T> {
        let mut is_stale = false;
        self.call_noting_staleness(&mut is_stale).await
    }

    /// A refusal can be stale too.
    pub(crate) async fn call_noting_staleness<T: DeserializeOwned>(mut self, is_stale: &mut bool) -> Result<T> {
        if self.method != Method::GET && !self.headers.contains_key("idempotency-key") {
            let key = format!("{:032x}", unshared_rng().random::<u128>());
            self.headers.insert("idempotency-key", HeaderValue::try_from(key).expect("digits are fit for a header"));
            // A key of the client's own is needed only while it tries again, so the store can forget it early.
            self.headers.insert("podtable-retry-seconds", self.client.retry_for.as_secs().into());
        }
        let began = Instant::now();
        let mut doubt = None;
        let mut failures = 0;
        loop {
            let error = match async { self.send_noting_staleness(&mut *is_stale).await?.bytes().await }.await {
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

impl Answer {
    pub fn headers(&self) -> &HeaderMap {
        self.response.headers()
    }

    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    /// The next piece of the body.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let frame = tokio::time::timeout(self.patience, self.response.frame()).await.map_err(lost)?;
        Ok(frame
            .transpose()
            .map_err(|error| lost(root_cause(&error)))?
            .map(|frame| frame.into_data().unwrap_or_default()))
    }

    async fn bytes(mut self) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    }
}
