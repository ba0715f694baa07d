//! The memory for requests, which both doors draw on: whatever the limit leaves beside the tables and the outbox.
//!
//! A request of some size waits here, in the order of arrival, until there is room to work on it. One is always let in, however
//! large it is. Small requests never wait, so large ones cannot hold them up.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_cluster::Follower;
use podtable_model::{Code, Result, limits};
use tokio::sync::Notify;
use tokio::time::timeout;

/// So much of a request is not counted.
pub const SMALL_BYTES: usize = 8 << 10;
/// A write is held as its body, as its rows, on its way to the leader, and twice over as it comes back in the feed.
const HELD_PER_BYTE_WRITTEN: usize = 6;
const TURN_WAIT: Duration = Duration::from_secs(10);
/// Room also comes from tables that shrink, which nobody announces.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub enum Purpose {
    /// Requests that are being worked on, and events that are being made.
    Work,
    /// Bodies that are arriving, and text that waits to be read.
    Backlog,
    /// The same for Redis clients.
    Redis,
}

pub struct Memory {
    follower: Arc<Follower>,
    /// By purpose.
    used: Mutex<[usize; 3]>,
    /// Tokio's mutex is fair, which is what keeps the order.
    turn: tokio::sync::Mutex<()>,
    freed: Notify,
}

/// Some of the memory, until this is dropped.
pub struct Grant {
    memory: Arc<Memory>,
    purpose: Purpose,
    bytes: usize,
}

impl Memory {
    pub fn new(follower: Arc<Follower>) -> Arc<Memory> {
        Arc::new(Memory { follower, used: Mutex::default(), turn: Default::default(), freed: Notify::new() })
    }

    /// Of no bytes yet.
    pub fn grant(self: &Arc<Self>, purpose: Purpose) -> Grant {
        Grant { memory: self.clone(), purpose, bytes: 0 }
    }

    /// How much more may be used for `purpose`.
    pub fn room(&self, purpose: Purpose) -> usize {
        let capacity = self.capacity();
        room(capacity, &self.used.lock(), purpose)
    }

    fn capacity(&self) -> usize {
        let share = self.follower.budget().requests(self.follower.view().memory_bytes());
        share.saturating_sub(self.follower.queued_bytes())
    }

    /// Waits for room to make a write of that size.
    pub async fn for_write(self: &Arc<Self>, bytes: usize) -> Result<Option<Grant>> {
        if bytes <= SMALL_BYTES {
            return Ok(None);
        }
        let late = |_| Code::Overloaded.because(format!("large requests have kept this one waiting for {TURN_WAIT:?}"));
        let _turn = timeout(TURN_WAIT, self.turn.lock()).await.map_err(late)?;
        // Its time starts again, or the largest, which wait for all others to finish, would be the ones to be refused.
        timeout(TURN_WAIT, self.await_room(bytes * HELD_PER_BYTE_WRITTEN)).await.map(Some).map_err(late)
    }

    pub async fn for_work(self: &Arc<Self>, bytes: usize) -> Grant {
        let _turn = self.turn.lock().await;
        self.await_room(bytes).await
    }

    async fn await_room(self: &Arc<Self>, bytes: usize) -> Grant {
        let mut grant = self.grant(Purpose::Work);
        loop {
            let freed = self.freed.notified();
            if grant.resize(bytes) || grant.resize_if_alone(bytes) {
                return grant;
            }
            timeout(LOOK_INTERVAL, freed).await.ok();
        }
    }
}

/// Slow callers get only a part, so that they cannot keep others from being served.
fn room(capacity: usize, used: &[usize; 3], purpose: Purpose) -> usize {
    match purpose {
        Purpose::Work => capacity.saturating_sub(used.iter().sum()),
        Purpose::Backlog => (capacity / 8).saturating_sub(used[purpose as usize]),
        Purpose::Redis => (capacity / 4).min(3 * limits::REQUEST_BYTES).saturating_sub(used[purpose as usize]),
    }
}

impl Grant {
    /// Whether there was room.
    pub fn resize(&mut self, bytes: usize) -> bool {
        let purpose = self.purpose;
        let more = bytes.saturating_sub(self.bytes);
        let capacity = if more > 0 { self.memory.capacity() } else { 0 };
        self.resize_if(bytes, |used| more <= room(capacity, used, purpose))
    }

    /// Beyond the share, if no other grant is for the same purpose. So anything within the limits on requests can be served.
    pub fn resize_if_alone(&mut self, bytes: usize) -> bool {
        let purpose = self.purpose;
        let own = self.bytes;
        self.resize_if(bytes, |used| used[purpose as usize] == own)
    }

    fn resize_if(&mut self, bytes: usize, allows: impl FnOnce(&[usize; 3]) -> bool) -> bool {
        if bytes == self.bytes {
            return true;
        }
        let mut used = self.memory.used.lock();
        if !allows(&used) {
            return false;
        }
        used[self.purpose as usize] = used[self.purpose as usize] - self.bytes + bytes;
        if bytes < std::mem::replace(&mut self.bytes, bytes) {
            self.memory.freed.notify_waiters();
        }
        true
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.resize(0);
    }
}
