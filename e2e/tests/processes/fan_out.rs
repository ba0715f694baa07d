//! Who is sent a commit, and by whom.

use std::sync::Arc;

use futures::TryStreamExt;
use podtable_e2e::{Dev, LEDGER, Sidecar, table_manifest, until};
use podtable_model::wire::Changes;
use podtable_rpc::wire::{FeedMessage, FollowRequest, Interest};
use podtable_rpc::{CredentialSource, Dialer, Following, Role};
use prost::Message;
use serde_json::json;
use tokio::runtime::Runtime;

use crate::ledger;

fn write(sidecar: &Sidecar, table: &str, id: u64) -> u64 {
    let written = sidecar.post(&format!("/v1/tables/{table}/rows"), json!({"id": id, "text": "secret"})).ok();
    written["revision"].as_u64().unwrap()
}

/// The messages with runs, up to the one that has that revision.
async fn messages_through(following: &mut Following, revision: u64) -> Vec<FeedMessage> {
    let mut messages = Vec::new();
    loop {
        let message = following.feed.try_next().await.unwrap().unwrap();
        let Some(last) = message.runs.last().cloned() else { continue };
        messages.push(message);
        if Changes::decode(last).unwrap().through >= revision {
            return messages;
        }
    }
}

#[test]
fn changes_to_a_skipped_table_wait_for_a_pulse_unless_the_follower_is_interested() {
    let dev = Dev::start(&(ledger() + &table_manifest("busy", LEDGER)), 1, 1);
    let sidecar = &dev.sidecars[0];
    let authority = dev.authority();
    let credentials = CredentialSource::Fixed(Arc::new(authority.issue(Role::Reader).unwrap()));
    let dialer = Dialer::new(authority.id.clone(), credentials, Default::default());
    let runtime = Runtime::new().unwrap();
    let request =
        FollowRequest { after: Some(write(sidecar, "ledger", 0)), skip: vec!["busy".into()], ..Default::default() };
    let mut following = runtime.block_on(dialer.data_path(&dev.voters()[0].peer_address).follow(request)).unwrap();
    let burst = |following: &mut Following, table| {
        let last = (0..50).map(|id| write(sidecar, table, id)).max().unwrap();
        runtime.block_on(messages_through(following, last))
    };
    let without_pulse = |messages: &[FeedMessage]| messages.iter().filter(|message| message.pulse.is_none()).count();

    let held_back = burst(&mut following, "busy");
    // One that had to be read from the disk, right after a write-back, is sent at once.
    assert!(without_pulse(&held_back) <= 2, "{held_back:?}");
    for message in held_back {
        assert_eq!(message.skipped_changes.unwrap().names, ["busy"]);
        assert!(message.runs.into_iter().all(|run| Changes::decode(run).unwrap().changes.is_empty()));
    }
    assert!(without_pulse(&burst(&mut following, "ledger")) > 10);

    let interest = Interest { revision: 0, tables: vec!["busy".into()] };
    runtime.block_on(following.interests.as_mut().unwrap().send(interest)).unwrap();
    assert!(without_pulse(&burst(&mut following, "busy")) > 10);
}

#[test]
fn a_leader_feeds_only_a_few_sidecars_also_when_it_has_just_taken_over() {
    let dev = Dev::start(&ledger(), 3, 16);
    for _ in 0..2 {
        until("the leader to feed four", || {
            let statuses = dev.statuses().map_err(|error| error.to_string())?;
            let fed: Vec<_> = statuses.iter().map(|status| (status.leads, status.followers)).collect();
            let is_spread = fed.contains(&(true, 4)) && fed.iter().map(|(_, followers)| followers).sum::<u32>() == 16;
            is_spread.then_some(()).ok_or(format!("{fed:?}"))
        });
        dev.restart(&dev.leader().0, rustix::process::Signal::KILL);
        write(&dev.sidecars[0], "ledger", 1);
    }
    dev.converge();
}
