//! Callers that each wait for an answer before they ask again, for the benchmarks.

use std::io::Write;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rand::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::{JoinSet, LocalSet};

use crate::{Sidecar, percentile, text};

pub const ROWS: usize = 100_000;
pub const CALLERS: usize = 64;
pub const TURN: Duration = Duration::from_secs(3);

/// Each row's 100 bytes, so that every answer can be checked.
static VALUES: LazyLock<Vec<String>> = LazyLock::new(|| (0..ROWS).map(|row| text(row as u64, 100)).collect());

pub fn value_of(row: usize) -> &'static str {
    &VALUES[row % ROWS]
}

/// One turn's.
#[derive(Clone, Copy)]
pub struct Pace {
    pub calls: usize,
    pub took: Duration,
    pub p50: Duration,
    pub p99: Duration,
}

impl Pace {
    pub fn per_second(&self) -> f64 {
        self.calls as f64 / self.took.as_secs_f64()
    }
}

pub trait Caller: 'static {
    /// Panics at a wrong answer.
    fn call(&mut self, row: usize) -> impl Future<Output = ()>;
}

/// All callers share one thread. Each makes calls for as long as its `rows` go on.
pub fn drive<C: Caller, R: Iterator<Item = usize> + 'static>(
    connect: impl AsyncFnOnce() -> Vec<C>,
    rows: impl Fn(usize) -> R,
) -> Pace {
    LazyLock::force(&VALUES);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
    LocalSet::new().block_on(&runtime, async {
        let callers = connect().await;
        let began = Instant::now();
        let mut tasks = JoinSet::new();
        for (at, mut caller) in callers.into_iter().enumerate() {
            let rows = rows(at);
            tasks.spawn_local(async move {
                let mut times = Vec::new();
                for row in rows {
                    let asked = Instant::now();
                    caller.call(row).await;
                    times.push(asked.elapsed());
                }
                times
            });
        }
        let times = tasks.join_all().await.concat();
        Pace {
            calls: times.len(),
            took: began.elapsed(),
            p50: percentile(times.clone(), 50),
            p99: percentile(times, 99),
        }
    })
}

pub fn random_rows(_caller: usize) -> impl Iterator<Item = usize> {
    let began = Instant::now();
    let mut random = SmallRng::from_os_rng();
    std::iter::from_fn(move || (began.elapsed() < TURN).then(|| random.random_range(0..ROWS)))
}

pub fn every_row(caller: usize) -> impl Iterator<Item = usize> {
    (caller..ROWS).step_by(CALLERS)
}

/// To the table `ledger`, or for a buffered put to the table `buffered`.
#[derive(Clone, Copy, PartialEq)]
pub enum RowCall {
    Get,
    LinearizableGet,
    Put,
    BufferedPut,
}

/// A general client would take more of two cores than the sidecar does.
struct Http {
    stream: TcpStream,
    call: RowCall,
    buffer: Vec<u8>,
}

fn is_whole(response: &[u8]) -> Option<bool> {
    let (head, body) = str::from_utf8(response).ok()?.split_once("\r\n\r\n")?;
    let length: usize = head.split_once("content-length: ")?.1.lines().next()?.parse().ok()?;
    Some(body.len() >= length)
}

impl Caller for Http {
    async fn call(&mut self, row: usize) {
        let buffer = &mut self.buffer;
        let text = value_of(row);
        let (table, status) = if self.call == RowCall::BufferedPut { ("buffered", "202") } else { ("ledger", "200") };
        let query = if self.call == RowCall::LinearizableGet { "?consistency=linearizable" } else { "" };
        buffer.clear();
        match self.call {
            RowCall::Get | RowCall::LinearizableGet => {
                write!(buffer, "GET /v1/tables/{table}/rows/{row}{query} HTTP/1.1\r\nhost: localhost\r\n\r\n")
            }
            RowCall::Put | RowCall::BufferedPut => write!(
                buffer,
                "PUT /v1/tables/{table}/rows/{row} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{{\"text\":\"{text}\"}}",
                text.len() + 11
            ),
        }
        .unwrap();
        self.stream.write_all(buffer).await.unwrap();
        buffer.clear();
        while is_whole(buffer) != Some(true) {
            assert!(self.stream.read_buf(buffer).await.unwrap() > 0);
        }
        let response = str::from_utf8(buffer).unwrap();
        assert!(response[9..].starts_with(status) && response.contains(text), "{response}");
    }
}

pub fn call_rows<R: Iterator<Item = usize> + 'static>(
    sidecar: &Sidecar,
    call: RowCall,
    callers: usize,
    rows: impl Fn(usize) -> R,
) -> Pace {
    let connect = async || {
        let mut all = Vec::new();
        for _ in 0..callers {
            let stream = TcpStream::connect(sidecar.url.trim_start_matches("http://")).await.unwrap();
            stream.set_nodelay(true).unwrap();
            all.push(Http { stream, call, buffer: Vec::with_capacity(1_024) });
        }
        all
    };
    drive(connect, rows)
}
