//! What a commit costs the voters as more sidecars follow them, and how all of those get over the leader's death. Run it with `make bench`.

mod connections;

use std::thread::sleep;
use std::time::{Duration, Instant};

use podtable_e2e::{
    Dev, DevMember, LEDGER, Sidecar, cpu_time, is_wanted, median, resident_bytes, table_manifest, text, until_true,
};
use rustix::process::Signal;
use serde_json::json;

use self::connections::Connections;

/// Slow enough for 200 sidecars to keep up on two cores.
const WRITE_INTERVAL: Duration = Duration::from_millis(100);
const WRITES: u32 = 150;
const DEATHS: usize = 3;

/// Returns the last revision.
fn write(sidecar: &Sidecar, table: &str, writes: u32) -> u64 {
    let began = Instant::now();
    let write = |id: u32| {
        sleep((began + id * WRITE_INTERVAL).saturating_duration_since(Instant::now()));
        let row = json!({"id": id, "text": text(id.into(), 100)});
        sidecar.post(&format!("/v1/tables/{table}/rows"), row).ok()["revision"].as_u64()
    };
    (0..writes).filter_map(write).max().expect("a revision")
}

/// For the leader, the other voters together, and the average sidecar that does not write.
fn cpu_during(dev: &Dev, work: impl FnOnce()) -> [Duration; 3] {
    let (leader, others) = dev.leader();
    let readers: Vec<_> = dev.members().into_iter().filter(|member| member.role != "voter").skip(1).collect();
    let count = readers.len().max(1) as u32;
    let cpu = |members: &[DevMember]| members.iter().map(|member| cpu_time(member.pid)).sum::<Duration>();
    let all = || [cpu(std::slice::from_ref(&leader)), cpu(&others), cpu(&readers) / count];
    let before = all();
    work();
    let after = all();
    [0, 1, 2].map(|at| after[at] - before[at])
}

/// From the kill until a write is made, and until every follower has that.
fn kill_leader(dev: &Dev, connections: &Connections) -> [Duration; 2] {
    let leader = dev.leader().0;
    let began = Instant::now();
    leader.signal(Signal::KILL);
    // Few follow the leader. This is the worst case, as if all had.
    connections.reconnect_all();
    let revision = write(&dev.sidecars[0], "ledger", 1);
    let written = began.elapsed();
    for sidecar in &dev.sidecars {
        sidecar.get(&format!("/v1/tables/ledger/rows/0?after={revision}")).ok();
    }
    connections.await_revision(revision);
    let followed = began.elapsed();
    until_true("the voter to be started again", || dev.member(&leader.name).pid != leader.pid);
    settle(dev);
    [written, followed]
}

/// Until the sidecars have spread over the voters.
fn settle(dev: &Dev) {
    sleep(Duration::from_secs(12));
    dev.converge();
}

fn measure(sidecars: u16, connections: usize, deaths: &mut Vec<String>) {
    let first_only = "{selector: {matchLabels: {podtable.io/sidecar: \"0\"}}, storage: MemoryAndDisk}";
    let private = table_manifest("private", &format!("{LEDGER}, replication: {{copies: [{first_only}]}}"));
    let dev = Dev::start(&(table_manifest("ledger", LEDGER) + &private), 3, sidecars);
    let followers = Connections::open(&dev, connections);
    sleep(Duration::from_secs(12));
    let who = if connections == 0 { format!("{sidecars} sidecars") } else { format!("{connections} connections") };

    let time = WRITES * WRITE_INTERVAL;
    let idle = cpu_during(&dev, || sleep(time));
    let each = |table| {
        let busy = cpu_during(&dev, || followers.await_revision(write(&dev.sidecars[0], table, WRITES)));
        [0, 1, 2].map(|at| busy[at].saturating_sub(idle[at]) / WRITES)
    };
    let [leader, others, reader] = each("ledger");
    let [_, others_unheld, reader_unheld] = each("private");
    // Connections keep no copy, and are no processes.
    let [reader, reader_unheld] =
        [reader, reader_unheld].map(|cpu| if connections == 0 { format!("{cpu:.0?}") } else { String::new() });
    let [idle_leader, idle_others, _] = idle.map(|cpu| 100.0 * cpu.div_duration_f64(time));
    let megabytes = dev.voters().iter().map(|voter| resident_bytes(voter.pid)).sum::<u64>() / 1_000_000;
    println!(
        "| {who} | {leader:.2?} | {others:.2?} | {reader} | {others_unheld:.2?} | {reader_unheld} | {idle_leader:.1}%, {idle_others:.1}% | {megabytes} MB |"
    );

    if usize::from(sidecars) + connections >= 200 {
        let times: Vec<_> = (0..DEATHS).map(|_| kill_leader(&dev, &followers)).collect();
        let [written, followed] = [0, 1].map(|at| median(times.iter().map(|times| times[at]).collect()));
        let longest = times.iter().map(|[_, followed]| *followed).max().unwrap_or_default();
        deaths.push(format!("| {who} | {written:.2?} | {followed:.2?} | {longest:.2?} |"));
    }
}

fn main() {
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let raised = rustix::process::Rlimit { current: files.maximum, ..files };
    rustix::process::setrlimit(rustix::process::Resource::Nofile, raised).expect("a higher limit on files");
    println!(
        "| followers | a commit: the leader | the other two voters | a sidecar | to a table that they do not hold: the other two | a sidecar | idle: the leader, the other two | all voters' memory |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let mut deaths = Vec::new();
    for (sidecars, connections) in [(10, 0), (50, 0), (200, 0), (1, 1_000)] {
        if is_wanted(if connections == 0 { "sidecars" } else { "connections" }) {
            measure(sidecars, connections, &mut deaths);
        }
    }
    println!(
        "\n| after the leader is killed | a write is made | all followers have it | at the longest |\n|---|---|---|---|"
    );
    deaths.iter().for_each(|line| println!("{line}"));
}
