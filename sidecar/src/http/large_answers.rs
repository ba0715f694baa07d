//! Hands large answers out through the backlog, so that callers who do not read them hold no memory beyond its share.

use std::time::Duration;

use http::header::CONTENT_LENGTH;
use http_body_util::BodyExt;
use hyper::body::Body;
use podtable_environment::Instant;
use podtable_model::{Code, Result, limits};
use warp::Reply;
use warp::reply::Response;

use super::Api;
use super::backlog::{NoRoom, PIECE_BYTES};

const ROOM_WAIT: Duration = Duration::from_secs(20);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub fn is_large(response: &Response) -> bool {
    response.body().size_hint().exact().is_some_and(|bytes| bytes > PIECE_BYTES as u64)
}

impl Api {
    /// For a write whose answer may be large, and could not be refused afterwards.
    pub(super) fn require_room_for_answer(&self) -> Result<()> {
        if self.backlog.has_room_for(limits::PAGE_BYTES) { Ok(()) } else { Err(NoRoom.into()) }
    }

    /// The answer to a write waits for room, since refusing it would hide the write's outcome.
    pub(super) async fn pace(&self, response: Response, is_read: bool) -> Result<Response> {
        let (mut head, body) = response.into_parts();
        let bytes = body.collect().await.map_err(|error| Code::Internal.because(error.to_string()))?.to_bytes();
        head.headers.insert(CONTENT_LENGTH, bytes.len().into());
        let deadline = Instant::now() + ROOM_WAIT;
        let mut kept = self.backlog.keep(bytes.into());
        let mut text = loop {
            match kept {
                Ok(text) => break text,
                Err(_) if is_read => return Err(NoRoom.into()),
                Err(_) if Instant::now() > deadline => {
                    return Err(Code::OutcomeUnknown.because(format!("the write was made, but {NoRoom}")));
                }
                Err(bytes) => {
                    tokio::time::sleep(RETRY_PAUSE).await;
                    kept = self.backlog.keep(bytes);
                }
            }
        };
        let pieces = futures::stream::iter(std::iter::from_fn(move || text.next_piece().transpose()));
        Ok(Response::from_parts(head, warp::reply::stream(pieces).into_response().into_body()))
    }
}
