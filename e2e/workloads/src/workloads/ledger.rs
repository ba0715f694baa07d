//! No acknowledged write is lost, no revision is given out twice, and a backup holds exactly the writes up to its revision.
//!
//! Revisions stay unique even after a loss of acknowledged writes.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use serde::Serialize;
use serde_json::json;

use crate::backup::Backup;
use crate::history::{count_done, ids, kept_as_told, number};
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Timed, Workload};

const BACKUPS_PER_TURN: f64 = 0.02;

#[derive(Clone, Copy, Debug, Serialize)]
struct Entry {
    id: u64,
    revision: u64,
}

#[derive(Debug, Serialize)]
struct Saved {
    began: i64,
    revision: u64,
    ids: BTreeSet<u64>,
}

#[derive(Default, Serialize)]
pub struct Ledger {
    /// Each writes its row once.
    entries: Vec<Timed<Entry>>,
    backups: Vec<Saved>,
    /// In the end.
    stored: BTreeSet<u64>,
}

async fn back_up(caller: &mut Caller<Ledger>) {
    let began = caller.now();
    if let Ok(backup) = Backup::take(caller).await {
        let ids = ids(&backup.rows().remove("ledger").unwrap_or_default());
        caller.history().backups.push(Saved { began, revision: backup.head.revision, ids });
    }
}

impl Saved {
    fn violation(&self, call: &Timed<Entry>) -> Option<String> {
        let Entry { id, revision } = call.what;
        let backup = self.revision;
        if call.ended < self.began && revision > backup {
            return Some(format!(
                "the backup of revision {backup} was begun after revision {revision} was acknowledged"
            ));
        }
        let is_right = self.ids.contains(&id) == (revision <= backup);
        (!is_right)
            .then(|| format!("the backup of revision {backup} is wrong about entry {id}, of revision {revision}"))
    }
}

impl Workload for Ledger {
    const NAME: &str = "ledger entries";
    const CALLERS: usize = 2;

    fn manifests() -> String {
        strong_numbers("ledger")
    }

    async fn turn(caller: &mut Caller<Self>) {
        if caller.random.random_bool(BACKUPS_PER_TURN) {
            back_up(caller).await;
        }
        let id = caller.new_id();
        let call = caller.post("tables/ledger/rows", json!({"id": id})).await;
        caller.history().entries.push(call.about(Entry { id, revision: number(&call.what.body["revision"]) }));
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let stored = ids(&caller.all_rows("ledger").await?);
        caller.history().stored = stored;
        Ok(())
    }

    fn successes(&self) -> usize {
        count_done(&self.entries)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let told = self.entries.iter().map(|call| (call.what.id, excuses.committed(call)));
        let mut violations = kept_as_told("entry", told, &self.stored);
        let mut holders = BTreeMap::new();
        for call in self.entries.iter().filter(|call| call.is_done()) {
            let Entry { id, revision } = call.what;
            if let Some(other) = holders.insert(revision, id) {
                violations.push(format!("revision {revision} was given to entries {other} and {id}"));
            }
            let backups = self.backups.iter().filter(|_| !excuses.lost_commits);
            violations.extend(backups.filter_map(|backup| backup.violation(call)));
        }
        violations
    }
}

#[test]
fn bad_histories_of_a_ledger_are_caught() {
    use crate::history::planting::{assert_caught, at};
    let sound = || Ledger {
        entries: vec![
            at(0, crate::Told::Done, Entry { id: 1, revision: 7 }),
            at(4, crate::Told::Done, Entry { id: 2, revision: 9 }),
        ],
        backups: vec![Saved { began: 2, revision: 8, ids: [1].into() }],
        stored: [1, 2].into(),
    };
    assert_caught::<Ledger>(
        sound,
        &[
            (|history| history.stored.clear(), "entry 1 was acknowledged, and is lost"),
            (|history| history.entries[1].what.revision = 7, "revision 7 was given to entries 1 and 2"),
            (|history| history.backups[0].ids.clear(), "is wrong about entry 1"),
            (|history| history.backups[0].ids.extend([2]), "is wrong about entry 2"),
            (|history| history.backups[0].began = 6, "was begun after revision 9"),
        ],
    );
}
