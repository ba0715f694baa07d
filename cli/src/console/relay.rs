//! Passes a call on to the sidecar, once, and its answer back as it arrives.

use futures::stream;
use http::StatusCode;
use http::header::{CONTENT_TYPE, HeaderName};
use sync_wrapper::SyncStream;
use warp::Reply;
use warp::reply::Response;

use super::Console;
use super::request::{Problem, Request};

/// The rest are the browser's own, such as cookies that other programs on loopback have set.
const HEADERS: [&str; 3] = ["if-match", "if-none-match", "podtable-schema-version"];

impl Console {
    pub(super) async fn relay(&self, route: &[&str], request: Request) -> Result<Response, Problem> {
        let mut call = self.sidecar().request(request.method, route).body(request.body);
        for (name, value) in request.parameters {
            call = call.parameter(&name, value);
        }
        for name in HEADERS {
            if let Some(value) = request.headers.get(name) {
                call = call.header(HeaderName::from_static(name), value);
            }
        }
        let answer = call.send().await?;
        let status = StatusCode::from_u16(answer.status()).unwrap_or_default();
        let kind = answer.headers().get(CONTENT_TYPE).cloned();
        let pieces = stream::try_unfold(answer, |mut answer| async {
            answer.chunk().await.map(|piece| piece.map(|piece| (piece, answer)))
        });
        let mut response =
            warp::reply::with_status(warp::reply::stream(SyncStream::new(pieces)), status).into_response();
        response.headers_mut().extend(kind.map(|kind| (CONTENT_TYPE, kind)));
        Ok(response)
    }
}
