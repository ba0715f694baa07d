//! The one queue between a member's requests and the task that serves them together.
//!
//! It is bounded in items and in bytes, and refuses what does not fit instead of making the caller wait. Taking from it gathers
//! the requests that are about to arrive, so that they share one commit, or one question to the leader.

use std::sync::Arc;

use podtable_model::{Code, Error};
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, mpsc};

/// Each turn lets the connections that are ready be read.
const MOST_TURNS: usize = 8;

#[derive(Clone, Copy)]
pub struct Bounds {
    /// What the items are called in a refusal.
    pub name: &'static str,
    pub items: usize,
    pub bytes: usize,
}

pub struct Queue<T> {
    bounds: Bounds,
    sender: mpsc::Sender<Queued<T>>,
    receiver: Mutex<mpsc::Receiver<Queued<T>>>,
    room: Arc<Semaphore>,
}

/// An item, whose bytes count against the bound until `room` is dropped.
pub struct Queued<T> {
    pub item: T,
    room: OwnedSemaphorePermit,
}

impl<T> Queued<T> {
    pub fn bytes(&self) -> usize {
        self.room.num_permits()
    }
}

impl<T> Queue<T> {
    pub fn new(bounds: Bounds) -> Queue<T> {
        let (sender, receiver) = mpsc::channel(bounds.items);
        Queue { bounds, sender, receiver: Mutex::new(receiver), room: Arc::new(Semaphore::new(bounds.bytes)) }
    }

    /// Of the items that wait, and of those that have been taken and not dropped.
    pub fn bytes(&self) -> usize {
        self.bounds.bytes - self.room.available_permits()
    }

    /// An item that is larger than the whole bound fits an empty queue.
    pub fn push(&self, item: T, bytes: usize) -> Result<(), Error> {
        let Bounds { name, items, bytes: most_bytes } = self.bounds;
        let full = || Code::Overloaded.because(format!("{items} {name} or {most_bytes} bytes are already waiting"));
        let room = self.room.clone().try_acquire_many_owned(bytes.min(most_bytes) as u32).map_err(|_| full())?;
        self.sender.try_send(Queued { item, room }).map_err(|_| full())
    }

    /// Puts what was taken at the end of the queue, or gives it back if there is no place.
    pub fn push_again(&self, queued: Queued<T>) -> Result<(), Queued<T>> {
        self.sender.try_send(queued).map_err(mpsc::error::TrySendError::into_inner)
    }

    /// Waits until `taken` has something, and adds to it while it has fewer than `most` and each turn of the runtime brings
    /// more. It never waits for a timer. Safe to cancel: what has been taken stays in `taken`.
    pub async fn take(&self, taken: &mut Vec<Queued<T>>, most: usize) {
        let mut receiver = self.receiver.lock().await;
        while taken.is_empty() {
            receiver.recv_many(taken, most).await;
        }
        for _ in 0..MOST_TURNS {
            let before = taken.len();
            tokio::task::yield_now().await;
            taken.extend(std::iter::from_fn(|| receiver.try_recv().ok()).take(most.saturating_sub(before)));
            if taken.len() == before {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BOUNDS: Bounds = Bounds { name: "letters", items: 3, bytes: 100 };

    #[tokio::test]
    async fn bytes_count_until_the_item_is_dropped() {
        let queue = Queue::new(BOUNDS);
        queue.push('a', 60).unwrap();
        let mut taken = Vec::new();
        queue.take(&mut taken, 10).await;
        assert_eq!(queue.push('b', 60).unwrap_err().code(), Code::Overloaded);
        taken.clear();
        queue.push('b', 1_000).unwrap();
        assert_eq!(queue.bytes(), 100);
    }

    #[tokio::test]
    async fn items_are_bounded_and_come_in_order() {
        let queue = Queue::new(BOUNDS);
        let accepted = ['a', 'b', 'c', 'd'].map(|letter| queue.push(letter, 1).is_ok());
        assert_eq!(accepted, [true, true, true, false]);
        assert_eq!(queue.bytes(), 3);
        let mut taken = Vec::new();
        queue.take(&mut taken, 2).await;
        assert_eq!(taken.iter().map(|queued| queued.item).collect::<String>(), "ab");
    }
}
