//! A topic's follower, moving from pod to pod, gets every message once and in order, under the id that its publisher was given.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::json;

use crate::history::{count_done, kept_as_told, number};
use crate::{Caller, Excuses, Timed, Workload, manifest};

#[derive(Clone, Copy, Debug, Serialize)]
struct Message {
    id: u64,
    body: u64,
}

#[derive(Default, Serialize)]
pub struct Topic {
    published: Vec<Timed<Message>>,
    followed: Vec<Message>,
    /// The id to resume from.
    reached: u64,
}

async fn publish(caller: &mut Caller<Topic>) {
    let body = caller.new_id();
    let call = caller.post("topics/news/messages", json!({"body": body})).await;
    caller.history().published.push(call.about(Message { id: number(&call.what.body["id"]), body }));
}

/// At one pod, for a few seconds.
async fn follow(caller: &mut Caller<Topic>) {
    let path = format!("topics/news/messages?follow=true&after={}", caller.history().reached);
    let pod = caller.any_pod();
    let mut events = match caller.events(pod, &path).await {
        Ok(events) => events,
        // The store does not have what this follower has had. The checker sees it begin again.
        Err(410) => return caller.history().reached = 0,
        Err(_) => return,
    };
    while let Some(event) = events.next().await {
        if event.name == "message" {
            let message = Message { id: number(&event.data["id"]), body: number(&event.data["body"]) };
            caller.history().followed.push(message);
            caller.history().reached = message.id;
        }
    }
}

impl Workload for Topic {
    const NAME: &str = "topic messages";
    const CALLERS: usize = 2;

    /// Long enough that no jump of a clock trims it.
    fn manifests() -> String {
        manifest("ReplicatedTopic", "news", "retention: 1000h")
    }

    async fn turn(caller: &mut Caller<Self>) {
        if caller.number == 0 { follow(caller).await } else { publish(caller).await }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        publish(caller).await;
        follow(caller).await;
        let history = caller.history();
        let last = history.published.last().filter(|call| call.is_done()).ok_or("a message cannot be published")?;
        if history.reached >= last.what.id { Ok(()) } else { Err(format!("the follower is at {}", history.reached)) }
    }

    fn successes(&self) -> usize {
        count_done(&self.published).min(self.followed.len())
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        let bodies: BTreeSet<u64> = self.followed.iter().map(|message| message.body).collect();
        let told = self.published.iter().map(|call| (call.what.body, excuses.committed(call)));
        let mut violations = kept_as_told("message", told, &bodies);
        if excuses.lost_commits {
            return violations;
        }
        for pair in self.followed.windows(2).filter(|pair| pair[1].id <= pair[0].id) {
            violations.push(format!("the follower went from id {} to {}", pair[0].id, pair[1].id));
        }
        let ids: BTreeMap<u64, u64> = self.followed.iter().map(|message| (message.body, message.id)).collect();
        violations.extend((ids.len() < self.followed.len()).then(|| "a message was followed twice".to_owned()));
        for Message { id, body } in self.published.iter().filter(|call| call.is_done()).map(|call| call.what) {
            if ids.get(&body).is_some_and(|followed| *followed != id) {
                violations.push(format!("message {body} was published as {id}, and followed as {}", ids[&body]));
            }
        }
        violations
    }
}

#[test]
fn bad_histories_of_a_topic_are_caught() {
    use crate::history::planting::{assert_caught, at};
    const MESSAGES: [Message; 2] = [Message { id: 1, body: 7 }, Message { id: 2, body: 8 }];
    let sound = || Topic {
        published: MESSAGES.map(|message| at(0, crate::Told::Done, message)).into(),
        followed: MESSAGES.into(),
        reached: 2,
    };
    assert_caught::<Topic>(
        sound,
        &[
            (|history| history.followed.truncate(1), "message 8 was acknowledged, and is lost"),
            (|history| history.followed.swap(0, 1), "went from id 2 to 1"),
            (|history| history.followed.push(Message { id: 3, body: 8 }), "followed twice"),
            (|history| history.followed[1].id = 5, "followed as 5"),
        ],
    );
}
