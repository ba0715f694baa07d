//! What a member takes from the world around it: time, randomness, the network, the disk and threads.
//!
//! A member reaches all of these through its [`Environment`], and `sidecar/clippy.toml` forbids the direct ways. So the same
//! code runs on a real machine, with [`Environment::system`], and in the simulation, where one seed decides all that happens.
//!
//! Timers and [`Instant`] are those of the Tokio runtime that the member runs on, which the simulation also controls.

mod disk;
mod network;
mod process;
mod system;
mod time;

pub use disk::{Disk, Volume};
pub use network::{Listener, Network, Socket, Stream};
pub use process::{Job, Process, Worker};
pub use system::write_durably;
pub use time::Time;
pub use tokio::time::Instant;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use rand::rngs::StdRng;
use tokio::sync::{Notify, oneshot};

pub trait Randomness: Send + Sync {
    /// A generator whose numbers differ from those of every other.
    fn generator(&self) -> StdRng;
}

#[derive(Clone)]
pub struct Environment {
    pub time: Arc<dyn Time>,
    pub randomness: Arc<dyn Randomness>,
    pub network: Arc<dyn Network>,
    pub disk: Arc<dyn Disk>,
    pub process: Arc<dyn Process>,
}

struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

impl Environment {
    /// The real machine.
    pub fn system() -> Environment {
        Environment::of(Arc::new(system::System))
    }

    /// For one value that plays all the parts.
    pub fn of(machine: Arc<impl Time + Randomness + Network + Disk + Process + 'static>) -> Environment {
        Environment {
            time: machine.clone(),
            randomness: machine.clone(),
            network: machine.clone(),
            disk: machine.clone(),
            process: machine,
        }
    }

    pub fn random(&self) -> StdRng {
        self.randomness.generator()
    }

    /// A random number that is never zero, since zero stands for "none" on the wire.
    pub fn new_id(&self) -> u64 {
        rand::Rng::random_range(&mut self.random(), 1..=u64::MAX)
    }

    /// For work that may be so little that handing it to another thread would cost more.
    pub async fn blocking_if<T: Send + 'static>(&self, is_long: bool, work: impl FnOnce() -> T + Send + 'static) -> T {
        if is_long { self.blocking(work).await } else { work() }
    }

    /// For a future that works long between its waits. Each of its steps is [`Environment::blocking`] work.
    pub async fn off_thread<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> T {
        let mut future = Box::pin(future);
        let woken = Arc::new(Woken(Notify::new()));
        loop {
            let waker = Waker::from(woken.clone());
            let step = move || (future.as_mut().poll(&mut Context::from_waker(&waker)), future);
            match self.blocking(step).await {
                (Poll::Ready(output), _) => return output,
                (Poll::Pending, unfinished) => future = unfinished,
            }
            woken.0.notified().await;
        }
    }

    /// Runs work that blocks or takes long, off the threads that serve requests. It goes on if the caller gives up.
    pub async fn blocking<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, outcome) = oneshot::channel();
        self.process.run_blocking(Box::new(move || drop(sender.send(catch_unwind(AssertUnwindSafe(work))))));
        match outcome.await {
            Ok(Ok(output)) => output,
            Ok(Err(panic)) => resume_unwind(panic),
            // The runtime is shutting down, and this task with it.
            Err(_) => std::future::pending().await,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn the_runtime_goes_on_while_a_future_off_its_thread_blocks_also_after_a_wait() {
        let (release, released) = mpsc::channel();
        let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
        let blocks_twice = async move {
            for step in 0..2 {
                report.send(step).unwrap();
                released.recv_timeout(Duration::from_secs(30)).expect("the runtime's thread to be free");
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            "done"
        };
        let releasing = async {
            while reports.recv().await.is_some() {
                release.send(()).unwrap();
            }
        };
        let environment = Environment::system();
        assert_eq!(tokio::join!(environment.off_thread(blocks_twice), releasing).0, "done");
    }
}
