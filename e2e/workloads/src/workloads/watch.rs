//! A watcher that moves from pod to pod gets every change once and in order, or is told to read the table again.

use std::collections::BTreeMap;

use http::Method;
use rand::Rng;
use serde::Serialize;
use serde_json::{Value, json};

use crate::history::{items, number};
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Workload};

const KEYS: u64 = 8;

type Rows = BTreeMap<u64, u64>;

#[derive(Clone, Debug, Serialize)]
enum Seen {
    Change {
        revision: u64,
        key: u64,
        old: u64,
        new: u64,
    },
    /// The watcher was told that changes are gone, or has just begun, and has fetched these rows.
    Afresh {
        revision: u64,
        rows: Rows,
    },
}

#[derive(Default, Serialize)]
pub struct Watch {
    /// The revision to resume from.
    reached: Option<u64>,
    seen: Vec<Seen>,
    /// In the end.
    rows: Rows,
}

fn pairs(rows: &[Value]) -> impl Iterator<Item = (u64, u64)> {
    rows.iter().map(|row| (number(&row["id"]), number(&row["n"])))
}

async fn write(caller: &mut Caller<Watch>) -> Result<u64, String> {
    let path = format!("tables/watched/rows/{}", caller.random.random_range(0..KEYS));
    let written = caller.call(Method::PUT, &path, json!({"n": caller.new_id()})).await.what.success()?;
    Ok(number(&written["revision"]))
}

/// At one pod, for a few seconds.
async fn follow(caller: &mut Caller<Watch>) {
    let from = caller.history().reached.map_or("initial=true".to_owned(), |revision| format!("after={revision}"));
    let pod = caller.any_pod();
    let mut events = match caller.events(pod, &format!("tables/watched/watch?{from}")).await {
        Ok(events) => events,
        Err(status) => {
            caller.history().reached.take_if(|_| status == 410);
            return;
        }
    };
    let mut first_rows = Rows::new();
    while let Some(event) = events.next().await {
        let mut history = caller.history();
        let revision = number(&event.data["revision"]);
        let changes = items(&event.data["changes"]).iter();
        match (event.name.as_str(), history.reached) {
            ("rows", _) => first_rows.extend(pairs(items(&event.data["rows"]))),
            ("change", None) => {
                first_rows.extend(changes.map(|change| (number(&change["key"]), number(&change["new"]["n"]))))
            }
            ("ready", _) => history.seen.push(Seen::Afresh { revision, rows: first_rows.clone() }),
            ("change", Some(_)) => history.seen.extend(changes.map(|change| {
                let [key, old, new] = [&change["key"], &change["old"]["n"], &change["new"]["n"]].map(number);
                Seen::Change { revision, key, old, new }
            })),
            _ => history.reached = None,
        }
        history.reached = event.id.filter(|_| event.name != "resync").or(history.reached);
    }
}

impl Workload for Watch {
    const NAME: &str = "watch events";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        strong_numbers("watched")
    }

    async fn turn(caller: &mut Caller<Self>) {
        if caller.number == 0 { follow(caller).await } else { drop(write(caller).await) }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let last = write(caller).await?;
        follow(caller).await;
        let rows = pairs(&caller.all_rows("watched").await?).collect();
        caller.history().rows = rows;
        let reached = caller.history().reached;
        if reached >= Some(last) {
            Ok(())
        } else {
            Err(format!("the watch is at {reached:?}, and the table at {last}"))
        }
    }

    fn successes(&self) -> usize {
        self.seen.len()
    }

    fn violations(&self, _: &Excuses) -> Vec<String> {
        let mut violations = Vec::new();
        let mut known = Rows::new();
        let mut reached = 0;
        for seen in &self.seen {
            match seen {
                Seen::Afresh { revision, rows } => {
                    known = rows.clone();
                    reached = *revision;
                }
                Seen::Change { revision, key, old, new } => {
                    if *revision <= reached {
                        violations.push(format!("the watch went from revision {reached} to {revision}"));
                    }
                    if known.insert(*key, *new).unwrap_or(0) != *old {
                        violations.push(format!("the watch missed a change of row {key} before {revision}"));
                    }
                    reached = *revision;
                }
            }
        }
        violations.extend((known != self.rows).then(|| "the watch does not add up to the table".to_owned()));
        violations
    }
}

#[test]
fn bad_histories_of_a_watch_are_caught() {
    let sound = || Watch {
        reached: Some(3),
        seen: vec![
            Seen::Afresh { revision: 1, rows: Rows::new() },
            Seen::Change { revision: 2, key: 1, old: 0, new: 5 },
            Seen::Change { revision: 3, key: 1, old: 5, new: 6 },
        ],
        rows: [(1, 6)].into(),
    };
    crate::history::planting::assert_caught::<Watch>(
        sound,
        &[
            (|history| drop(history.seen.remove(1)), "the watch missed"),
            (|history| history.seen.swap(1, 2), "the watch went from revision 3 to 2"),
            (|history| drop(history.seen.pop()), "does not add up"),
        ],
    );
}
