use std::collections::VecDeque;

use podtable_model::Queue;
use podtable_model::wire::queue_op::Kind;
use podtable_model::wire::{Enqueue, Op, QueueOp, Receipt, Take, command, op};
use podtable_store::Placement;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::member::{Member, PLENTY, write};

const TABLE: &str = "queue:q";
const VISIBILITY: u64 = 1_000;

#[derive(Clone, Debug)]
enum Step {
    Add { front: bool },
    Take { most: u32, back: bool },
    Ack(usize),
    Reject(usize),
    Pass(u64),
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => prop::bool::weighted(0.2).prop_map(|front| Step::Add { front }),
        5 => (1..4u32, prop::bool::weighted(0.2)).prop_map(|(most, back)| Step::Take { most, back }),
        3 => (0..99usize).prop_map(Step::Ack),
        3 => (0..99usize).prop_map(Step::Reject),
        3 => prop::sample::select(vec![1, 400, 999, 11_000]).prop_map(Step::Pass),
        1 => Just(Step::Restart),
    ]
}

fn operate(voter: &Member, kind: Kind, now: u64) -> Option<Value> {
    let op = Op { action: Some(op::Action::Queue(QueueOp { kind: Some(kind) })), ..voter.delete(TABLE, 0.into()) };
    let outcome = voter.execute_at(write(vec![op]), now);
    outcome.results.first().map(|result| serde_json::from_slice(result.json.as_ref().unwrap()).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_queue_is_a_deque_whose_taken_messages_return_on_time(steps in prop::collection::vec(step(), 60..100)) {
        let mut voter = Member::new(Placement::Voter, PLENTY);
        let sidecar = Member::new(Placement::Sidecar(Default::default()), PLENTY);
        voter.execute(command::Kind::DefineTable(Queue::default().declaration("q").command()));
        let mut now = 1;
        let mut waiting = VecDeque::new();
        let mut receipts = Vec::<Receipt>::new();
        // By the end of the timeout, and then by id.
        let mut in_flight = std::collections::BTreeMap::<(u64, i64), u64>::new();
        for step in steps {
            match step {
                Step::Add { front } => {
                    let id = operate(&voter, Kind::Add(Enqueue { body: "0".into(), delay: 0, front }), now).unwrap()["id"].as_i64().unwrap();
                    if front { waiting.push_front(id) } else { waiting.push_back(id) }
                }
                Step::Take { most, back } => {
                    let taken = operate(&voter, Kind::Take(Take { most, back, visibility: Some(VISIBILITY) }), now).unwrap_or(json!({"messages": []}));
                    let expected: Vec<i64> = (0..most).filter_map(|_| if back { waiting.pop_back() } else { waiting.pop_front() }).collect();
                    let taken: Vec<Receipt> = taken["messages"].as_array().unwrap().iter().map(|message| Receipt::parse(message["receipt"].as_str().unwrap()).unwrap()).collect();
                    prop_assert_eq!(taken.iter().map(|receipt| receipt.id).collect::<Vec<_>>(), expected);
                    in_flight.extend(taken.iter().map(|receipt| ((now + VISIBILITY, receipt.id), receipt.lease)));
                    receipts.extend(taken);
                }
                Step::Ack(at) | Step::Reject(at) if !receipts.is_empty() => {
                    let receipt = receipts[receipts.len() - 1 - at % receipts.len().min(6)].clone();
                    let is_ack = matches!(step, Step::Ack(_));
                    let is_current = in_flight.extract_if(.., |(_, id), lease| (*id, *lease) == (receipt.id, receipt.lease)).count() == 1;
                    waiting.extend((is_current && !is_ack).then_some(receipt.id));
                    prop_assert_eq!(operate(&voter, if is_ack { Kind::Ack(receipt) } else { Kind::Reject(receipt) }, now).is_some(), is_current);
                }
                Step::Pass(millis) => {
                    now += millis;
                    voter.do_chores(now);
                    let due: Vec<_> = in_flight.extract_if(.., |(until, _), _| *until <= now).collect();
                    due.into_iter().rev().for_each(|((_, id), _)| waiting.push_front(id));
                }
                Step::Restart => voter = voter.restarted(),
                _ => {}
            }
            sidecar.catch_up(&voter);
            let counts = sidecar.info(TABLE)["messages"].take();
            prop_assert_eq!((&counts["waiting"], &counts["inFlight"]), (&json!(waiting.len()), &json!(in_flight.len())));
        }
        prop_assert_eq!(sidecar.info(TABLE), voter.info(TABLE));
        voter.store.view().scrub().unwrap();
    }
}
