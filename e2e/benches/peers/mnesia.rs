//! Three nodes of Mnesia with `disc_copies`. The callers are processes inside the first, so they cross no socket.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{ChildStdout, Command, Stdio};
use std::time::Duration;

use podtable_e2e::load::{Pace, ROWS, TURN};
use podtable_e2e::{Running, until};

use crate::{System, Work};

struct Mnesia {
    first: Running,
    said: Lines<BufReader<ChildStdout>>,
    pids: Vec<i32>,
    _names: Running,
    _folder: tempfile::TempDir,
}

fn activity(work: Work) -> Option<&'static str> {
    match work {
        Work::DurableWrites => Some("sync_transaction"),
        Work::BufferedWrites => Some("sync_dirty"),
        Work::CachedReads => Some("dirty_read"),
        _ => None,
    }
}

fn next_numbers(said: &mut Lines<BufReader<ChildStdout>>) -> Vec<u64> {
    let line = said.map_while(Result::ok).find(|line| line.starts_with("= ")).expect("Mnesia has ended");
    line.split(' ').flat_map(str::parse).collect()
}

impl System for Mnesia {
    fn pids(&self, work: Work) -> Vec<i32> {
        activity(work).map(|_| self.pids.clone()).unwrap_or_default()
    }

    fn turn(&mut self, work: Work) -> Pace {
        let (orders, activity) = self.first.0.stdin.as_mut().zip(activity(work)).expect("a pipe, and work for Mnesia");
        writeln!(orders, "{activity} {} {}", work.callers(), TURN.as_millis()).expect("Mnesia has ended");
        let said = next_numbers(&mut self.said);
        let [took, p50, p99] = [1, 2, 3].map(|at| Duration::from_micros(said[at]));
        let at_once = if work == Work::CachedReads { 1_000 } else { 1 };
        Pace { calls: (said[0] * u64::from(at_once)) as usize, took, p50: p50 / at_once, p99: p99 / at_once }
    }
}

/// The end of its input ends the first node, and with that the others.
impl Drop for Mnesia {
    fn drop(&mut self) {
        self.first.0.wait().ok();
    }
}

pub fn start() -> Box<dyn System> {
    let names = Running::quietly(&mut Command::new("epmd"));
    until("epmd", || std::net::TcpStream::connect(("127.0.0.1", 4369)));
    let folder = tempfile::tempdir().expect("a folder");
    let mut command = Command::new("escript");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/mnesia.escript")).arg(ROWS.to_string());
    let mut first = Running::start(command.current_dir(folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped()));
    let mut said = BufReader::new(first.0.stdout.take().expect("a pipe")).lines();
    let pids = next_numbers(&mut said).into_iter().map(|pid| pid as i32).collect();
    Box::new(Mnesia { first, said, pids, _names: names, _folder: folder })
}
