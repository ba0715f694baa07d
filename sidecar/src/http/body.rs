//! Reads a request's body, within bounds on its size and its time, and then waits for the memory to work on it.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use http::HeaderMap;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use podtable_model::{Code, Result, limits};

use super::Api;
use super::backlog::{Backlog, NoRoom, Text};
use crate::memory::{Grant, SMALL_BYTES};

const BODY_WAIT: Duration = Duration::from_secs(30);

/// A body that has not been read to its end.
pub struct Incoming {
    /// A small one that has arrived already.
    whole: Bytes,
    chunks: Option<BoxStream<'static, Result<Bytes, warp::Error>>>,
}

enum Received {
    Small(Vec<u8>),
    Large(Text),
}

impl Incoming {
    pub fn new(
        headers: &HeaderMap,
        chunks: impl Stream<Item = Result<impl Buf, warp::Error>> + Send + 'static,
    ) -> Incoming {
        if declared_length(headers) == 0 && !headers.contains_key(TRANSFER_ENCODING) {
            return Incoming::whole(Bytes::new());
        }
        let chunks = Some(chunks.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining())).boxed());
        Incoming { whole: Bytes::new(), chunks }
    }

    pub fn whole(whole: Bytes) -> Incoming {
        Incoming { whole, chunks: None }
    }

    async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let Some(chunks) = &mut self.chunks else { return Ok(None) };
        let chunk = chunks.try_next().await;
        self.chunks.take_if(|_| !matches!(chunk, Ok(Some(_))));
        chunk.map_err(|error| Code::Malformed.because(format!("the request's body broke off: {error}")))
    }

    async fn receive(&mut self, backlog: &Arc<Backlog>) -> Result<Received> {
        let mut start = Vec::new();
        while start.len() <= SMALL_BYTES {
            let Some(chunk) = self.next_chunk().await? else { return Ok(Received::Small(start)) };
            start.extend_from_slice(&chunk);
        }
        let mut text = backlog.keep(start).map_err(|_| NoRoom)?;
        while let Some(chunk) = self.next_chunk().await? {
            limits::check("the request so far", text.len() + chunk.len(), limits::REQUEST_BYTES, "bytes")?;
            text.append(&chunk)?;
        }
        Ok(Received::Large(text))
    }

    /// Reads the rest of a refused body away while the refusal is sent. Many clients send all of it before they look for an
    /// answer, and would otherwise see only a broken connection.
    pub fn discard(self) {
        if let Some(chunks) = self.chunks {
            tokio::spawn(tokio::time::timeout(BODY_WAIT, chunks.try_for_each(|_| std::future::ready(Ok(())))));
        }
    }
}

fn declared_length(headers: &HeaderMap) -> usize {
    headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or(0)
}

impl Api {
    /// `replaced_bytes` is what a write is expected to touch besides its body.
    pub(super) async fn read_body(
        &self,
        headers: &HeaderMap,
        incoming: &mut Incoming,
        replaced_bytes: usize,
    ) -> Result<(Bytes, Option<Grant>)> {
        // Both are boxed, so that a small request does not carry their state around.
        match incoming.chunks {
            None if replaced_bytes <= SMALL_BYTES => Ok((std::mem::take(&mut incoming.whole), None)),
            None => Ok((std::mem::take(&mut incoming.whole), Box::pin(self.memory.for_write(replaced_bytes)).await?)),
            Some(_) => Box::pin(self.receive_body(headers, incoming, replaced_bytes)).await,
        }
    }

    async fn receive_body(
        &self,
        headers: &HeaderMap,
        incoming: &mut Incoming,
        replaced_bytes: usize,
    ) -> Result<(Bytes, Option<Grant>)> {
        limits::check("the request", declared_length(headers), limits::REQUEST_BYTES, "bytes")?;
        let late = |_| Code::Malformed.because(format!("the request's body did not arrive within {BODY_WAIT:?}"));
        let received = tokio::time::timeout(BODY_WAIT, incoming.receive(&self.backlog)).await;
        match received.map_err(late).inspect_err(|_| incoming.chunks = None)?? {
            Received::Small(bytes) => Ok((bytes.into(), self.memory.for_write(replaced_bytes).await?)),
            Received::Large(text) => {
                let grant = self.memory.for_write(text.len() + replaced_bytes).await?;
                let is_long = text.len() > super::BRIEF_BYTES;
                Ok((self.follower.environment().blocking_if(is_long, move || text.into_bytes()).await?.into(), grant))
            }
        }
    }
}
