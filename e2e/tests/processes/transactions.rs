use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use podtable_e2e::{Dev, Reply, Sidecar, table_manifest, until, until_true};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

const ACCOUNTS: i64 = 8;
const OPENING_BALANCE: i64 = 100;

fn bank() -> String {
    let transfers = "key: [id], autoIncrement: true, indexes: [{name: by-payer, fields: [payer]}], fields: [
      {name: id, type: integer}, {name: payer, type: integer}, {name: payee, type: integer}, {name: amount, type: integer}]";
    table_manifest("accounts", "key: [id], fields: [{name: id, type: integer}, {name: balance, type: integer}]")
        + &table_manifest("transfers", transfers)
}

/// Reads, thinks and commits. Whether the transfer was made; a conflict is a no.
fn transfer(sidecar: &Sidecar, name: &str, [payer, payee]: [i64; 2], amount: i64) -> bool {
    let [from, to] = [payer, payee].map(|id| sidecar.get(&format!("/v1/tables/accounts/rows/{id}")).ok());
    let amount = amount.min(from["row"]["balance"].as_i64().unwrap());
    let check = |read: &Value| json!({"table": "accounts", "key": read["row"]["id"], "revision": read["revision"]});
    let put = |read: &Value, change: i64| json!({"op": "put", "table": "accounts", "row": {"id": read["row"]["id"], "balance": read["row"]["balance"].as_i64().unwrap() + change}});
    let record = json!({"op": "put", "table": "transfers", "row": {"payer": payer, "payee": payee, "amount": amount}});
    let txn = json!({"checks": [check(&from), check(&to)], "ops": [put(&from, -amount), put(&to, amount), record]});
    until("a definite answer", || {
        match Reply::from(sidecar.request(Method::POST, "/v1/txn").header("idempotency-key", name).json(&txn)) {
            Reply { status: status @ (200 | 409), .. } => Ok(status == 200),
            Reply { status: 503 | 504, text, .. } => Err(text),
            other => panic!("{other:?}"),
        }
    })
}

/// Stops the threads of a scope when the test ends, also by failing.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn transfers_keep_the_total_while_leaders_are_killed() {
    let dev = Dev::start(&bank(), 3, 3);
    let opened =
        dev.sidecars[0].put_all("accounts", (0..ACCOUNTS).map(|id| json!({"id": id, "balance": OPENING_BALANCE}))).ok();
    let made = AtomicUsize::new(0);
    let conflicts = AtomicUsize::new(0);
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = Stop(&stop);
        for teller in 0..6 {
            let sidecar = &dev.sidecars[teller % 3];
            let made = &made;
            let conflicts = &conflicts;
            let stop = &stop;
            sidecar.get(&format!("/v1/tables/accounts?after={}", opened["revision"])).ok();
            scope.spawn(move || {
                let mut random = StdRng::seed_from_u64(teller as u64);
                for attempt in (0..).take_while(|_| !stop.load(Ordering::SeqCst)) {
                    let payer = random.random_range(0..ACCOUNTS);
                    let payee = (payer + random.random_range(1..ACCOUNTS)) % ACCOUNTS;
                    let counter = if transfer(
                        sidecar,
                        &format!("{teller}-{attempt}"),
                        [payer, payee],
                        random.random_range(1..40),
                    ) {
                        made
                    } else {
                        conflicts
                    };
                    counter.fetch_add(1, Ordering::SeqCst);
                    let seen = sidecar
                        .post("/v1/tables/accounts/query", json!({"fold": {"sum": ["balance"], "min": ["balance"]}}))
                        .ok();
                    assert_eq!(seen["sum"]["balance"], ACCOUNTS * OPENING_BALANCE, "no reader sees half a transfer");
                    assert!(seen["min"]["balance"].as_i64() >= Some(0));
                }
            });
        }
        for round in 0..4 {
            let target = made.load(Ordering::SeqCst) + 60;
            until_true("more transfers", || made.load(Ordering::SeqCst) >= target);
            if round < 3 {
                dev.restart(&dev.leader().0, Signal::KILL);
            }
        }
    });

    let transfers = dev.sidecars[0].all_rows("transfers").unwrap();
    assert_eq!(transfers.len(), made.into_inner(), "each acknowledged transfer is there once, and no other");
    assert!(conflicts.into_inner() > 0, "the tellers did get in each other's way");
    let moved = |side: &str, id: &Value| {
        transfers.iter().filter(|row| row[side] == *id).map(|row| row["amount"].as_i64().unwrap()).sum::<i64>()
    };
    for account in dev.sidecars.iter().flat_map(|sidecar| sidecar.all_rows("accounts").unwrap()) {
        assert_eq!(
            account["balance"],
            OPENING_BALANCE - moved("payer", &account["id"]) + moved("payee", &account["id"])
        );
    }
}

