//! A pod's answers never go back in time, be they to reads, queries or writes.

use std::collections::BTreeMap;

use http::Method;
use rand::Rng;
use serde::Serialize;
use serde_json::{Value, json};

use crate::history::number;
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Workload};

/// One caller stays with each pod, as far as there are so many.
#[derive(Default, Serialize)]
pub struct Revisions {
    /// By caller, the revisions that it was given, one after another.
    seen: BTreeMap<usize, Vec<u64>>,
}

impl Workload for Revisions {
    const NAME: &str = "revisions";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        strong_numbers("looks")
    }

    async fn turn(caller: &mut Caller<Self>) {
        let pod = caller.number % caller.pods();
        let call = match caller.random.random_range(0..4) {
            0 => caller.call_at(pod, Method::PUT, "tables/looks/rows/0", json!({})).await,
            1 => caller.call_at(pod, Method::POST, "tables/looks/query", json!({})).await,
            _ => caller.call_at(pod, Method::GET, "tables/looks/rows/0", Value::Null).await,
        };
        let header = call.what.headers.get("podtable-revision").and_then(|header| header.to_str().ok()?.parse().ok());
        let revision = header.unwrap_or(number(&call.what.body["revision"]));
        if call.is_done() && revision != 0 {
            caller.history().seen.entry(caller.number).or_default().push(revision);
        }
    }

    fn successes(&self) -> usize {
        self.seen.values().map(Vec::len).min().unwrap_or(0)
    }

    fn violations(&self, _: &Excuses) -> Vec<String> {
        let fall = |(caller, seen): (&usize, &Vec<u64>)| {
            let fall = seen.windows(2).find(|pair| pair[1] < pair[0])?;
            Some(format!("the pod of caller {caller} went back in time: {fall:?}"))
        };
        self.seen.iter().filter_map(fall).collect()
    }
}

#[test]
fn a_pod_that_goes_back_is_caught() {
    crate::history::planting::assert_caught::<Revisions>(
        || Revisions { seen: [(0, vec![1, 1, 2])].into() },
        &[(|history| history.seen.entry(0).or_default().push(1), "went back in time")],
    );
}
