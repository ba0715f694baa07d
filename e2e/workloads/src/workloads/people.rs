//! A row that is written in one version reads the same in it, however often the table is rolled out and back meanwhile.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};

use crate::history::{count_done, kept_as_told};
use crate::{Caller, Excuses, SECRET, Timed, Workload};

const VERSIONS: [&str; 2] =
    [include_str!("../../../../examples/rollout/v1.yaml"), include_str!("../../../../examples/rollout/v2.yaml")];

#[derive(Default, Serialize)]
pub struct People {
    /// Each writes its row once.
    calls: Vec<Timed<u64>>,
    /// In the end.
    rows: Vec<Value>,
}

impl People {
    /// The table in version 1 or 2, in place of [`Workload::manifests`].
    pub fn manifest(version: usize) -> String {
        format!("---\n{}", VERSIONS[version - 1])
    }
}

/// The long name fills the voters' history, and so brings snapshots about.
fn person(id: u64) -> Value {
    json!({"id": format!("{SECRET}{id}"), "name": format!("{SECRET} {id:x>600}"), "email": format!("{id}@example.com")})
}

fn id_of(row: &Value) -> u64 {
    row["id"].as_str().and_then(|id| id.strip_prefix(SECRET)?.parse().ok()).unwrap_or(0)
}

impl Workload for People {
    const NAME: &str = "people";
    const CALLERS: usize = 1;

    fn manifests() -> String {
        People::manifest(1)
    }

    async fn turn(caller: &mut Caller<Self>) {
        let id = caller.new_id();
        let call = caller.post("tables/people/rows", person(id)).await;
        caller.history().calls.push(call.about(id));
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let rows = caller.all_rows("people").await?;
        caller.history().rows = rows;
        Ok(())
    }

    fn successes(&self) -> usize {
        count_done(&self.calls)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let stored: BTreeSet<u64> = self.rows.iter().map(id_of).collect();
        let told = self.calls.iter().map(|call| (call.what, excuses.committed(call)));
        let mut violations = kept_as_told("person", told, &stored);
        let changed = self.rows.iter().filter(|row| **row != person(id_of(row)));
        violations.extend(changed.map(|row| format!("a person has become {row}")));
        violations
    }
}

#[test]
fn bad_histories_of_a_rollout_are_caught() {
    use crate::Told;
    use crate::history::planting::{assert_caught, at};
    let sound = || People {
        calls: vec![at(0, Told::Done, 1), at(0, Told::Refused, 2), at(0, Told::Unknown, 3)],
        rows: vec![person(1)],
    };
    assert_caught::<People>(
        sound,
        &[
            (|history| history.rows = vec![person(3)], "person 1 was acknowledged, and is lost"),
            (|history| history.rows.push(person(2)), "person 2 was refused, and is there"),
            (|history| history.rows.push(person(4)), "person 4 was never sent"),
            (|history| history.rows[0]["name"] = json!("another"), "has become"),
        ],
    );
}
