//! Asks the leader for the latest revision: once for all the reads that are waiting when the question goes out.

use std::sync::Arc;

use podtable_model::{Code, Error};
use podtable_store::View;
use tokio::sync::oneshot;

use super::link::Link;
use super::local::Local;
use crate::member::queue::{Bounds, Queue};
use crate::member::replica::READ_WAIT;

type Waiter = oneshot::Sender<Result<u64, Error>>;

const WAITING: Bounds = Bounds { name: "linearizable reads", items: 16_384, bytes: 1 << 20 };

pub struct ReadIndex {
    local: Arc<Local>,
    link: Arc<Link>,
    queue: Queue<Waiter>,
}

impl ReadIndex {
    pub fn new(local: Arc<Local>, link: Arc<Link>) -> ReadIndex {
        ReadIndex { local, link, queue: Queue::new(WAITING) }
    }

    /// A view with every write that was acknowledged, to any pod, before this call.
    pub async fn catch_up(&self) -> Result<Arc<View>, Error> {
        let (waiter, answer) = oneshot::channel();
        self.queue.push(waiter, size_of::<Waiter>())?;
        let revision = answer.await.map_err(|_| Code::Unavailable.because("the sidecar is stopping"))??;
        self.local.replica.reach(revision).await
    }

    /// Never returns.
    pub async fn run(&self) {
        let mut waiters = Vec::new();
        loop {
            self.queue.take(&mut waiters, WAITING.items).await;
            let answer = self
                .link
                .call_leader(READ_WAIT, |leader| async move { self.local.dialer.data_path(&leader).read_index().await })
                .await;
            let answer = answer.map(|answer| answer.revision).map_err(|failure| {
                Code::Unavailable.because(format!("no majority of voters confirmed the read ({})", failure.cause))
            });
            for waiter in waiters.drain(..) {
                waiter.item.send(answer.clone()).ok();
            }
        }
    }
}
