//! The text that callers have yet to read, within one bound for all of them.
//!
//! A connection is handed a small piece at a time, so that the rest can be taken back from a reader that has stalled.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const ALL_TEXT_BYTES: usize = 16 << 20;
pub const PIECE_BYTES: usize = 16 << 10;
const STALLED_AFTER: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct Backlog {
    texts: Mutex<HashMap<u64, Text>>,
    readers: AtomicU64,
}

struct Text {
    bytes: Vec<u8>,
    sent: usize,
    read_at: Instant,
}

/// What one reader has yet to read.
pub struct Unread {
    backlog: Arc<Backlog>,
    reader: u64,
    is_pending: bool,
}

/// Its text was dropped to make room for others'.
pub struct Stalled;

impl Unread {
    pub fn new(backlog: Arc<Backlog>) -> Unread {
        Unread { reader: backlog.readers.fetch_add(1, Ordering::Relaxed), backlog, is_pending: false }
    }

    /// Returns the first piece of `bytes`, once there is room for the rest.
    pub async fn begin(&mut self, bytes: Vec<u8>) -> Vec<u8> {
        if bytes.len() <= PIECE_BYTES {
            return bytes;
        }
        loop {
            {
                let mut texts = self.backlog.texts.lock();
                let held: usize = texts.values().map(|text| text.bytes.len()).sum();
                if held == 0 || held + bytes.len() <= ALL_TEXT_BYTES {
                    let first = bytes[..PIECE_BYTES].to_vec();
                    texts.insert(self.reader, Text { bytes, sent: PIECE_BYTES, read_at: Instant::now() });
                    self.is_pending = true;
                    return first;
                }
                texts.retain(|_, text| text.read_at.elapsed() < STALLED_AFTER);
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    pub fn next_piece(&mut self) -> Result<Option<Vec<u8>>, Stalled> {
        if !self.is_pending {
            return Ok(None);
        }
        let mut texts = self.backlog.texts.lock();
        let text = texts.get_mut(&self.reader).ok_or(Stalled)?;
        let piece = text.bytes[text.sent..text.bytes.len().min(text.sent + PIECE_BYTES)].to_vec();
        (text.sent, text.read_at) = (text.sent + piece.len(), Instant::now());
        if text.sent == text.bytes.len() {
            texts.remove(&self.reader);
            self.is_pending = false;
        }
        Ok(Some(piece))
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        self.backlog.texts.lock().remove(&self.reader);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stalled_reader_makes_room_for_one_that_reads() {
        let (backlog, text) = (Arc::new(Backlog::default()), vec![7; ALL_TEXT_BYTES]);
        let (mut stalled, mut reading) = (Unread::new(backlog.clone()), Unread::new(backlog));
        stalled.begin(text.clone()).await;
        let mut read = reading.begin(text.clone()).await;
        while let Ok(Some(piece)) = reading.next_piece() {
            read.extend(piece);
        }
        assert!(read == text && stalled.next_piece().is_err());
    }
}
