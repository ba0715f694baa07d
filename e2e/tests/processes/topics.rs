use std::sync::atomic::{AtomicBool, Ordering};

use podtable_e2e::{Dev, Events, Sidecar, manifest, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

const MESSAGES: &str = "/v1/topics/t/messages";

fn topic(spec: &str) -> String {
    manifest("ReplicatedTopic", "t", spec)
}

fn ids(sidecar: &Sidecar, parameters: &str) -> Value {
    let page = sidecar.get(&format!("{MESSAGES}?{parameters}")).ok();
    page["messages"].as_array().unwrap().iter().map(|message| message["id"].clone()).collect()
}

fn follow(sidecar: &Sidecar, parameters: &str, last: u64) -> Result<Events, u16> {
    Events::try_open(
        sidecar.request(Method::GET, &format!("{MESSAGES}?follow=true{parameters}")).header("last-event-id", last),
    )
}

#[test]
fn messages_are_replayed_by_tag_until_they_are_trimmed() {
    let dev = Dev::start(&topic(""), 1, 2);
    let sidecar = &dev.sidecars[0];
    let other = &dev.sidecars[1];
    let tags = [json!(["a"]), json!(["a", "b & c"]), json!([]), json!(["b & c", "b & c"]), json!(["ab"])];
    let messages = tags.map(|tags| json!({"body": "x".repeat(1_000), "tags": tags}));
    assert_eq!(sidecar.post(MESSAGES, json!({"messages": messages})).ok()["ids"], json!([1, 2, 3, 4, 5]));
    assert_eq!(other.get(&format!("{MESSAGES}/2")).ok()["tags"], json!(["a", "b & c"]));
    assert_eq!(ids(other, "tag=a&tag=b+%26+c"), json!([1, 2, 4]));
    assert_eq!(
        (ids(other, "after=1&tag=a"), ids(other, "after=3"), ids(other, "after=5")),
        (json!([2]), json!([4, 5]), json!([]))
    );
    assert_eq!(
        (other.get(&format!("{MESSAGES}?limit=2")).ok()["cursor"].take(), ids(other, "cursor=2&limit=1")),
        (json!("2"), json!([3]))
    );
    other.get(&format!("{MESSAGES}/6")).problem(404, "not_found");
    assert!(
        other.get(&format!("{MESSAGES}?after=6&follow=true")).problem(410, "history_gone").contains("last id is 5")
    );
    assert!(
        sidecar
            .post(MESSAGES, json!({"messages": [{"body": 1}], "tags": ["a"]}))
            .problem(400, "malformed")
            .contains("tags")
    );

    dev.apply(&topic("maxSize: 3k"));
    until_true("the oldest to go", || ids(other, "") == json!([4, 5]));
    assert!(other.get(&format!("{MESSAGES}?after=2&tag=a")).problem(410, "history_gone").contains("up to id 3"));
    other.get(&format!("{MESSAGES}?after=2&follow=true")).problem(410, "history_gone");
    other.get(&format!("{MESSAGES}/3")).problem(410, "history_gone");
    dev.apply(&topic("retention: 100ms"));
    until_true("all to go", || other.get("/v1/topics/t").ok()["kept"] == 0);

    dev.apply(&topic(""));
    until_true("the longer retention", || {
        other.get("/v1/tables/topic:t").ok()["purpose"]["Topic"]["retention"] == "1h"
    });
    let mut events = follow(other, "&tag=a", 5).unwrap();
    let publish = |tag: &str| json!({"op": "publish", "topic": "t", "body": tag, "tags": [tag]});
    sidecar.post("/v1/txn", json!({"ops": [publish("b"), publish("a")]})).ok();
    let event = events.next().unwrap();
    assert_eq!((event.name.as_str(), event.id, &event.data["body"]), ("message", Some(7), &json!("a")));
    dev.wipe(&dev.member("sidecar-1"));
    dev.converge();
    assert_eq!(ids(other, "after=5&tag=b"), json!([6]));
    other.get(&format!("{MESSAGES}?after=4")).problem(410, "history_gone");
}

#[test]
fn a_follower_that_moves_between_pods_sees_every_id_once_and_in_order() {
    let dev = Dev::start(&topic(""), 3, 3);
    let stop = &AtomicBool::new(false);
    let mut last = 0;
    std::thread::scope(|scope| {
        let _guard = crate::SetOnDrop(stop);
        for sidecar in &dev.sidecars[..2] {
            scope.spawn(move || {
                while !stop.load(Ordering::SeqCst) {
                    sidecar.post(MESSAGES, json!({"messages": [{"body": 1}, {"body": 2}]}));
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
            });
        }
        for (moves, sidecar) in dev.sidecars.iter().cycle().take(60).enumerate() {
            until("the pod", || sidecar.get("/v1/topics/t").success());
            // A pod that lacks `last` cannot catch up while there is no leader.
            let opened = until("a pod that has the last id", || match follow(sidecar, "", last) {
                Err(503) => Err("it is out of touch"),
                opened => Ok(opened),
            });
            let events = opened.unwrap();
            match moves {
                20 | 41 => dev.restart(&dev.member("sidecar-2"), Signal::KILL),
                10 | 30 => dev.restart(&dev.leader().0, Signal::KILL),
                _ => {}
            }
            for event in events.take(1 + moves % 7 * 5) {
                last += 1;
                assert_eq!((event.id, &event.data["id"]), (Some(last), &json!(last)));
            }
        }
    });
    assert!(last > 800, "{last}");
}
