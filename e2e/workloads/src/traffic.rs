//! Runs several workloads side by side, and in the end checks them all.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use podtable_environment::{Instant, Network};
use rand::prelude::*;
use serde::Serialize;
use serde_json::Value;
use tokio::task::JoinSet;

use crate::caller::Shared;
use crate::{Caller, Excuses, Pod};

/// How long the store may take over something that it must do once the faults have stopped.
const DEADLINE: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// Of each workload, to count as going on.
const CALLS_OF_PROGRESS: usize = 3;

/// A kind of caller. The value is its history: all that its callers have been told.
pub trait Workload: Serialize + Send + Sized + 'static {
    const NAME: &str;
    const CALLERS: usize;

    fn manifests() -> String;

    /// Comes before the first turn, and is repeated until it succeeds.
    fn prepare(_: &mut Caller<Self>) -> impl Future<Output = Result<(), String>> + Send {
        async { Ok(()) }
    }

    /// What a caller does again and again.
    fn turn(caller: &mut Caller<Self>) -> impl Future<Output = ()> + Send;

    /// Reads what the store holds in the end. It is repeated until it succeeds.
    fn finish(_: &mut Caller<Self>) -> impl Future<Output = Result<(), String>> + Send {
        async { Ok(()) }
    }

    /// How many calls have gone through.
    fn successes(&self) -> usize;

    /// The ways in which the history breaks a promise.
    fn violations(&self, excuses: &Excuses) -> Vec<String>;
}

/// A workload's history, without its type.
trait Running: Send + Sync {
    fn name(&self) -> &'static str;
    fn successes(&self) -> usize;
    fn violations(&self, excuses: &Excuses) -> Vec<String>;
    fn to_json(&self) -> Value;
    fn finish(self: Arc<Self>, shared: Arc<Shared>, random: StdRng) -> BoxFuture<'static, Result<(), String>>;
}

impl<W: Workload> Running for Mutex<W> {
    fn name(&self) -> &'static str {
        W::NAME
    }

    fn successes(&self) -> usize {
        self.lock().successes()
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        self.lock().violations(excuses)
    }

    fn to_json(&self) -> Value {
        serde_json::json!(*self.lock())
    }

    fn finish(self: Arc<Self>, shared: Arc<Shared>, random: StdRng) -> BoxFuture<'static, Result<(), String>> {
        Box::pin(async move {
            let mut caller = Caller::new(0, random, shared, self);
            let mut deadline = Deadline::new();
            while let Err(complaint) = W::finish(&mut caller).await {
                deadline.wait(W::NAME, &complaint).await?;
            }
            Ok(())
        })
    }
}

/// For trying something again until the deadline.
pub struct Deadline(Instant);

impl Deadline {
    #[expect(clippy::new_without_default, reason = "it reads the clock")]
    pub fn new() -> Deadline {
        Deadline(Instant::now() + DEADLINE)
    }

    /// Pauses before the next try. At the deadline it fails, with the last try's complaint.
    pub async fn wait(&mut self, what: &str, complaint: &str) -> Result<(), String> {
        if Instant::now() > self.0 {
            return Err(format!("gave up waiting for {what}: {complaint}"));
        }
        tokio::time::sleep(RETRY_PAUSE).await;
        Ok(())
    }
}

pub struct Settings {
    pub network: Arc<dyn Network>,
    pub pods: Vec<Pod>,
    pub seed: u64,
    /// Between a caller's turns, on average.
    pub pause: Duration,
}

/// Dropping it stops the callers.
pub struct Traffic {
    shared: Arc<Shared>,
    seeds: StdRng,
    pause: Duration,
    workloads: Vec<Arc<dyn Running>>,
    callers: JoinSet<()>,
    is_over: Arc<AtomicBool>,
}

impl Traffic {
    pub fn new(Settings { network, pods, seed, pause }: Settings) -> Traffic {
        let shared =
            Shared { network, pods, began: Instant::now(), last_id: AtomicU64::new(0), unexpected: Mutex::default() };
        Traffic {
            shared: Arc::new(shared),
            seeds: StdRng::seed_from_u64(seed),
            pause,
            workloads: Vec::new(),
            callers: JoinSet::new(),
            is_over: Arc::default(),
        }
    }

    /// One that belongs to no workload.
    pub fn caller(&mut self) -> Caller<()> {
        Caller::new(0, StdRng::from_rng(&mut self.seeds), self.shared.clone(), Arc::default())
    }

    /// Prepares the workload, and starts its callers.
    pub async fn start<W: Workload>(&mut self, history: W) -> Result<(), String> {
        let history = Arc::new(Mutex::new(history));
        for number in 0..W::CALLERS {
            let mut caller =
                Caller::new(number, StdRng::from_rng(&mut self.seeds), self.shared.clone(), history.clone());
            let mut deadline = Deadline::new();
            while number == 0
                && let Err(complaint) = W::prepare(&mut caller).await
            {
                deadline.wait(W::NAME, &complaint).await?;
            }
            let is_over = self.is_over.clone();
            let longest_pause = 2 * self.pause;
            self.callers.spawn(async move {
                while !is_over.load(Ordering::Relaxed) {
                    W::turn(&mut caller).await;
                    tokio::time::sleep(longest_pause.mul_f64(caller.random.random())).await;
                }
            });
        }
        self.workloads.push(history);
        Ok(())
    }

    /// As the histories count time.
    pub fn now(&self) -> i64 {
        self.shared.now()
    }

    /// By workload.
    pub fn successes(&self) -> Vec<(&'static str, usize)> {
        self.workloads.iter().map(|workload| (workload.name(), workload.successes())).collect()
    }

    /// Waits until the store has served every workload again.
    pub async fn await_progress(&self) -> Result<(), String> {
        let mut deadline = Deadline::new();
        for (workload, (name, before)) in self.workloads.iter().zip(self.successes()) {
            while workload.successes() < before + CALLS_OF_PROGRESS {
                deadline.wait(name, "its calls do not go through").await?;
            }
        }
        Ok(())
    }

    /// Lets each caller end its turn.
    pub async fn stop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        std::mem::take(&mut self.callers).join_all().await;
    }

    /// For when the callers have stopped and every outbox is empty.
    pub async fn finish(&mut self) -> Result<(), String> {
        for workload in &self.workloads {
            workload.clone().finish(self.shared.clone(), StdRng::from_rng(&mut self.seeds)).await?;
        }
        Ok(())
    }

    pub fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let mut violations: Vec<String> =
            self.workloads.iter().flat_map(|workload| workload.violations(excuses)).collect();
        for call in self.shared.unexpected.lock().iter() {
            let (status, text) = &call.what;
            let may_meet_damage = excuses.has_damaged_voter || excuses.damaged_pods.contains(&call.pod);
            if *status != 500 || !may_meet_damage {
                violations.push(format!("pod {} answered {status} to {text}", call.pod));
            }
        }
        violations
    }

    pub fn to_json(&self) -> Value {
        self.workloads.iter().map(|workload| (workload.name(), workload.to_json())).collect()
    }
}
