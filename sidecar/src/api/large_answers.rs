//! Keeps large answers within one bound, however many callers ask for them and do not read.

use std::sync::Arc;

use http::header::CONTENT_LENGTH;
use http_body_util::BodyExt;
use hyper::body::Body;
use podtable_model::{Code, Result};
use tokio::sync::Semaphore;
use warp::Reply;
use warp::reply::Response;

use super::backlog::{Backlog, PIECE_BYTES, Unread};

/// Of the answers that wait for room in the backlog.
const WAITING_BYTES: usize = 32 << 20;

pub struct LargeAnswers {
    backlog: Arc<Backlog>,
    waiting: Semaphore,
}

fn crowded() -> podtable_model::Error {
    Code::Overloaded.because("too many large answers are waiting to be read")
}

impl LargeAnswers {
    pub fn new() -> LargeAnswers {
        LargeAnswers { backlog: Arc::default(), waiting: Semaphore::new(WAITING_BYTES) }
    }

    /// For a write whose answer may be large, and could not be refused afterwards.
    pub fn admit(&self) -> Result<()> {
        if self.waiting.available_permits() < WAITING_BYTES / 8 { Err(crowded()) } else { Ok(()) }
    }

    pub fn is_large(response: &Response) -> bool {
        response.body().size_hint().exact().is_some_and(|bytes| bytes > PIECE_BYTES as u64)
    }

    /// Hands the body out a piece at a time. The answer to a write is never refused, since that would hide its outcome.
    pub async fn pace(&self, response: Response, is_read: bool) -> Result<Response> {
        let (mut head, body) = response.into_parts();
        let bytes = body.collect().await.map_err(|error| Code::Internal.because(error.to_string()))?.to_bytes();
        let room = self.waiting.try_acquire_many(bytes.len().min(WAITING_BYTES) as u32);
        if room.is_err() && is_read {
            return Err(crowded());
        }
        head.headers.insert(CONTENT_LENGTH, bytes.len().into());
        let mut unread = Unread::new(self.backlog.clone());
        let first = unread.begin(bytes.into()).await;
        let rest = std::iter::from_fn(move || {
            unread.next_piece().map_err(|_| std::io::Error::other("the reader stalled")).transpose()
        });
        let pieces = futures::stream::iter(std::iter::once(Ok(first)).chain(rest));
        Ok(Response::from_parts(head, warp::reply::stream(pieces).into_response().into_body()))
    }
}
