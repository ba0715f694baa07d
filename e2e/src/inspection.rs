//! What tests ask of a running `podtable dev`, and wait for.

use std::collections::{BTreeMap, BTreeSet};

use podtable_model::wire::command;
use podtable_operator::certificates::Authority;
use podtable_rpc::wire::VoterStatus;
use podtable_rpc::{Admin, AdminError, Role};
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::{Dev, Sidecar, outcome, podtable, until, until_true};

impl Dev {
    pub fn authority(&self) -> Authority {
        Authority::from_file(|name| Ok(std::fs::read_to_string(self.data().join("authority").join(name))?)).unwrap()
    }

    fn as_operator(&self) -> (Runtime, Admin) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        (runtime, Admin::new(self.authority().issue(Role::Operator).unwrap(), Default::default()))
    }

    /// What each voter tells the operator.
    pub fn statuses(&self) -> Result<Vec<VoterStatus>, AdminError> {
        let (runtime, admin) = self.as_operator();
        self.voters().iter().map(|voter| runtime.block_on(admin.status(&voter.peer_address))).collect()
    }

    /// As the operator does. `dev` makes the table again if it is declared.
    pub fn drop_table(&self, table: &str) {
        let (runtime, admin) = self.as_operator();
        runtime.block_on(admin.submit(&self.leader().0.peer_address, command::Kind::DropTable(table.into()))).unwrap();
    }

    /// Waits until no outbox has anything, and every member has the same digest of every table.
    pub fn converge(&self) {
        self.sidecars
            .iter()
            .for_each(|sidecar| drop(until("the outbox to drain", || sidecar.post("/v1/flush", "").success())));
        until("equal digests", || {
            let mut digests = BTreeSet::new();
            for status in self.statuses().map_err(|error| error.to_string())? {
                let tables = status
                    .catalog
                    .ok_or("a voter is damaged")?
                    .all()
                    .map(|(table, stats)| (table.name, format!("{:016x}", stats.digest)))
                    .collect::<BTreeMap<_, _>>();
                digests.insert(tables);
            }
            for sidecar in &self.sidecars {
                digests.insert(sidecar.digests()?);
            }
            if digests.len() == 1 { Ok(()) } else { Err(format!("{digests:?}")) }
        });
    }

    /// Runs a command of `podtable` against this store. Standard output, or on failure all output.
    pub fn cli(&self, arguments: &str) -> Result<String, String> {
        outcome(podtable().args(arguments.split(' ')).arg("--data").arg(self.data()))
    }

    /// Waits for a `SplitRecovery` with that cause in that phase, and returns the latest.
    pub fn await_recovery(&self, cause: &str, phase: &str) -> Value {
        until(&format!("a recovery from {cause} that is {phase}"), || {
            let listed = self.cli("recover -o json")?;
            let all = listed.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            all.rev()
                .find(|one| one["status"]["cause"] == cause)
                .filter(|one| one["status"]["phase"] == phase)
                .ok_or(listed.clone())
        })
    }

    /// Waits until the sidecars know of each other, so that they can form islands.
    pub fn acquaint(&self) {
        let knows_all = |sidecar: &Sidecar| {
            sidecar.get("/v1/status").body["peers"].as_u64() >= Some(self.sidecars.len() as u64 - 1)
        };
        until_true("the sidecars to know each other", || self.sidecars.iter().all(knows_all));
    }
}
