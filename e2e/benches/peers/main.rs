//! podtable beside etcd, Mnesia and Redis, one after another. Run it with `make bench`; `docs/speed.md` has the method.
//!
//! `PODTABLE_BENCH_ONLY` names some systems and kinds of work to profile, such as "podtable LocalReads".

mod cached;
mod chart;
mod etcd;
mod load;
mod mnesia;
mod podtable;
mod redis;

use chart::thousands;
use load::Figures;
use podtable_e2e::is_wanted;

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
    fn callers(self) -> usize {
        if matches!(self, Work::OneWriter | Work::CachedReads) { 1 } else { load::CALLERS }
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

/// Our work, the peer and its work, and the ratio of throughputs to reach.
const TARGETS: [(Work, &str, Work, f64); 10] = [
    (Work::DurableWrites, "etcd", Work::DurableWrites, 4.0),
    (Work::DurableWrites, "Mnesia", Work::DurableWrites, 5.0),
    (Work::OneWriter, "etcd", Work::OneWriter, 1.0),
    (Work::BufferedWrites, "Mnesia", Work::BufferedWrites, 8.0),
    (Work::RespReads, "Redis", Work::RespReads, 1.0),
    (Work::PipelinedReads, "Redis", Work::PipelinedReads, 1.0),
    (Work::LocalReads, "Redis", Work::RespReads, 0.7),
    (Work::LocalReads, "etcd", Work::LocalReads, 4.0),
    (Work::LinearizableReads, "etcd", Work::LinearizableReads, 2.0),
    (Work::CachedReads, "Mnesia", Work::CachedReads, 1.0),
];

type Run = fn(&mut Results);

#[derive(Default)]
struct Results(Vec<(Work, &'static str, Figures)>);

impl Results {
    fn add(&mut self, work: Work, system: &'static str, measure: impl FnOnce() -> Figures) {
        self.0.extend(is_wanted(&format!("{work:?}")).then(|| (work, system, measure())));
        self.0.sort_by_key(|(work, ..)| *work);
    }

    fn rate(&self, work: Work, system: &str) -> Option<f64> {
        self.0.iter().find(|found| (found.0, found.1) == (work, system)).map(|(.., figures)| figures.per_second)
    }

    fn print(&self) {
        println!("| work | system | a second | p50 | p99 | CPU a call | MiB |\n|---|---|---|---|---|---|---|");
        for (work, system, Figures { per_second, p50, p99, cpu_per_call, mib }) in &self.0 {
            let title = work.title();
            let rate = thousands(*per_second);
            println!("| {title} | {system} | {rate} | {p50:.1?} | {p99:.1?} | {cpu_per_call:.1?} | {mib} |");
        }
        println!("\n| work | beside | ratio | target | |\n|---|---|---|---|---|");
        for (work, peer, their_work, target) in TARGETS {
            let Some((ours, theirs)) = self.rate(work, "podtable").zip(self.rate(their_work, peer)) else { continue };
            let verdict = if ours / theirs >= target { "met" } else { "missed" };
            println!("| {} | {peer} | {:.2} | {target} | {verdict} |", work.title(), ours / theirs);
        }
    }

    fn chart(&self) -> String {
        let group = |same: &[(Work, &'static str, Figures)]| {
            (same[0].0.title(), same.iter().map(|(_, system, figures)| (*system, figures.per_second)).collect())
        };
        chart::draw(&self.0.chunk_by(|one, other| one.0 == other.0).map(group).collect::<Vec<_>>())
            .expect("room in memory")
    }
}

fn main() {
    // While the network can still be reached, in case it has to be compiled.
    etcd::program();
    podtable_e2e::isolated(|_| {
        let mut results = Results::default();
        let systems: [(&str, Run); 4] =
            [("podtable", podtable::run), ("Redis", redis::run), ("etcd", etcd::run), ("Mnesia", mnesia::run)];
        systems.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, run)| run(&mut results));
        results.print();
        if is_wanted("the chart") {
            std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/speed.svg"), results.chart())
                .expect("the chart");
        }
    });
}
