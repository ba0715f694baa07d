//! Each promise, as a function from a history to the ways in which it was broken.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

use crate::history::{Access, History, Mail, Seen, Timed, Told};

pub const ACCOUNTS: usize = 5;
pub const OPENING_BALANCE: i64 = 1_000;

pub fn violations(history: &History) -> Vec<String> {
    [linearizability, bank, watch, queue, durability, monotony].into_iter().flat_map(|check| check(history)).collect()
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

pub fn linearizability(history: &History) -> Vec<String> {
    let mut registers = BTreeMap::<u64, Vec<Operation<Register>>>::new();
    for Timed { began, ended, told, what: (key, access) } in
        history.registers.iter().filter(|call| call.told != Told::Refused)
    {
        // A write whose answer was lost may take effect at any later time.
        let return_time = if *told == Told::Unknown { i64::MAX / 2 } else { *ended };
        let call =
            Operation { client_id: None, call_time: *began, return_time, op: (access.clone(), *told), metadata: None };
        registers.entry(*key).or_default().push(call);
    }
    let verdicts = registers.iter().map(|(key, calls)| (key, check_operations_timeout(calls, Duration::from_secs(60))));
    verdicts
        .filter(|(_, verdict)| *verdict != CheckResult::Ok)
        .map(|(key, verdict)| format!("register {key} is {verdict:?}"))
        .collect()
}

fn kept_as_told(what: &str, calls: impl Iterator<Item = (u64, Told)>, stored: &[u64]) -> Vec<String> {
    let mut unexplained: BTreeSet<u64> = stored.iter().copied().collect();
    let faults = calls.filter_map(|(id, told)| match (told, unexplained.remove(&id)) {
        (Told::Done, false) => Some(format!("{what} {id} was acknowledged, and is lost")),
        (Told::Refused, true) => Some(format!("{what} {id} was refused, and is there")),
        _ => None,
    });
    let faults: Vec<String> = faults.collect();
    faults.into_iter().chain(unexplained.iter().map(|id| format!("{what} {id} was never sent"))).collect()
}

fn bank(history: &History) -> Vec<String> {
    let (transfers, end) = (&history.transfers, &history.end);
    let mut faults = kept_as_told("transfer", transfers.iter().map(|call| (call.what.id, call.told)), &end.receipts);
    let (mut balances, receipts) = (vec![OPENING_BALANCE; ACCOUNTS], BTreeSet::from_iter(&end.receipts));
    for transfer in transfers.iter().map(|call| &call.what).filter(|transfer| receipts.contains(&transfer.id)) {
        balances[transfer.from] -= transfer.amount;
        balances[transfer.to] += transfer.amount;
    }
    faults.extend(
        (balances != end.balances)
            .then(|| format!("the balances are {:?}, and the receipts make {balances:?}", end.balances)),
    );
    let torn = history.audits.iter().filter(|audit| audit.iter().sum::<i64>() != OPENING_BALANCE * ACCOUNTS as i64);
    faults.into_iter().chain(torn.map(|audit| format!("an audit saw {audit:?}"))).collect()
}

fn watch(history: &History) -> Vec<String> {
    let (mut faults, mut known, mut reached) = (Vec::new(), BTreeMap::new(), 0);
    for seen in &history.watched {
        match seen {
            Seen::Afresh { revision, registers } => (reached, known) = (*revision, registers.clone()),
            Seen::Change { revision, register, old, new } => {
                let before = known.insert(*register, *new).unwrap_or(0);
                faults.extend(
                    (*revision <= reached).then(|| format!("the watch went from revision {reached} to {revision}")),
                );
                faults.extend(
                    (before != *old)
                        .then(|| format!("the watch missed a change of register {register} before {revision}")),
                );
                reached = *revision;
            }
        }
    }
    faults.extend((known != history.end.registers).then(|| "the watch does not add up to the table".to_owned()));
    faults
}

fn queue(history: &History) -> Vec<String> {
    let (mut faults, mut adds, mut deliveries, mut acked_at) =
        (Vec::new(), Vec::new(), BTreeSet::new(), BTreeMap::new());
    for call in &history.mail {
        match call.what {
            Mail::Add(body) => adds.push((body, call.told)),
            Mail::Take { body, deliveries: number } if !deliveries.insert((body, number)) => {
                faults.push(format!("two consumers had delivery {number} of message {body}"));
            }
            Mail::Ack(body) if call.told == Told::Done && acked_at.insert(body, call.ended).is_some() => {
                faults.push(format!("message {body} was acknowledged twice"));
            }
            _ => {}
        }
    }
    for call in &history.mail {
        if let Mail::Take { body, .. } = call.what
            && acked_at.get(&body).is_some_and(|at| *at < call.began)
        {
            faults.push(format!("message {body} came again after it was acknowledged"));
        }
    }
    let delivered: Vec<u64> = deliveries.into_iter().map(|(body, _)| body).collect();
    [faults, kept_as_told("message", adds.into_iter(), &delivered)].concat()
}

fn durability(history: &History) -> Vec<String> {
    let mut faults =
        kept_as_told("person", history.people.iter().map(|call| (call.what, call.told)), &history.end.people);
    let count = |told| history.increments.iter().filter(|each| **each == told).count();
    let (possible, counter) = (count(Told::Done)..=count(Told::Done) + count(Told::Unknown), history.end.counter);
    faults.extend((!possible.contains(&counter)).then(|| format!("the counter is {counter}, outside {possible:?}")));
    faults
}

fn monotony(history: &History) -> Vec<String> {
    let revisions = history.revisions.iter().map(|(sidecar, seen)| (format!("sidecar {sidecar}"), seen));
    let readings = history.readings.iter().map(|(reader, seen)| (reader.clone(), seen));
    let falls = revisions.chain(readings).filter_map(|(reader, seen)| {
        let fall = seen.windows(2).find(|pair| pair[1] < pair[0])?;
        Some(format!("{reader} went back in time: {fall:?}"))
    });
    falls.collect()
}

#[test]
fn each_planted_bug_is_caught() {
    use crate::history::{End, Transfer};
    fn at<T>(began: i64, told: Told, what: T) -> Timed<T> {
        Timed { began, ended: began + 1, told, what }
    }
    let sound = History {
        registers: vec![
            at(0, Told::Done, (1, Access::Write(5))),
            at(2, Told::Unknown, (1, Access::Swap { from: 5, to: 6, held: true })),
            at(4, Told::Done, (1, Access::Read(5))),
            at(6, Told::Done, (1, Access::Read(6))),
            at(8, Told::Refused, (1, Access::Write(7))),
        ],
        transfers: vec![at(0, Told::Done, Transfer { id: 1, from: 0, to: 1, amount: 3 })],
        audits: vec![vec![OPENING_BALANCE; ACCOUNTS]],
        watched: vec![
            Seen::Afresh { revision: 1, registers: BTreeMap::new() },
            Seen::Change { revision: 2, register: 1, old: 0, new: 5 },
            Seen::Change { revision: 3, register: 1, old: 5, new: 6 },
        ],
        mail: vec![
            at(0, Told::Done, Mail::Add(1)),
            at(2, Told::Done, Mail::Take { body: 1, deliveries: 1 }),
            at(4, Told::Done, Mail::Ack(1)),
        ],
        people: vec![at(0, Told::Done, 1), at(0, Told::Refused, 2), at(0, Told::Unknown, 3)],
        increments: vec![Told::Done, Told::Unknown, Told::Refused],
        revisions: [(0, vec![1, 1, 2])].into(),
        readings: [("a cache".into(), vec![0, 2, 2])].into(),
        end: End {
            registers: [(1, 6)].into(),
            balances: vec![997, 1_003, 1_000, 1_000, 1_000],
            receipts: vec![1],
            people: vec![1],
            counter: 2,
        },
    };
    assert_eq!(violations(&sound), [""; 0]);
    type Bug = fn(&mut History);
    let bugs: [(Bug, &str); 18] = [
        (|history| history.readings.values_mut().for_each(|seen| seen.push(1)), "a cache went back in time"),
        (|history| history.registers.push(at(10, Told::Done, (1, Access::Read(5)))), "register 1 is Illegal"),
        (|history| history.registers.push(at(10, Told::Done, (1, Access::Read(7)))), "register 1 is Illegal"),
        (
            |history| history.registers.push(at(10, Told::Done, (1, Access::Swap { from: 5, to: 8, held: true }))),
            "register 1 is Illegal",
        ),
        (|history| history.end.receipts.clear(), "transfer 1 was acknowledged, and is lost"),
        (|history| history.end.balances[..2].copy_from_slice(&[994, 1_006]), "the balances are"),
        (|history| history.audits[0][0] -= 3, "an audit saw"),
        (|history| drop(history.watched.remove(1)), "the watch missed"),
        (|history| history.watched.swap(1, 2), "the watch went from revision 3 to 2"),
        (|history| drop(history.watched.pop()), "does not add up"),
        (|history| history.mail.truncate(1), "message 1 was acknowledged, and is lost"),
        (|history| history.mail.push(at(3, Told::Done, Mail::Take { body: 1, deliveries: 1 })), "two consumers"),
        (|history| history.mail.push(at(9, Told::Done, Mail::Take { body: 1, deliveries: 2 })), "came again"),
        (|history| history.end.people = vec![3], "person 1 was acknowledged, and is lost"),
        (|history| history.end.people.push(2), "person 2 was refused, and is there"),
        (|history| history.end.counter = 3, "the counter is 3"),
        (|history| history.end.counter = 0, "the counter is 0"),
        (|history| history.revisions.entry(0).or_default().push(1), "went back in time"),
    ];
    for (plant, expected) in bugs {
        let mut history = sound.clone();
        plant(&mut history);
        assert!(
            violations(&history).iter().any(|found| found.contains(expected)),
            "{expected}: {:?}",
            violations(&history)
        );
    }
}
