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

#[derive(Clone, Debug)]
enum Step {
    Access(Access, Told),
    /// A write of unknown outcome whose value nobody saw. Any such write can stand in for one that began later, so they are tried
    /// only in that order. Otherwise each would double the search.
    UnseenWrite {
        place: usize,
    },
}

#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
struct State {
    /// `None` for one that nobody saw.
    value: Option<u64>,
    unseen_writes: usize,
}

impl Model for Register {
    type State = State;
    type Op = Step;
    type Metadata = ();

    fn init() -> State {
        State { value: Some(0), unseen_writes: 0 }
    }

    fn step(state: &State, step: &Step) -> (bool, State) {
        let holding = |value| State { value: Some(value), ..*state };
        match *step {
            Step::UnseenWrite { place } => {
                (place == state.unseen_writes, State { value: None, unseen_writes: place + 1 })
            }
            Step::Access(Access::Read(value), _) => (state.value == Some(value), *state),
            Step::Access(Access::Write(value), _) => (true, holding(value)),
            Step::Access(Access::Swap { from, to, held }, told) => {
                let holds = state.value == Some(from);
                (told == Told::Unknown || held == holds, if holds { holding(to) } else { *state })
            }
        }
    }
}

/// The calls to one register, as the checker takes them.
fn operations(mut calls: Vec<&Timed<(u64, Access)>>) -> Vec<Operation<Register>> {
    calls.sort_by_key(|call| call.began);
    let is_seen = |value| calls.iter().any(|call| matches!(call.what.1, Access::Read(seen) if seen == value));
    let mut places = 0..;
    let mut operations = Vec::new();
    for call in &calls {
        let may_show_it = |other: &&Timed<(u64, Access)>| {
            matches!(other.what.1, Access::Swap { held: false, .. }) && other.ended >= call.began
        };
        let op = match call.what.1 {
            Access::Write(value) if !call.is_done() && !is_seen(value) => {
                Step::UnseenWrite { place: places.next().unwrap_or_default() }
            }
            // It can only have made another's condition fail.
            Access::Swap { to, .. } if !call.is_done() && !is_seen(to) && !calls.iter().any(may_show_it) => continue,
            ref access => Step::Access(access.clone(), call.told),
        };
        // A write whose answer was lost may take effect at any later time.
        let return_time = if call.is_done() { call.ended } else { i64::MAX / 2 };
        operations.push(Operation { client_id: None, call_time: call.began, return_time, op, metadata: None });
    }
    operations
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
        let mut registers = BTreeMap::<u64, Vec<_>>::new();
        for call in self.calls.iter().filter(|call| call.told != Told::Refused) {
            registers.entry(call.what.0).or_default().push(call);
        }
        let verdicts =
            registers.into_iter().map(|(key, calls)| (key, check_operations_timeout(&operations(calls), SEARCH_TIME)));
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

#[test]
fn each_failed_condition_needs_a_write_that_may_have_come_before_it() {
    use crate::history::planting::at;
    let failed_swap = |time, from| at(time, Told::Done, (1, Access::Swap { from, to: 99, held: false }));
    let after_lost_answers = |count: u64| {
        let mut calls: Vec<_> =
            (100..100 + count).map(|value| at(0, Told::Unknown, (1, Access::Write(value)))).collect();
        calls.extend([failed_swap(2, 0), at(4, Told::Done, (1, Access::Write(5))), failed_swap(6, 5)]);
        Registers { calls, ..Registers::default() }.violations(&Excuses::default())
    };
    assert_eq!([1, 2, 60].map(|count| after_lost_answers(count).len()), [1, 0, 0]);
}
