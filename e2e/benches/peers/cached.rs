//! The Rust client's cached table. One read is too quick to time, so the times are of a thousand, divided by that.

use std::time::Instant;

use podtable_client::{CachedTable, Client};
use podtable_e2e::load::{Pace, ROWS, TURN, value_of};
use podtable_e2e::{Sidecar, percentile};
use rand::prelude::*;
use serde::{Deserialize, Serialize};

const AT_ONCE: usize = 1_000;

#[derive(Deserialize, Serialize)]
struct Row {
    text: String,
}

pub struct Cached {
    table: CachedTable<usize, Row>,
    _runtime: tokio::runtime::Runtime,
}

impl Cached {
    pub fn new(sidecar: &Sidecar) -> Cached {
        let runtime = tokio::runtime::Runtime::new().expect("a runtime");
        let table = Client::at_url(&sidecar.url).expect("a URL").table::<usize, Row>("ledger");
        Cached { table: runtime.block_on(table.cached()).expect("the table"), _runtime: runtime }
    }

    pub fn turn(&self) -> Pace {
        let mut random = SmallRng::from_os_rng();
        let began = Instant::now();
        let mut times = Vec::new();
        while began.elapsed() < TURN {
            let asked = Instant::now();
            for row in std::iter::repeat_with(|| random.random_range(0..ROWS)).take(AT_ONCE) {
                assert!(self.table.get(&row).is_some_and(|found| found.text == value_of(row)));
            }
            times.push(asked.elapsed() / AT_ONCE as u32);
        }
        Pace {
            calls: times.len() * AT_ONCE,
            took: began.elapsed(),
            p50: percentile(times.clone(), 50),
            p99: percentile(times, 99),
        }
    }
}
