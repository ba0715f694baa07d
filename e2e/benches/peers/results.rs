//! The turns' figures, as tables and a chart. A ratio is of two turns of one round, and is given with its spread over the rounds.

use std::time::Duration;

use podtable_e2e::load::Pace;
use podtable_e2e::{Spread, median};

use crate::Work;
use crate::chart::{self, thousands};

/// Our work, the peer and its work, and the ratio of throughputs that is aimed at, if any.
const COMPARED: [(Work, &str, Work, Option<f64>); 10] = [
    (Work::DurableWrites, "etcd", Work::DurableWrites, Some(3.0)),
    (Work::DurableWrites, "Mnesia", Work::DurableWrites, Some(2.5)),
    (Work::OneWriter, "etcd", Work::OneWriter, Some(1.3)),
    (Work::BufferedWrites, "Mnesia", Work::BufferedWrites, Some(1.5)),
    (Work::RespReads, "Redis", Work::RespReads, Some(1.0)),
    (Work::PipelinedReads, "Redis", Work::PipelinedReads, Some(1.2)),
    (Work::LocalReads, "Redis", Work::RespReads, None),
    (Work::LocalReads, "etcd", Work::LocalReads, None),
    (Work::LinearizableReads, "etcd", Work::LinearizableReads, None),
    (Work::CachedReads, "Mnesia", Work::CachedReads, None),
];

pub struct Turn {
    pub pace: Pace,
    /// These are of all the system's processes together, and the first two for each call.
    pub cpu: Duration,
    pub switches: f64,
    pub mib: u64,
}

struct Series {
    work: Work,
    system: &'static str,
    turns: Vec<Turn>,
}

#[derive(Default)]
pub struct Results {
    all: Vec<Series>,
    pub system_calls: Vec<(&'static str, f64)>,
}

impl Series {
    fn spread(&self, figure: impl Fn(&Turn) -> f64) -> Spread {
        Spread::of(self.turns.iter().map(figure))
    }

    fn time(&self, figure: impl Fn(&Turn) -> Duration) -> Duration {
        median(self.turns.iter().map(figure).collect())
    }

    fn per_second(&self) -> f64 {
        self.spread(|turn| turn.pace.per_second()).median
    }
}

impl Results {
    pub fn add(&mut self, work: Work, system: &'static str, turn: Turn) {
        match self.all.iter_mut().find(|series| (series.work, series.system) == (work, system)) {
            Some(series) => series.turns.push(turn),
            None => self.all.push(Series { work, system, turns: vec![turn] }),
        }
    }

    fn series(&self, work: Work, system: &str) -> Option<&Series> {
        self.all.iter().find(|series| (series.work, series.system) == (work, system))
    }

    pub fn print(&self) {
        println!("| work | system | a second | p50 | p99 | CPU a call | MiB |\n|---|---|---|---|---|---|---|");
        for series in &self.all {
            println!(
                "| {} | {} | {} | {:.1?} | {:.1?} | {:.1?} | {:.0} |",
                series.work.title(),
                series.system,
                thousands(series.per_second()),
                series.time(|turn| turn.pace.p50),
                series.time(|turn| turn.pace.p99),
                series.time(|turn| turn.cpu),
                series.spread(|turn| turn.mib as f64).median,
            );
        }
        println!("\n| work | beside | ratio | aim |\n|---|---|---|---|");
        for (work, peer, their_work, aim) in COMPARED {
            let Some((ours, theirs)) = self.series(work, "podtable").zip(self.series(their_work, peer)) else {
                continue;
            };
            let rounds = ours.turns.iter().zip(&theirs.turns);
            let ratio = Spread::of(rounds.map(|(ours, theirs)| ours.pace.per_second() / theirs.pace.per_second()));
            let aim = aim.map(|aim| aim.to_string()).unwrap_or_default();
            println!("| {} | {peer} | {ratio} | {aim} |", work.title());
        }
        println!("\n| one writer's commit | system calls | context switches |\n|---|---|---|");
        for (system, calls) in &self.system_calls {
            let Some(series) = self.series(Work::OneWriter, system) else { continue };
            println!("| {system} | {calls:.1} | {:.1} |", series.spread(|turn| turn.switches));
        }
        println!("| aim | at most 45 | at most 25 |");
    }

    pub fn chart(&self) -> String {
        let group = |same: &[Series]| {
            (same[0].work.title(), same.iter().map(|series| (series.system, series.per_second())).collect())
        };
        let groups: Vec<_> = self.all.chunk_by(|one, other| one.work == other.work).map(group).collect();
        chart::draw(&groups).expect("room in memory")
    }
}
