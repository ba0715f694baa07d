//! Writes, conditional writes and linearizable reads are linearizable, whichever pods they go to.

use std::collections::BTreeMap;
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use rand::Rng;
use serde::Serialize;
use serde_json::json;

use crate::history::{count_done, number};
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Timed, Told, Workload};

/// Then the callers go on to another, which keeps the checker's search small.
const TURNS_ON_A_REGISTER: u64 = 100;
const SEARCH_TIME: Duration = Duration::from_secs(60);

/// Of one register, which holds zero while it has no row. No value is written twice.
#[derive(Clone, Debug, Serialize)]
enum Access {
    Read(u64),
    Write(u64),
    /// With whether its condition held.
    Swap {
        from: u64,
        to: u64,
        held: bool,
    },
}

#[derive(Default, Serialize)]
pub struct Registers {
    /// A bug in the callers, for showing that the checker finds stale reads in a real store.
    reads_locally: bool,
    turns: u64,
    calls: Vec<Timed<(u64, Access)>>,
}

impl Registers {
    pub fn reading_locally() -> Registers {
        Registers { reads_locally: true, ..Registers::default() }
    }

    fn next_key(&mut self) -> u64 {
        self.turns += 1;
        self.turns / TURNS_ON_A_REGISTER
    }
}

#[derive(Clone)]
struct Register;

impl Model for Register {
    type State = u64;
    type Op = (Access, Told);
    type Metadata = ();

    fn init() -> u64 {
        0
    }

    fn step(state: &u64, (access, told): &(Access, Told)) -> (bool, u64) {
        match *access {
            Access::Read(value) => (value == *state, *state),
            Access::Write(value) => (true, value),
            Access::Swap { from, to, held } => {
                (*told == Told::Unknown || held == (from == *state), if from == *state { to } else { *state })
            }
        }
    }
}

/// A write of unknown outcome whose value nobody saw can only have made a condition fail. Where none has, it is left out, since
/// each doubles the search.
fn matters(call: &Timed<(u64, Access)>, all: &[Timed<(u64, Access)>]) -> bool {
    let (key, Access::Write(value) | Access::Swap { to: value, .. }) = &call.what else { return true };
    let may_show_it = |other: &Timed<(u64, Access)>| match other.what.1 {
        Access::Read(seen) => seen == *value,
        Access::Swap { held: false, .. } => other.what.0 == *key && other.ended >= call.began,
        _ => false,
    };
    call.is_done() || all.iter().any(may_show_it)
}

impl Workload for Registers {
    const NAME: &str = "registers";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        strong_numbers("registers")
    }

    async fn turn(caller: &mut Caller<Self>) {
        let key = caller.history().next_key();
        let consistency = if caller.history().reads_locally { "local" } else { "linearizable" };
        let read = caller.get(&format!("tables/registers/rows/{key}?consistency={consistency}")).await;
        let from = number(&read.what.body["row"]["n"]);
        if read.is_done() {
            caller.history().calls.push(read.about((key, Access::Read(from))));
        }

        let to = caller.new_id();
        let is_swap = read.is_done() && caller.random.random();
        let check = json!({"table": "registers", "key": key, "revision": number(&read.what.body["revision"])});
        let put = json!({"op": "put", "table": "registers", "row": {"id": key, "n": to}});
        let mut write =
            caller.post("txn", json!({"checks": Vec::from_iter(is_swap.then_some(check)), "ops": [put]})).await;
        let held = write.what.status != 409;
        if !held {
            write.told = Told::Done;
        }
        let access = if is_swap { Access::Swap { from, to, held } } else { Access::Write(to) };
        caller.history().calls.push(write.about((key, access)));
    }

    fn successes(&self) -> usize {
        count_done(&self.calls)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        if excuses.lost_commits {
            return Vec::new();
        }
        let mut registers = BTreeMap::<u64, Vec<Operation<Register>>>::new();
        for call in self.calls.iter().filter(|call| call.told != Told::Refused && matters(call, &self.calls)) {
            let (key, access) = call.what.clone();
            // A write whose answer was lost may take effect at any later time.
            let return_time = if call.is_done() { call.ended } else { i64::MAX / 2 };
            let op = (access, call.told);
            let operation = Operation { client_id: None, call_time: call.began, return_time, op, metadata: None };
            registers.entry(key).or_default().push(operation);
        }
        let verdicts = registers.iter().map(|(key, calls)| (key, check_operations_timeout(calls, SEARCH_TIME)));
        verdicts
            .filter(|(_, verdict)| *verdict != CheckResult::Ok)
            .map(|(key, verdict)| format!("register {key} is {verdict:?}"))
            .collect()
    }
}

#[test]
fn bad_histories_of_registers_are_caught() {
    use crate::history::planting::{assert_caught, at};
    let sound = || Registers {
        calls: vec![
            at(0, Told::Done, (1, Access::Write(5))),
            at(2, Told::Unknown, (1, Access::Swap { from: 5, to: 6, held: true })),
            at(4, Told::Done, (1, Access::Read(5))),
            at(6, Told::Done, (1, Access::Read(6))),
            at(8, Told::Refused, (1, Access::Write(7))),
        ],
        ..Registers::default()
    };
    assert_caught::<Registers>(
        sound,
        &[
            (|history| history.calls.push(at(10, Told::Done, (1, Access::Read(5)))), "register 1 is Illegal"),
            (|history| history.calls.push(at(10, Told::Done, (1, Access::Read(7)))), "register 1 is Illegal"),
            (
                |history| history.calls.push(at(10, Told::Done, (1, Access::Swap { from: 5, to: 8, held: true }))),
                "register 1 is Illegal",
            ),
        ],
    );
}
