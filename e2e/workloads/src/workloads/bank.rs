//! Transactions are atomic and serializable, and a local query is of one revision: transfers never change the total.

use std::collections::BTreeSet;

use rand::Rng;
use serde::Serialize;
use serde_json::{Value, json};

use crate::history::{count_done, ids, items, kept_as_told};
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Timed, Workload};

const ACCOUNTS: usize = 5;
const OPENING_BALANCE: i64 = 1_000;

#[derive(Clone, Debug, Serialize)]
struct Transfer {
    id: u64,
    from: usize,
    to: usize,
    amount: i64,
}

#[derive(Default, Serialize)]
pub struct Bank {
    transfers: Vec<Timed<Transfer>>,
    /// All balances, each time from one local query.
    audits: Vec<Vec<i64>>,
    /// In the end.
    balances: Vec<i64>,
    /// In the end. Each transfer writes one.
    receipts: BTreeSet<u64>,
}

fn balances(rows: &[Value]) -> Vec<i64> {
    rows.iter().filter_map(|row| row["n"].as_i64()).collect()
}

fn put(table: &str, id: impl Serialize, n: i64) -> Value {
    json!({"op": "put", "table": table, "row": {"id": id, "n": n}})
}

impl Workload for Bank {
    const NAME: &str = "transfers";
    const CALLERS: usize = 2;

    fn manifests() -> String {
        strong_numbers("accounts") + &strong_numbers("receipts")
    }

    async fn prepare(caller: &mut Caller<Self>) -> Result<(), String> {
        let ops: Vec<Value> = (0..ACCOUNTS).map(|id| put("accounts", id, OPENING_BALANCE)).collect();
        caller.post("txn", json!({"ops": ops})).await.what.success()?;
        for pod in 0..caller.pods() {
            let path = "tables/accounts/rows/0?consistency=linearizable";
            caller.call_at(pod, http::Method::GET, path, Value::Null).await.what.success()?;
        }
        Ok(())
    }

    /// Reads locally, and commits with a check: a lost update would show in the balances.
    async fn turn(caller: &mut Caller<Self>) {
        let Ok(audit) = caller.post("tables/accounts/query", json!({"check": true})).await.what.success() else {
            return;
        };
        let seen = balances(items(&audit["rows"]));
        caller.history().audits.push(seen.clone());
        if seen.len() != ACCOUNTS {
            return;
        }

        let id = caller.new_id();
        let amount = caller.random.random_range(1..50);
        let from = caller.random.random_range(0..ACCOUNTS);
        let to = (from + caller.random.random_range(1..ACCOUNTS)) % ACCOUNTS;
        let ops = [
            put("accounts", from, seen[from] - amount),
            put("accounts", to, seen[to] + amount),
            put("receipts", id, 0),
        ];
        let call =
            caller.post("txn", json!({"checks": [{"table": "accounts", "query": audit["check"]}], "ops": ops})).await;
        caller.history().transfers.push(call.about(Transfer { id, from, to, amount }));
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        let balances = balances(&caller.all_rows("accounts").await?);
        caller.history().balances = balances;
        let receipts = ids(&caller.all_rows("receipts").await?);
        caller.history().receipts = receipts;
        Ok(())
    }

    fn successes(&self) -> usize {
        count_done(&self.transfers)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let told = self.transfers.iter().map(|call| (call.what.id, excuses.committed(call)));
        let mut violations = kept_as_told("transfer", told, &self.receipts);

        let mut expected = vec![OPENING_BALANCE; ACCOUNTS];
        for transfer in self.transfers.iter().map(|call| &call.what).filter(|sent| self.receipts.contains(&sent.id)) {
            expected[transfer.from] -= transfer.amount;
            expected[transfer.to] += transfer.amount;
        }
        if expected != self.balances {
            violations.push(format!("the balances are {:?}, and the receipts make {expected:?}", self.balances));
        }

        let torn = self.audits.iter().filter(|audit| audit.iter().sum::<i64>() != OPENING_BALANCE * ACCOUNTS as i64);
        violations.extend(torn.map(|audit| format!("an audit saw {audit:?}")));
        violations
    }
}

#[test]
fn bad_histories_of_transfers_are_caught() {
    use crate::history::planting::{assert_caught, at};
    let sound = || Bank {
        transfers: vec![at(0, crate::Told::Done, Transfer { id: 1, from: 0, to: 1, amount: 3 })],
        audits: vec![vec![OPENING_BALANCE; ACCOUNTS]],
        balances: vec![997, 1_003, 1_000, 1_000, 1_000],
        receipts: [1].into(),
    };
    assert_caught::<Bank>(
        sound,
        &[
            (|history| history.receipts.clear(), "transfer 1 was acknowledged, and is lost"),
            (|history| history.balances[..2].copy_from_slice(&[994, 1_006]), "the balances are"),
            (|history| history.audits[0][0] -= 3, "an audit saw"),
        ],
    );
}
