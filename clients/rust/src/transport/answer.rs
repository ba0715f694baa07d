//! An answer whose head has arrived. Its connection goes back to the pool with the last of its body.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::HeaderMap;

use super::framing::{Body, Head};
use super::lost;
use super::pool::{Connection, Pool};
use crate::{Error, Result};

/// Of a body that is read whole. The sidecar's own limits are far below it.
const MOST_BYTES: usize = 256 << 20;

/// A success, whose body is yet to be read.
pub struct Answer {
    head: Head,
    headers: OnceLock<HeaderMap>,
    /// Until the body has ended.
    connection: Option<Connection>,
    pool: Arc<Pool>,
    patience: Duration,
}

impl Drop for Answer {
    fn drop(&mut self) {
        self.release();
    }
}

impl Answer {
    pub(super) fn new(head: Head, connection: Connection, pool: Arc<Pool>, patience: Duration) -> Answer {
        Answer { head, headers: OnceLock::new(), connection: Some(connection), pool, patience }
    }

    pub fn headers(&self) -> &HeaderMap {
        self.headers.get_or_init(|| self.head.headers())
    }

    pub fn status(&self) -> u16 {
        self.head.status
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.head.is_stale
    }

    fn release(&mut self) {
        if let Some(connection) = self.connection.take() {
            self.pool.put_back(connection, self.head.body.is_over() && self.head.keeps_alive);
        }
    }

    /// The next piece of the body.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        while let Some(connection) = &mut self.connection {
            let piece = self.head.body.take_from(&mut connection.input).map_err(lost)?;
            if self.head.body.is_over() {
                self.release();
                return Ok(piece);
            }
            if piece.is_some() {
                return Ok(piece);
            }
            let has_more = tokio::time::timeout(self.patience, connection.read()).await.map_err(lost)?.map_err(lost)?;
            match self.head.body {
                _ if has_more => {}
                Body::UntilClosed => self.release(),
                _ => return Err(lost("the connection was closed before its end")),
            }
        }
        Ok(None)
    }

    pub(crate) async fn bytes(mut self) -> Result<Bytes> {
        let first = self.chunk().await?.unwrap_or_default();
        if self.connection.is_none() {
            return Ok(first);
        }
        let mut body = BytesMut::from(&first[..]);
        while let Some(chunk) = self.chunk().await? {
            if body.len() + chunk.len() > MOST_BYTES {
                let detail = format_args!("the answer has more than {MOST_BYTES} bytes");
                return Err(Error::refused(self.status(), "unexpected", detail));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body.freeze())
    }
}
