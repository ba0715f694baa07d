//! Asks the leader for the latest revision: once for all the reads that are waiting when the question goes out.

use std::sync::Arc;

use podtable_model::wire::Nothing;
use podtable_model::{Code, Error};
use podtable_store::View;
use tokio::sync::{Mutex, mpsc, oneshot};

use super::Follower;
use crate::member::queue::gather;
use crate::member::replica::READ_WAIT;

const WAITING_READS: usize = 16_384;

type Waiter = oneshot::Sender<Result<u64, Error>>;

pub struct Queue {
    sender: mpsc::Sender<Waiter>,
    receiver: Mutex<mpsc::Receiver<Waiter>>,
}

impl Queue {
    pub fn new() -> Queue {
        let (sender, receiver) = mpsc::channel(WAITING_READS);
        Queue { sender, receiver: Mutex::new(receiver) }
    }
}

impl Follower {
    /// A view with every write that was acknowledged, to any pod, before this call.
    pub(super) async fn catch_up(&self) -> Result<Arc<View>, Error> {
        let (waiter, answer) = oneshot::channel();
        let full = |_| Code::Overloaded.because(format!("{WAITING_READS} linearizable reads are already waiting"));
        self.read_indexes.sender.try_send(waiter).map_err(full)?;
        let revision = answer.await.map_err(|_| Code::Unavailable.because("the sidecar is stopping"))??;
        self.replica.reach(revision).await
    }

    pub(super) async fn fetch_read_indexes(&self) {
        let mut queue = self.read_indexes.receiver.lock().await;
        let mut waiters = Vec::new();
        while queue.recv_many(&mut waiters, WAITING_READS).await > 0 {
            gather(&mut queue, &mut waiters, WAITING_READS).await;
            let answer =
                self.call_leader(READ_WAIT, |mut leader| async move { leader.read_index(Nothing {}).await }).await;
            let answer = answer.map(|answer| answer.revision).map_err(|failure| {
                Code::Unavailable.because(format!("no majority of voters confirmed the read ({})", failure.cause))
            });
            for waiter in waiters.drain(..) {
                waiter.send(answer.clone()).ok();
            }
        }
    }
}
