//! The Rust client's cached table. One read is too quick to time, so the times are of a thousand, divided by that.

use std::time::Instant;

use podtable_client::Client;
use podtable_e2e::{Sidecar, percentile};
use rand::prelude::*;
use serde::{Deserialize, Serialize};

use crate::load::{Figures, Pace, ROUND, ROWS, VALUES, measure};

const AT_ONCE: usize = 1_000;

#[derive(Deserialize, Serialize)]
struct Row {
    text: String,
}

pub fn run(sidecar: &Sidecar) -> Figures {
    let runtime = tokio::runtime::Runtime::new().expect("a runtime");
    let table = Client::at_url(&sidecar.url).expect("a URL").table::<usize, Row>("ledger");
    let cached = runtime.block_on(table.cached()).expect("the table");
    let mut random = SmallRng::from_os_rng();
    measure(&[std::process::id().cast_signed()], || {
        let began = Instant::now();
        let mut times = Vec::new();
        while began.elapsed() < ROUND {
            let asked = Instant::now();
            for row in std::iter::repeat_with(|| random.random_range(0..ROWS)).take(AT_ONCE) {
                assert!(cached.get(&row).is_some_and(|found| found.text == VALUES[row]));
            }
            times.push(asked.elapsed() / AT_ONCE as u32);
        }
        Pace {
            calls: times.len() * AT_ONCE,
            took: began.elapsed(),
            p50: percentile(times.clone(), 50),
            p99: percentile(times, 99),
        }
    })
}
