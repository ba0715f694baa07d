//! podtable beside etcd, Mnesia and Redis. Run it with `make bench`; `docs/speed.md` has the method.
//!
//! All systems run from start to end, and take turns within each round, so that a machine whose speed drifts favours none.
//! `PODTABLE_BENCH_ONLY` names some systems and kinds of work to profile, such as "podtable LocalReads".

mod cached;
mod chart;
mod etcd;
mod mnesia;
mod podtable;
mod redis;
mod results;

use std::time::Duration;

use podtable_e2e::load::{self, Pace};
use podtable_e2e::{context_switches, cpu_time, is_wanted, resident_bytes};

use self::results::{Results, Turn};

const ROUNDS: usize = 5;
/// After a turn of writes, so that a system's work in the background counts against it, and not against the next.
const REST: Duration = Duration::from_millis(2_500);

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
enum Work {
    DurableWrites,
    OneWriter,
    BufferedWrites,
    RespReads,
    PipelinedReads,
    LocalReads,
    LinearizableReads,
    CachedReads,
}

impl Work {
    const ALL: [Work; 8] = [
        Work::DurableWrites,
        Work::OneWriter,
        Work::BufferedWrites,
        Work::RespReads,
        Work::PipelinedReads,
        Work::LocalReads,
        Work::LinearizableReads,
        Work::CachedReads,
    ];

    fn callers(self) -> usize {
        if matches!(self, Work::OneWriter | Work::CachedReads) { 1 } else { load::CALLERS }
    }

    fn writes(self) -> bool {
        matches!(self, Work::DurableWrites | Work::OneWriter | Work::BufferedWrites)
    }

    fn title(self) -> &'static str {
        match self {
            Work::DurableWrites => "replicated writes",
            Work::OneWriter => "one writer",
            Work::BufferedWrites => "buffered writes, until committed",
            Work::RespReads => "reads over RESP",
            Work::PipelinedReads => "reads over RESP, pipelined by 16",
            Work::LocalReads => "local reads over HTTP or gRPC",
            Work::LinearizableReads => "linearizable reads",
            Work::CachedReads => "reads in the process, one caller",
        }
    }
}

/// One that is running, and has all the rows.
trait System {
    /// The processes that do that work, or none if this system is not measured at it.
    fn pids(&self, work: Work) -> Vec<i32>;

    /// What is not to be measured.
    fn prepare(&mut self, _: Work) {}

    fn turn(&mut self, work: Work) -> Pace;

    /// For each write of one writer.
    fn system_calls(&mut self) -> Option<f64> {
        None
    }
}

fn measure(system: &mut dyn System, work: Work) -> Option<Turn> {
    let pids = Some(system.pids(work)).filter(|pids| !pids.is_empty())?;
    system.prepare(work);
    let cpu = || pids.iter().map(|pid| cpu_time(*pid)).sum::<Duration>();
    let switches = || pids.iter().map(|pid| context_switches(*pid)).sum::<u64>();
    let cpu_before = cpu();
    let switches_before = switches();
    let pace = system.turn(work);
    let switches = switches().saturating_sub(switches_before) as f64 / pace.calls as f64;
    let mib = pids.iter().map(|pid| resident_bytes(*pid)).sum::<u64>() >> 20;
    if work.writes() {
        std::thread::sleep(REST);
    }
    Some(Turn { pace, cpu: (cpu() - cpu_before) / pace.calls as u32, switches, mib })
}

type Start = fn() -> Box<dyn System>;

fn main() {
    // While the network can still be reached, in case it has to be compiled.
    etcd::program();
    podtable_e2e::isolated(|_| {
        let all: [(&str, Start); 4] =
            [("podtable", podtable::start), ("etcd", etcd::start), ("Mnesia", mnesia::start), ("Redis", redis::start)];
        let wanted = all.into_iter().filter(|(name, _)| is_wanted(name));
        let mut systems: Vec<_> = wanted.map(|(name, start)| (name, start())).collect();
        let mut results = Results::default();
        for _ in 0..ROUNDS {
            for work in Work::ALL.into_iter().filter(|work| is_wanted(&format!("{work:?}"))) {
                for (name, system) in &mut systems {
                    measure(system.as_mut(), work).into_iter().for_each(|turn| results.add(work, name, turn));
                }
            }
        }
        for (name, system) in systems.iter_mut().filter(|_| is_wanted("OneWriter")) {
            results.system_calls.extend(system.system_calls().map(|calls| (*name, calls)));
        }
        results.print();
        if is_wanted("the chart") {
            std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/speed.svg"), results.chart())
                .expect("the chart");
        }
    });
}