#[test]
fn a_transaction_reads_its_own_writes_or_changes_nothing() {
    let dev = Dev::start(&bank(), 1, 1);
    let sidecar = &dev.sidecars[0];
    let ops = json!([
        {"op": "get", "table": "accounts", "key": 1},
        {"op": "put", "table": "accounts", "row": {"id": 1, "balance": 5}},
        {"op": "patch", "table": "accounts", "key": 1, "increment": {"balance": -9}, "floor": {"balance": 0}},
        {"op": "get", "table": "accounts", "key": 1},
        {"op": "put", "table": "transfers", "row": {"payer": 1, "payee": 2, "amount": 5}},
        {"op": "query", "table": "transfers", "query": {"match": {"payer": 1}, "keysOnly": true}},
        {"op": "delete", "table": "accounts", "key": 2},
    ]);
    let mut doomed = ops.clone();
    doomed.as_array_mut().unwrap().push(json!({"op": "patch", "table": "accounts", "key": 9, "set": {"balance": 1}}));
    assert!(sidecar.post("/v1/txn", json!({"ops": doomed})).problem(404, "row_not_found").starts_with("ops[7]: "));
    assert_eq!((sidecar.all_rows("accounts"), sidecar.all_rows("transfers")), (Ok(vec![]), Ok(vec![])));

    let txn = json!({"checks": [{"table": "accounts", "key": 1, "revision": 0}], "ops": ops});
    let answer = sidecar.post("/v1/txn", &txn).ok();
    let results = &answer["results"];
    assert_eq!(
        (&results[0], &results[1]),
        (&json!({"row": null, "revision": 0}), &json!({"row": {"id": 1, "balance": 5}}))
    );
    assert_eq!(results[3], json!({"row": {"id": 1, "balance": 0}, "revision": answer["revision"]}));
    assert_eq!((&results[4]["row"]["id"], &results[5]["keys"], &results[6]), (&json!(1), &json!([1]), &json!({})));
    assert!(
        sidecar.post("/v1/txn", &txn).problem(409, "conflict").starts_with("checks[0]: expected the row to be absent")
    );
    sidecar.post("/v1/txn", json!({"checks": [{"table": "accounts", "key": 1, "present": true}]})).ok();

    let wrong = json!({"ops": [{"op": "put", "table": "accounts", "row": {"id": 1, "balance": "5"}}]});
    assert!(sidecar.post("/v1/txn", wrong).problem(422, "schema_mismatch").starts_with("ops[0]: expected \"balance\""));
    sidecar.post("/v1/txn", json!({"ops": [{"op": "get", "table": "accounts"}]})).problem(400, "malformed");
}

#[test]
fn a_checked_query_lets_no_phantom_in() {
    let dev = Dev::start(&bank(), 1, 2);
    let one = &dev.sidecars[0];
    let other = &dev.sidecars[1];
    let pay = |payer: i64| json!({"op": "put", "table": "transfers", "row": {"payer": payer, "payee": 0, "amount": 1}});
    let count = |sidecar: &Sidecar| {
        sidecar.post("/v1/tables/transfers/query", json!({"match": {"payer": 1}, "fold": {}, "check": true})).ok()
    };
    let pay_if_first = |sidecar: &Sidecar, seen: &Value| {
        sidecar.post("/v1/txn", json!({"checks": [{"table": "transfers", "query": seen["check"]}], "ops": [pay(1)]}))
    };

    let seen_by_one = count(one);
    let seen_by_other = count(other);
    other.post("/v1/txn", json!({"ops": [pay(2)]})).ok();
    pay_if_first(one, &seen_by_one).ok();
    pay_if_first(other, &seen_by_other).problem(409, "conflict");
    assert_eq!(count(other)["count"], 1, "after a conflict, the next read shows why");
    pay_if_first(one, &json!({"check": "!"})).problem(400, "malformed");
}
