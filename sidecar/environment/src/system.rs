//! The real machine.

#![expect(clippy::disallowed_methods, clippy::disallowed_types, reason = "this is what the others call instead")]

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures::StreamExt;
use futures::future::BoxFuture;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rustix::time::{ClockId, clock_gettime};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::{Disk, Job, Listener, Network, Process, Randomness, Socket, Time, Volume, Worker};

const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
/// Long work gives way to point reads and small writes, and still gets two thirds of the share of a thread that serves those.
/// With less, the writes that queue behind a step of it wait longer.
const NICENESS: i32 = 2;

pub struct System;

impl Time for System {
    fn wall_clock(&self) -> Duration {
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    fn since_boot(&self) -> Duration {
        clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default()
    }

    fn boot_id(&self) -> Option<Vec<u8>> {
        fs::read(BOOT_ID).ok()
    }
}

impl Randomness for System {
    fn generator(&self) -> StdRng {
        StdRng::from_rng(&mut rand::rng())
    }
}

fn without_delay(stream: TcpStream) -> io::Result<Socket> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}

impl Listener {
    pub fn of_tcp(listener: TcpListener) -> io::Result<Listener> {
        let address = listener.local_addr()?;
        let accepted = futures::stream::poll_fn(move |context| listener.poll_accept(context).map(Some));
        let connections =
            accepted.map(|accepted| accepted.and_then(|(stream, from)| Ok((without_delay(stream)?, from))));
        Ok(Listener { address, connections: connections.boxed() })
    }
}

impl Network for System {
    fn connect<'a>(&'a self, target: &'a str, source: Option<IpAddr>) -> BoxFuture<'a, io::Result<Socket>> {
        Box::pin(async move {
            let stream = match (source, target.parse::<SocketAddr>()) {
                (Some(source @ IpAddr::V4(_)), Ok(target)) if target.is_ipv4() && target.ip().is_loopback() => {
                    let socket = TcpSocket::new_v4()?;
                    socket.bind((source, 0).into())?;
                    socket.connect(target).await?
                }
                _ => TcpStream::connect(target).await?,
            };
            without_delay(stream)
        })
    }

    fn listen(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Listener>> {
        Box::pin(async move { Listener::of_tcp(TcpListener::bind(address).await?) })
    }

    fn resolve<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<Vec<SocketAddr>>> {
        Box::pin(async move { Ok(tokio::net::lookup_host(name).await?.collect()) })
    }
}

/// [`Disk::write_durably`], for programs that are no member.
pub fn write_durably(path: &Path, contents: &[u8]) -> io::Result<()> {
    let partial = path.with_added_extension("partial");
    let mut file = File::create(&partial)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(partial, path)?;
    File::open(path.parent().unwrap_or(Path::new(".")))?.sync_all()
}

impl Disk for System {
    fn volume(&self, folder: &Path) -> io::Result<Volume> {
        let space = rustix::fs::statvfs(folder)?;
        Ok(Volume {
            free: space.f_bavail.saturating_mul(space.f_frsize),
            total: space.f_blocks.saturating_mul(space.f_frsize),
        })
    }

    fn write_durably(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        write_durably(path, contents)
    }
}

struct Thread {
    jobs: mpsc::Sender<Job>,
    // Declared after the sender, whose end is what ends the thread.
    _joined: Joined,
}

/// If the thread outlived its owner, it could be closing RocksDB while the process tears RocksDB's globals down.
struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

impl Worker for Thread {
    fn run(&self, job: Job) -> io::Result<()> {
        self.jobs.send(job).map_err(|_| io::Error::other("the thread has ended"))
    }
}

impl Process for System {
    fn run_blocking(&self, job: Job) {
        tokio::task::spawn_blocking(move || {
            thread_local!(static HAS_YIELDED: Cell<bool> = const { Cell::new(false) });
            // Only on Linux is a thread's niceness its own.
            if cfg!(target_os = "linux") && !HAS_YIELDED.replace(true) {
                rustix::process::nice(NICENESS).ok();
            }
            job();
        });
    }

    fn start_worker(&self, name: &str) -> io::Result<Box<dyn Worker>> {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let thread =
            std::thread::Builder::new().name(name.into()).spawn(move || waiting.iter().for_each(|job| job()))?;
        Ok(Box::new(Thread { jobs, _joined: Joined(Some(thread)) }))
    }

    fn resident_bytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let kibibytes = |name: &str| -> Option<u64> {
            status.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
        };
        Some((kibibytes("RssAnon:")? + kibibytes("RssShmem:")?) << 10)
    }

    fn start_again(&self) -> io::Result<()> {
        Err(std::process::Command::new(std::env::current_exe()?).args(std::env::args_os().skip(1)).exec())
    }
}
