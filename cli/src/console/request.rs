//! A browser's request, read whole, and the problem that it may be answered with.

use bytes::{Buf, BufMut};
use futures::{Stream, TryStreamExt};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Method, StatusCode};
use podtable_client::Error;
use podtable_model::limits;
use podtable_operator::api_error::explain;
use serde_json::json;
use warp::Reply;
use warp::reply::Response;

pub struct Request {
    pub method: Method,
    pub parameters: Vec<(String, String)>,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Request {
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }
}

pub async fn read_body(pieces: impl Stream<Item = Result<impl Buf, warp::Error>>) -> Result<Vec<u8>, Problem> {
    let gather = async |mut body: Vec<u8>, piece| {
        body.put(piece);
        let within = limits::check("the request", body.len(), limits::REQUEST_BYTES, "bytes");
        within.map(|()| body).map_err(|error| Problem::new(413, "too_large", error.detail))
    };
    pieces.map_err(Problem::malformed).try_fold(Vec::new(), gather).await
}

/// In the form of the sidecar's own.
pub struct Problem {
    status: u16,
    code: String,
    detail: String,
}

impl Problem {
    pub fn new(status: u16, code: &str, detail: impl ToString) -> Problem {
        Problem { status, code: code.to_owned(), detail: detail.to_string() }
    }

    pub fn malformed(detail: impl ToString) -> Problem {
        Problem::new(400, "malformed", detail)
    }

    pub fn unavailable(detail: impl ToString) -> Problem {
        Problem::new(503, "unavailable", detail)
    }

    pub fn into_response(self) -> Response {
        let body = warp::reply::json(&json!({"status": self.status, "code": self.code, "detail": self.detail}));
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_GATEWAY);
        let body = warp::reply::with_header(body, CONTENT_TYPE, "application/problem+json");
        warp::reply::with_status(body, status).into_response()
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Problem {
        match error {
            Error::Refused { status, code, detail } => Problem { status, code, detail },
            Error::Misuse(detail) => Problem::malformed(detail),
            _ => Problem::unavailable(error),
        }
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Problem {
        error.downcast::<Error>().map_or_else(|other| Problem::unavailable(explain(&other)), Problem::from)
    }
}
