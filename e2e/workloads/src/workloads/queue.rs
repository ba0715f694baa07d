//! A message is delivered, to one consumer at a time, until it is acknowledged, and never after.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use serde::Serialize;
use serde_json::json;

use crate::history::{count_done, items, kept_as_told, number};
use crate::{Caller, Excuses, Timed, Workload, manifest};

/// Each with the message's body.
#[derive(Clone, Debug, Serialize)]
enum Mail {
    Add(u64),
    Take { body: u64, deliveries: u64 },
    Ack(u64),
}

#[derive(Default, Serialize)]
pub struct Queue {
    calls: Vec<Timed<Mail>>,
}

async fn produce(caller: &mut Caller<Queue>) {
    let body = caller.new_id();
    let call = caller.post("queues/mail/messages", json!({"body": body})).await;
    caller.history().calls.push(call.about(Mail::Add(body)));
}

/// Now and then it forgets to acknowledge.
async fn consume(caller: &mut Caller<Queue>) {
    let take = caller.post("queues/mail/take", json!({"max": 4})).await;
    for message in items(&take.what.body["messages"]) {
        let body = number(&message["body"]);
        caller.history().calls.push(take.about(Mail::Take { body, deliveries: number(&message["deliveries"]) }));
        if caller.random.random_bool(0.9) {
            let ack = caller.post("queues/mail/ack", json!({"receipt": message["receipt"]})).await;
            caller.history().calls.push(ack.about(Mail::Ack(body)));
        }
    }
}

impl Workload for Queue {
    const NAME: &str = "queue calls";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        manifest("ReplicatedQueue", "mail", "visibilityTimeout: 2s")
    }

    async fn turn(caller: &mut Caller<Self>) {
        if caller.number == 0 { produce(caller).await } else { consume(caller).await }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        for _ in 0..4 {
            consume(caller).await;
        }
        let depth = caller.get("queues/mail?consistency=linearizable").await.what.success()?;
        if depth["waiting"] == 0 && depth["inFlight"] == 0 { Ok(()) } else { Err(depth.to_string()) }
    }

    fn successes(&self) -> usize {
        count_done(&self.calls)
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let mut violations = Vec::new();
        let mut adds = Vec::new();
        let mut deliveries = BTreeSet::new();
        let mut acked_at = BTreeMap::new();
        for call in &self.calls {
            match call.what {
                Mail::Add(body) => adds.push((body, excuses.committed(call))),
                Mail::Take { body, deliveries: number } if !deliveries.insert((body, number)) => {
                    violations.push(format!("two consumers had delivery {number} of message {body}"));
                }
                Mail::Ack(body) if call.is_done() && acked_at.insert(body, call.ended).is_some() => {
                    violations.push(format!("message {body} was acknowledged twice"));
                }
                _ => {}
            }
        }
        for call in &self.calls {
            if let Mail::Take { body, .. } = call.what
                && acked_at.get(&body).is_some_and(|at| *at < call.began)
            {
                violations.push(format!("message {body} came again after it was acknowledged"));
            }
        }
        // The takes and acknowledgements may be among what was lost.
        violations.retain(|_| !excuses.lost_commits);

        let delivered = deliveries.into_iter().map(|(body, _)| body).collect();
        violations.extend(kept_as_told("message", adds.into_iter(), &delivered));
        violations
    }
}

#[test]
fn bad_histories_of_a_queue_are_caught() {
    use crate::Told::Done;
    use crate::history::planting::{assert_caught, at};
    let sound = || Queue {
        calls: vec![
            at(0, Done, Mail::Add(1)),
            at(2, Done, Mail::Take { body: 1, deliveries: 1 }),
            at(4, Done, Mail::Ack(1)),
        ],
    };
    assert_caught::<Queue>(
        sound,
        &[
            (|history| history.calls.truncate(1), "message 1 was acknowledged, and is lost"),
            (|history| history.calls.push(at(3, Done, Mail::Take { body: 1, deliveries: 1 })), "two consumers"),
            (|history| history.calls.push(at(9, Done, Mail::Take { body: 1, deliveries: 2 })), "came again"),
            (|history| history.calls.push(at(9, Done, Mail::Ack(1))), "acknowledged twice"),
        ],
    );
}
