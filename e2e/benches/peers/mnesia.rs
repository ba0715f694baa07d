//! Three nodes of Mnesia with `disc_copies`. The callers are processes inside the first, so they cross no socket.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use podtable_e2e::{Running, until};

use crate::load::{Pace, ROUND, ROWS, measure};
use crate::{Results, Work};

pub fn run(results: &mut Results) {
    let _names = Running::quietly(&mut Command::new("epmd"));
    until("epmd", || std::net::TcpStream::connect(("127.0.0.1", 4369)));
    let folder = tempfile::tempdir().expect("a folder");
    let mut command = Command::new("escript");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/mnesia.escript")).arg(ROWS.to_string());
    let mut node = Running::start(command.current_dir(folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped()));
    let (mut orders, said) = node.0.stdin.take().zip(node.0.stdout.take()).expect("pipes");
    let mut lines = BufReader::new(said).lines().map_while(Result::ok);
    let mut numbers = || -> Vec<u64> {
        let line = lines.find_map(|line| line.strip_prefix("= ").map(str::to_owned)).expect("Mnesia has ended");
        line.split(' ').flat_map(str::parse).collect()
    };
    let pids: Vec<i32> = numbers().into_iter().map(|pid| pid as i32).collect();

    for (work, activity) in [
        (Work::DurableWrites, "sync_transaction"),
        (Work::BufferedWrites, "sync_dirty"),
        (Work::CachedReads, "dirty_read"),
    ] {
        let round = || {
            writeln!(orders, "{activity} {} {}", work.callers(), ROUND.as_millis()).expect("Mnesia has ended");
            let said = numbers();
            let [took, p50, p99] = [1, 2, 3].map(|at| Duration::from_micros(said[at]));
            let at_once = if work == Work::CachedReads { 1_000 } else { 1 };
            Pace { calls: (said[0] * u64::from(at_once)) as usize, took, p50: p50 / at_once, p99: p99 / at_once }
        };
        results.add(work, "Mnesia", || measure(&pids, round));
    }
    drop(orders);
    node.0.wait().expect("Mnesia to end");
}
