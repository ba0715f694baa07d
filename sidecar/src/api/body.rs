//! Reads request bodies within bounds on each one's size and time, and on all of them together.

use std::pin::pin;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use futures::{Stream, TryStreamExt};
use http::HeaderMap;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use podtable_model::{Code, Result, limits};
use tokio::sync::{Semaphore, SemaphorePermit};

const ALL_BODIES_BYTES: usize = 3 * limits::REQUEST_BYTES;
/// So much of each body is not counted, so that large ones cannot keep small ones out.
const OWN_BYTES: usize = 8 << 10;
const BODY_WAIT: Duration = Duration::from_secs(30);

pub struct Bodies {
    room: Semaphore,
}

impl Bodies {
    pub fn new() -> Bodies {
        Bodies { room: Semaphore::new(ALL_BODIES_BYTES) }
    }

    /// The body counts against the common bound until the permit is dropped.
    pub async fn read(
        &self,
        headers: &HeaderMap,
        chunks: impl Stream<Item = Result<impl Buf, warp::Error>>,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>)> {
        let declared = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        if declared.is_none_or(|length| length == 0) && !headers.contains_key(TRANSFER_ENCODING) {
            return Ok((Bytes::new(), None));
        }
        limits::check("the request", declared.unwrap_or(0), limits::REQUEST_BYTES, "bytes")?;
        let late = |_| Code::Malformed.because(format!("the request's body did not arrive within {BODY_WAIT:?}"));
        tokio::time::timeout(BODY_WAIT, self.collect(chunks)).await.map_err(late)?
    }

    async fn collect(
        &self,
        chunks: impl Stream<Item = Result<impl Buf, warp::Error>>,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>)> {
        let take = |bytes: usize| {
            let full =
                |_| Code::Overloaded.because(format!("requests in flight already hold {ALL_BODIES_BYTES} bytes"));
            self.room.try_acquire_many(bytes as u32).map_err(full)
        };
        let broken = |error| Code::Malformed.because(format!("the request's body broke off: {error}"));
        let (mut chunks, mut body, mut room) = (pin!(chunks), Vec::new(), take(0)?);
        while let Some(chunk) = chunks.try_next().await.map_err(broken)? {
            limits::check("the request so far", body.len() + chunk.remaining(), limits::REQUEST_BYTES, "bytes")?;
            room.merge(take((body.len() + chunk.remaining()).saturating_sub(OWN_BYTES + room.num_permits()))?);
            body.put(chunk);
        }
        Ok((body.into(), Some(room)))
    }
}
