//! Under every split policy, a write that was answered 202 ends in its table or in the conflict log. It is in the log only if its
//! side has lost: never under `Merge`, and under `KeepOldest` never if its own island has won.

use std::collections::{BTreeMap, BTreeSet};

use http::Method;
use podtable_model::SplitReport;
use rand::prelude::*;
use serde::Serialize;
use serde_json::{Value, json};

use crate::history::{count_done, ids, items, kept_as_told, number};
use crate::manifests::available_numbers;
use crate::{Caller, Excuses, Timed, Workload};

const TABLES: [(&str, &str); 4] =
    [("merged", "Merge"), ("majority", "KeepMajority"), ("oldest", "KeepOldest"), ("manual", "Manual")];
/// All pods write and delete this row, so that writes meet. The members' digests check what becomes of it.
const CONTESTED_ID: u64 = 0;

#[derive(Clone, Debug, Serialize)]
struct Conflict {
    id: u64,
    member: String,
    reason: String,
    split: i64,
}

#[derive(Default, Serialize)]
struct Table {
    /// Each writes its row once.
    writes: Vec<Timed<u64>>,
    /// In the end.
    stored: BTreeSet<u64>,
    /// In the end.
    conflicts: Vec<Conflict>,
}

#[derive(Default, Serialize)]
pub struct Splits {
    tables: BTreeMap<&'static str, Table>,
    /// As last seen. The store keeps only the latest few.
    reports: BTreeMap<i64, SplitReport>,
}

async fn write(caller: &mut Caller<Splits>, table: &'static str) {
    let id = caller.new_id();
    let contested = format!("tables/{table}/rows/{CONTESTED_ID}");
    match caller.random.random_range(0..10) {
        0 => drop(caller.call(Method::PUT, &contested, json!({"n": id})).await),
        1 => drop(caller.call(Method::DELETE, &contested, Value::Null).await),
        _ => {
            let call = caller.post(&format!("tables/{table}/rows"), json!({"id": id})).await;
            caller.history().tables.entry(table).or_default().writes.push(call.about(id));
        }
    }
}

async fn list_splits(caller: &mut Caller<Splits>) -> Result<Vec<SplitReport>, String> {
    let mut listed = caller.get("splits?consistency=linearizable").await.what.success()?;
    let reports: Vec<SplitReport> =
        serde_json::from_value(listed["splits"].take()).map_err(|error| error.to_string())?;
    caller.history().reports.extend(reports.iter().map(|report| (report.id, report.clone())));
    Ok(reports)
}

async fn conflicts(caller: &mut Caller<Splits>, table: &str) -> Result<Vec<Conflict>, String> {
    let path = format!("tables/{table}/conflicts?consistency=linearizable&limit=10000");
    let listed = caller.get(&path).await.what.success()?;
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let conflict = |entry: &Value| Conflict {
        id: number(&entry["lost"]["id"]),
        member: text(&entry["member"]),
        reason: text(&entry["reason"]),
        split: entry["split"].as_i64().unwrap_or(0),
    };
    Ok(items(&listed["conflicts"]).iter().map(conflict).filter(|conflict| conflict.id != CONTESTED_ID).collect())
}

impl Splits {
    /// Whether its writer was alone on the island that won, and on no other. One of several may have joined it after the verdict.
    fn is_the_winners(&self, table: &str, conflict: &Conflict) -> bool {
        let Some(report) = self.reports.get(&conflict.split) else { return false };
        let winner =
            report.tables.iter().find(|settled| settled.name == table).and_then(|settled| settled.winner.as_ref());
        let own: Vec<_> = report.islands.iter().filter(|island| island.members.contains(&conflict.member)).collect();
        matches!(own[..], [only] if Some(&only.name) == winner && only.members.len() == 1)
    }
}

impl Workload for Splits {
    const NAME: &str = "writes through splits";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        TABLES.map(|(table, policy)| available_numbers(table, &format!("mode: Local, onSplit: {policy}"))).concat()
    }

    async fn turn(caller: &mut Caller<Self>) {
        match TABLES.get(caller.random.random_range(0..=TABLES.len())) {
            Some((table, _)) => write(caller, table).await,
            None => drop(list_splits(caller).await),
        }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        if let Some(open) = list_splits(caller).await?.iter().find(|report| report.finished.is_none()) {
            return Err(format!("split {} is {:?}", open.id, open.phase));
        }
        for (name, _) in TABLES {
            let mut stored = ids(&caller.all_rows(name).await?);
            stored.remove(&CONTESTED_ID);
            let conflicts = conflicts(caller, name).await?;
            let mut history = caller.history();
            let table = history.tables.entry(name).or_default();
            table.stored = stored;
            table.conflicts = conflicts;
        }
        Ok(())
    }

    fn successes(&self) -> usize {
        self.tables.values().map(|table| count_done(&table.writes)).sum()
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let mut violations = Vec::new();
        for (name, table) in &self.tables {
            let told = table.writes.iter().map(|call| (call.what, excuses.tentative(call)));
            let logged = table.conflicts.iter().map(|conflict| conflict.id);
            violations.extend(kept_as_told(
                &format!("{name}'s row"),
                told,
                &logged.chain(table.stored.clone()).collect(),
            ));

            for conflict in table.conflicts.iter().filter(|_| !excuses.lost_commits) {
                let Conflict { id, member, reason, split } = conflict;
                // In the first version, a later split may undo that a row was taken back.
                if *name == "merged" || (table.stored.contains(id) && !excuses.first_store_version) {
                    violations.push(format!("{name}'s row {id} met no other write, and is logged as {reason}"));
                }
                if self.is_the_winners(name, conflict) && !excuses.first_store_version {
                    violations.push(format!("{member} won split {split}, and lost its own row {id} of {name} by that"));
                }
            }
        }
        violations
    }
}

#[test]
fn bad_histories_of_splits_are_caught() {
    use crate::history::planting::{assert_caught, at};
    fn oldest(history: &mut Splits) -> &mut Table {
        history.tables.entry("oldest").or_default()
    }
    let sound = || {
        let table = Table {
            writes: vec![at(0, crate::Told::Done, 1), at(0, crate::Told::Done, 2)],
            stored: [1].into(),
            conflicts: vec![Conflict { id: 2, member: "stayed".into(), reason: "KeepOldest".into(), split: 9 }],
        };
        let report = SplitReport {
            islands: vec![podtable_model::IslandReport {
                name: "island-1".into(),
                members: vec!["away".into()],
                writes: 1,
            }],
            tables: vec![podtable_model::TableReport {
                winner: Some("island-1".into()),
                ..podtable_model::SplitTable::default().report("oldest")
            }],
            ..SplitReport::default()
        };
        Splits { tables: [("oldest", table)].into(), reports: [(9, report)].into() }
    };
    assert_caught::<Splits>(
        sound,
        &[
            (|history| oldest(history).conflicts.clear(), "oldest's row 2 was acknowledged, and is lost"),
            (|history| oldest(history).stored.extend([2]), "met no other write"),
            (|history| oldest(history).conflicts[0].member = "away".into(), "away won split 9"),
        ],
    );
}
