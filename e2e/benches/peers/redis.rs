//! Reads over the Redis protocol, by `redis-benchmark`, from Redis itself and from a sidecar.

use std::process::Command;
use std::time::Duration;

use podtable_e2e::Running;
use podtable_e2e::load::{CALLERS, Pace, ROWS, value_of};
use podtable_e2e::redis::{Redis, Resp, redis_server};

use crate::{System, Work};

/// `redis-benchmark` does not look at its answers, so all that it will ask for is checked here.
pub fn fill(port: u16) {
    let mut redis = Redis::connect(port);
    for rows in (0..ROWS).collect::<Vec<_>>().chunks(1_000) {
        let keys: Vec<String> = rows.iter().map(|row| format!("key:{row:012}")).collect();
        redis.pipeline(&keys.iter().zip(rows).map(|(key, row)| vec!["SET", key, value_of(*row)]).collect::<Vec<_>>());
        let values = redis.pipeline(&keys.iter().map(|key| vec!["GET", key]).collect::<Vec<_>>());
        assert!(values.into_iter().eq(rows.iter().map(|row| Resp::Bulk(value_of(*row).into()))));
    }
}

pub fn turn(port: u16, work: Work) -> Pace {
    let (pipelined, calls) = if work == Work::PipelinedReads { (16, 2_000_000) } else { (1, 300_000) };
    let flags = format!("-h 127.0.0.1 -p {port} -t get -r {ROWS} -c {CALLERS} -P {pipelined} -n {calls} --csv");
    let output = Command::new("redis-benchmark").args(flags.split(' ')).output().expect("redis-benchmark");
    let table = String::from_utf8_lossy(&output.stdout);
    let figure = |name: &str| -> f64 {
        let mut lines = table
            .lines()
            .filter(|line| line.starts_with('"'))
            .map(|line| line.split(',').map(|cell| cell.trim_matches('"')));
        let cell = lines
            .next()
            .zip(lines.next())
            .and_then(|(names, cells)| names.zip(cells).find(|(known, _)| *known == name));
        cell.and_then(|(_, cell)| cell.parse().ok()).unwrap_or_else(|| panic!("no {name} in {table}"))
    };
    let [p50, p99] = ["p50_latency_ms", "p99_latency_ms"].map(|name| Duration::from_secs_f64(figure(name) / 1e3));
    Pace { calls, took: Duration::from_secs_f64(calls as f64 / figure("rps")), p50, p99 }
}

struct Server {
    process: Running,
    port: u16,
}

impl System for Server {
    fn pids(&self, work: Work) -> Vec<i32> {
        Vec::from_iter(matches!(work, Work::RespReads | Work::PipelinedReads).then(|| self.process.pid()))
    }

    fn turn(&mut self, work: Work) -> Pace {
        turn(self.port, work)
    }
}

pub fn start() -> Box<dyn System> {
    let (process, port) = redis_server();
    fill(port);
    Box::new(Server { process, port })
}
