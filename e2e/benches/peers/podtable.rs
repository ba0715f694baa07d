//! Three voters and a sidecar, called over HTTP/1.1.

use std::io::Write;
use std::time::Instant;

use podtable_e2e::{Dev, LEDGER, table_manifest};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::load::{CALLERS, Caller, Pace, VALUES, drive, every_row, measure, random_rows};
use crate::{Results, Work, redis};

/// A general client would take more of the two cores than the sidecar does.
struct Http {
    stream: TcpStream,
    work: Work,
    buffer: Vec<u8>,
}

/// Where the body begins, if all of it has arrived.
fn body_start(response: &[u8]) -> Option<usize> {
    let (head, body) = str::from_utf8(response).ok()?.split_once("\r\n\r\n")?;
    let length: usize = head.split_once("content-length: ")?.1.lines().next()?.parse().ok()?;
    (body.len() >= length).then_some(head.len() + 4)
}

impl Caller for Http {
    async fn call(&mut self, row: usize) {
        let buffer = &mut self.buffer;
        let text = &VALUES[row];
        let (table, status) = if self.work == Work::BufferedWrites { ("buffered", "202") } else { ("ledger", "200") };
        let query = if self.work == Work::LinearizableReads { "?consistency=linearizable" } else { "" };
        buffer.clear();
        match self.work {
            Work::LocalReads | Work::LinearizableReads => {
                write!(buffer, "GET /v1/tables/{table}/rows/{row}{query} HTTP/1.1\r\nhost: localhost\r\n\r\n")
            }
            _ => write!(
                buffer,
                "PUT /v1/tables/{table}/rows/{row} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{{\"text\":\"{text}\"}}",
                text.len() + 11
            ),
        }
        .expect("room in memory");
        self.stream.write_all(buffer).await.expect("a connection");
        buffer.clear();
        while body_start(buffer).is_none() {
            assert!(self.stream.read_buf(buffer).await.expect("a connection") > 0);
        }
        let response = String::from_utf8_lossy(buffer);
        assert!(response[9..].starts_with(status) && response.contains(text.as_str()), "{response}");
    }
}

async fn connect(dev: &Dev, work: Work, callers: usize) -> Vec<Http> {
    let mut all = Vec::new();
    for _ in 0..callers {
        let stream = TcpStream::connect(dev.sidecars[0].url.trim_start_matches("http://")).await.expect("the sidecar");
        stream.set_nodelay(true).expect("a socket");
        all.push(Http { stream, work, buffer: Vec::with_capacity(1_024) });
    }
    all
}

pub fn run(results: &mut Results) {
    let buffered = format!("{LEDGER}, replication: {{mode: Available}}, flush: {{mode: Buffered}}");
    let dev = Dev::start_with_redis(&(table_manifest("ledger", LEDGER) + &table_manifest("buffered", &buffered)), 3, 1);
    let pids: Vec<i32> = dev.members().iter().map(|member| member.pid).collect();
    let round = |work: Work| drive(async || connect(&dev, work, work.callers()).await, random_rows);
    let until_committed = |pace: Pace| {
        let began = Instant::now();
        dev.sidecars[0].post("/v1/flush", "").ok();
        Pace { took: pace.took + began.elapsed(), ..pace }
    };

    drive(async || connect(&dev, Work::DurableWrites, CALLERS).await, every_row);
    for work in [Work::LocalReads, Work::LinearizableReads, Work::DurableWrites, Work::OneWriter] {
        results.add(work, "podtable", || measure(&pids, || round(work)));
    }
    results.add(Work::CachedReads, "podtable", || crate::cached::run(&dev.sidecars[0]));
    until_committed(drive(async || connect(&dev, Work::BufferedWrites, CALLERS).await, every_row));
    results.add(Work::BufferedWrites, "podtable", || measure(&pids, || until_committed(round(Work::BufferedWrites))));
    redis::run_against(results, "podtable", dev.redis_port(0), &pids);
}
