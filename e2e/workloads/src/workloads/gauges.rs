//! No way of reading goes back: gets, watches and cached copies of a number that only grows, in a table of each flush mode.

use std::collections::BTreeMap;

use http::Method;
use serde::Serialize;
use serde_json::{Value, json};

use crate::history::{items, number};
use crate::manifests::available_numbers;
use crate::{Caller, Excuses, Lost, Workload};

/// Each with what a pod must lose for the table to go back there.
const TABLES: [(&str, &str, Lost); 3] = [
    ("quorum", "mode: Quorum", Lost::Everything),
    ("local", "mode: Local", Lost::Everything),
    ("buffered", "mode: Buffered, interval: 100ms", Lost::Unsynced),
];

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
enum Way {
    Gets,
    /// With a number of its own, since a watch begins with the committed rows.
    Watch(u64),
    Cache,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Reading {
    way: Way,
    /// An index into [`TABLES`].
    table: usize,
    pod: usize,
    /// When the request that gave it began.
    asked: i64,
    answered: i64,
    number: u64,
}

#[derive(Default, Serialize)]
pub struct Gauges {
    readings: Vec<Reading>,
}

/// The number that an event gives the row, if it gives it any.
fn shown(event: &Value) -> Option<u64> {
    let changed = items(&event["changes"]).last().map(|change| &change["new"]);
    changed.or(event["rows"].get(0)).map(|row| number(&row["n"]))
}

fn note(caller: &Caller<Gauges>, reading: Reading, number: u64) {
    caller.history().readings.push(Reading { number, answered: caller.now(), ..reading });
}

async fn count_and_get(caller: &mut Caller<Gauges>, reading: Reading) {
    let path = format!("tables/{}/rows/0", TABLES[reading.table].0);
    caller.call_at(reading.pod, Method::PATCH, &path, json!({"increment": {"n": 1}})).await;
    let read = caller.call_at(reading.pod, Method::GET, &path, Value::Null).await;
    if read.is_done() {
        note(caller, reading, number(&read.what.body["row"]["n"]));
    }
}

async fn watch(caller: &mut Caller<Gauges>, reading: Reading) {
    let path = format!("tables/{}/watch?initial=true", TABLES[reading.table].0);
    let Ok(mut events) = caller.events(reading.pod, &path).await else { return };
    while let Some(event) = events.next().await {
        shown(&event.data).into_iter().for_each(|number| note(caller, reading, number));
    }
}

/// As the clients' cached tables do: the old copy is shown until the new one has reported progress.
async fn cache(caller: &mut Caller<Gauges>, reading: Reading) {
    let path = format!("tables/{}/watch?mirror=true", TABLES[reading.table].0);
    let Ok(mut events) = caller.events(reading.pod, &path).await else { return };
    let mut number = 0;
    let mut is_shown = false;
    while let Some(event) = events.next().await {
        number = shown(&event.data).unwrap_or(number);
        is_shown |= event.name == "progress";
        if is_shown {
            note(caller, reading, number);
        }
    }
}

impl Workload for Gauges {
    const NAME: &str = "gauge readings";
    const CALLERS: usize = 3 * TABLES.len();

    fn manifests() -> String {
        TABLES.map(|(table, flush, _)| available_numbers(table, flush)).concat()
    }

    async fn turn(caller: &mut Caller<Self>) {
        let table = caller.number / 3;
        let reading =
            Reading { way: Way::Gets, table, pod: caller.any_pod(), asked: caller.now(), answered: 0, number: 0 };
        match caller.number % 3 {
            0 => count_and_get(caller, reading).await,
            1 => watch(caller, Reading { way: Way::Watch(caller.new_id()), ..reading }).await,
            _ => cache(caller, Reading { way: Way::Cache, ..reading }).await,
        }
    }

    /// The times that the slowest way of reading has seen its number change.
    fn successes(&self) -> usize {
        let changes = |table: usize, way: Way| {
            let is_alike = |reading: &&Reading| {
                reading.table == table && std::mem::discriminant(&reading.way) == std::mem::discriminant(&way)
            };
            let numbers: Vec<u64> = self.readings.iter().filter(is_alike).map(|reading| reading.number).collect();
            numbers.windows(2).filter(|pair| pair[0] != pair[1]).count()
        };
        let ways = [Way::Gets, Way::Watch(0), Way::Cache];
        (0..TABLES.len()).flat_map(|table| ways.map(|way| changes(table, way))).min().unwrap_or(0)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let mut latest = BTreeMap::new();
        let mut violations = Vec::new();
        for reading in self.readings.iter().filter(|_| !excuses.lost_commits) {
            let Reading { way, pod, .. } = *reading;
            let (table, _, loss) = TABLES[reading.table];
            if let Some(before) = latest.insert((way, table, pod), reading)
                && reading.number < before.number
                && !excuses.has_lost(pod, loss, before.asked, reading.answered)
                && !excuses.has_restarted_after_full_volume(pod, before.asked, reading.answered)
            {
                let fall = [before.number, reading.number];
                violations.push(format!("{way:?} of {table} at pod {pod} went back in time: {fall:?}"));
            }
        }
        violations
    }
}

#[test]
fn a_reader_that_goes_back_is_caught_unless_its_pod_has_lost_what_it_showed() {
    fn reading(time: i64, number: u64) -> Reading {
        Reading { way: Way::Cache, table: 1, pod: 0, asked: time, answered: time, number }
    }
    crate::history::planting::assert_caught::<Gauges>(
        || Gauges { readings: vec![reading(0, 0), reading(1, 2), reading(2, 2)] },
        &[(|history| history.readings.push(reading(3, 1)), "Cache of local at pod 0 went back in time")],
    );

    let fallen = Gauges { readings: vec![reading(0, 2), reading(10, 1)] };
    let is_excused = |loss| fallen.violations(&Excuses { lost_outboxes: vec![loss], ..Excuses::default() }).is_empty();
    assert!(is_excused((0, 5, Lost::Everything)));
    assert!(![(1, 5, Lost::Everything), (0, 11, Lost::Everything), (0, 5, Lost::Unsynced)].into_iter().any(is_excused));
}
