//! Three voters and a sidecar, called over HTTP/1.1.

use std::time::Instant;

use podtable_e2e::load::{self, CALLERS, Pace, RowCall, every_row, random_rows};
use podtable_e2e::{Dev, LEDGER, system_calls_during, table_manifest};

use crate::cached::Cached;
use crate::{System, Work, redis};

struct Podtable {
    dev: Dev,
    /// Only around its turn, since it would follow the others' writes.
    cached: Option<Cached>,
}

impl Podtable {
    fn until_committed(&self, pace: Pace) -> Pace {
        let began = Instant::now();
        self.dev.sidecars[0].post("/v1/flush", "").ok();
        Pace { took: pace.took + began.elapsed(), ..pace }
    }
}

impl System for Podtable {
    fn pids(&self, work: Work) -> Vec<i32> {
        if work == Work::CachedReads { vec![std::process::id().cast_signed()] } else { self.dev.pids() }
    }

    fn prepare(&mut self, work: Work) {
        self.cached = (work == Work::CachedReads).then(|| Cached::new(&self.dev.sidecars[0]));
    }

    fn turn(&mut self, work: Work) -> Pace {
        let sidecar = &self.dev.sidecars[0];
        let calls = |call| load::call_rows(sidecar, call, work.callers(), random_rows);
        match work {
            Work::DurableWrites | Work::OneWriter => calls(RowCall::Put),
            Work::BufferedWrites => self.until_committed(calls(RowCall::BufferedPut)),
            Work::LocalReads => calls(RowCall::Get),
            Work::LinearizableReads => calls(RowCall::LinearizableGet),
            Work::RespReads | Work::PipelinedReads => redis::turn(self.dev.redis_port(0), work),
            Work::CachedReads => self.cached.as_ref().expect("it has been prepared").turn(),
        }
    }

    fn system_calls(&mut self) -> Option<f64> {
        self.prepare(Work::OneWriter);
        let (calls, pace) = system_calls_during(&self.dev.pids(), || self.turn(Work::OneWriter));
        Some(calls as f64 / pace.calls as f64)
    }
}

pub fn start() -> Box<dyn System> {
    let buffered = format!("{LEDGER}, replication: {{mode: Available}}, flush: {{mode: Buffered}}");
    let dev = Dev::start_with_redis(&(table_manifest("ledger", LEDGER) + &table_manifest("buffered", &buffered)), 3, 1);
    redis::fill(dev.redis_port(0));
    load::call_rows(&dev.sidecars[0], RowCall::Put, CALLERS, every_row);
    let filled = load::call_rows(&dev.sidecars[0], RowCall::BufferedPut, CALLERS, every_row);
    let podtable = Podtable { dev, cached: None };
    podtable.until_committed(filled);
    Box::new(podtable)
}
