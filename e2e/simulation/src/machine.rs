//! A simulated machine: all that a member's `Environment` gives it, with the knobs that faults turn.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::future::BoxFuture;
use parking_lot::{Mutex, MutexGuard};
use podtable_environment::{Disk, Job, Listener, Network, Process, Randomness, Socket, Time, Volume, Worker};
use rand::prelude::*;
use tokio::sync::mpsc;
use turmoil::Sim;
use turmoil::net::{TcpListener, TcpStream};

use crate::sockets::Sockets;
use crate::volume;

/// When each run begins, in seconds since 1970.
pub const BEGINNING: Duration = Duration::from_secs(1_800_000_000);
const VOLUME_BYTES: u64 = 8 << 30;
/// Also the size of a voter's ballast, twice over.
pub const DISK_RESERVE: u64 = 64 << 10;
/// More is a loop without a pause.
const MOST_DIALS_PER_SECOND: u32 = 2_000;
/// RocksDB's threads must do nothing that the member has not asked for and is not waiting for. Closing a database stands for a
/// crash, so it must save nothing. And without a cache, reads meet the damage in a file.
const ROCKSDB_OPTIONS: &str = "disable_auto_compactions=true;write_buffer_size=256M;max_total_wal_size=1G;\
    avoid_flush_during_shutdown=true;allow_fallocate=false;\
    block_based_table_factory={cache_index_and_filter_blocks=false;no_block_cache=true}";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Space {
    Ample,
    /// Below a voter's reserve, but writes still succeed.
    Scarce,
    Exhausted,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Power {
    On,
    /// It fails in the middle of whatever makes the write after so many more.
    FailsAfter(u32),
    /// Nothing more reaches the disk. The member is ended before the next tick.
    Failed,
}

pub struct State {
    random: StdRng,
    pub clock_error_ms: i64,
    pub boots: u64,
    pub space: Space,
    pub power: Power,
    /// The longest that blocking work takes, be it a sync or a query.
    pub slowness: Duration,
    pub wants_to_start_again: bool,
    /// The present second, and how many connections have been asked for in it.
    dials: (u64, u32),
}

#[derive(Clone)]
pub struct Machine {
    state: Arc<Mutex<State>>,
    pub sockets: Sockets,
}

impl Machine {
    pub fn new(random: StdRng) -> Machine {
        let state = State {
            random,
            clock_error_ms: 0,
            boots: 0,
            space: Space::Ample,
            power: Power::On,
            slowness: Duration::ZERO,
            wants_to_start_again: false,
            dials: (0, 0),
        };
        Machine { state: Arc::new(Mutex::new(state)), sockets: Sockets::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Ends all tasks of the host, and has its program begin again.
    pub fn bounce(&self, sim: &mut Sim, host: &str) {
        self.sockets.abandon();
        sim.bounce(host);
    }

    fn count_dial(&self, target: &str) {
        let second = now().as_secs();
        let mut state = self.state();
        state.dials = (second, if state.dials.0 == second { state.dials.1 + 1 } else { 1 });
        assert!(state.dials.1 <= MOST_DIALS_PER_SECOND, "{target} is dialled in a loop without a pause");
    }

    /// Even on a fast machine, some work ends after work that was begun later.
    async fn take_time(&self) {
        let time = {
            let mut state = self.state();
            let longest = state.slowness.max(Duration::from_millis(if state.random.random_bool(0.2) { 8 } else { 0 }));
            state.random.random_range(Duration::ZERO..=longest)
        };
        if !time.is_zero() {
            tokio::time::sleep(time).await;
        }
    }
}

/// Since the run began.
pub fn now() -> Duration {
    turmoil::sim_elapsed().expect("a host is running")
}

impl Time for Machine {
    fn wall_clock(&self) -> Duration {
        let millis = (BEGINNING + now()).as_millis() as u64;
        Duration::from_millis(millis.saturating_add_signed(self.state().clock_error_ms))
    }

    fn since_boot(&self) -> Duration {
        now()
    }

    fn boot_id(&self) -> Option<Vec<u8>> {
        Some(self.state().boots.to_string().into())
    }
}

impl Randomness for Machine {
    fn generator(&self) -> StdRng {
        StdRng::from_rng(&mut self.state().random)
    }
}

impl Network for Machine {
    fn connect<'a>(&'a self, target: &'a str, _: Option<IpAddr>) -> BoxFuture<'a, io::Result<Socket>> {
        self.count_dial(target);
        Box::pin(async move { Ok(Box::new(self.sockets.track(TcpStream::connect(target).await?)) as Socket) })
    }

    /// On all addresses, since the apps run on a host of their own.
    fn listen(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Listener>> {
        Box::pin(async move {
            let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await?;
            let accepting = (self.sockets.track(listener), self.sockets.clone());
            let connections = futures::stream::unfold(accepting, |(mut listener, sockets)| async {
                let accepted = listener.get().accept().await;
                let accepted = accepted.map(|(stream, from)| (Box::new(sockets.track(stream)) as Socket, from));
                Some((accepted, (listener, sockets)))
            });
            Ok(Listener { address, connections: connections.boxed() })
        })
    }

    fn resolve<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<Vec<SocketAddr>>> {
        let (host, port) = name.split_once(':').unwrap();
        let address = SocketAddr::new(turmoil::lookup(host), port.parse().unwrap());
        Box::pin(std::future::ready(Ok(vec![address])))
    }
}

impl Disk for Machine {
    fn volume(&self, _: &Path) -> io::Result<Volume> {
        let free = match self.state().space {
            Space::Ample => VOLUME_BYTES / 2,
            Space::Scarce => DISK_RESERVE / 4,
            Space::Exhausted => 0,
        };
        Ok(Volume { free, total: VOLUME_BYTES })
    }

    /// The run cannot be cut off in between, and needs no real sync.
    fn write_durably(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        self.admit_write()?;
        std::fs::write(path, contents)
    }

    fn admit_write(&self) -> io::Result<()> {
        let mut state = self.state();
        state.power = match state.power {
            Power::On => Power::On,
            Power::FailsAfter(0) | Power::Failed => Power::Failed,
            Power::FailsAfter(writes) => Power::FailsAfter(writes - 1),
        };
        match (state.power, state.space) {
            (Power::Failed, _) => Err(io::Error::other("the power has failed")),
            (_, Space::Exhausted) => Err(io::ErrorKind::StorageFull.into()),
            _ => Ok(()),
        }
    }

    fn note_synced(&self, folder: &Path) {
        volume::note_synced(folder);
    }

    fn rocksdb_options(&self) -> Option<&str> {
        Some(ROCKSDB_OPTIONS)
    }
}

struct Task(mpsc::UnboundedSender<Job>);

impl Worker for Task {
    fn run(&self, job: Job) -> io::Result<()> {
        self.0.send(job).map_err(|_| io::Error::other("the task has ended"))
    }
}

/// Each job runs at one instant, after the time that it stands to take.
impl Process for Machine {
    fn run_blocking(&self, job: Job) {
        let machine = self.clone();
        tokio::spawn(async move {
            machine.take_time().await;
            job();
        });
    }

    fn start_worker(&self, _: &str) -> io::Result<Box<dyn Worker>> {
        let (jobs, mut waiting) = mpsc::unbounded_channel::<Job>();
        let machine = self.clone();
        tokio::spawn(async move {
            while let Some(job) = waiting.recv().await {
                machine.take_time().await;
                job();
            }
        });
        Ok(Box::new(Task(jobs)))
    }

    /// All members share one process.
    fn resident_bytes(&self) -> Option<u64> {
        None
    }

    fn start_again(&self) -> io::Result<()> {
        self.state().wants_to_start_again = true;
        Ok(())
    }
}
