//! `GET /v1/topology`: who runs and what each does, with and without a leader, and beside the last release.

use podtable_e2e::{Dev, Running, Sidecar, free_ports, podtable, split, until};
use rustix::process::Signal;
use serde_json::Value;

use crate::ledger;

/// Waits until the members are so, each as `NAME:STATE`, with a `+` if it has figures.
#[track_caller]
fn await_members(asked: &Sidecar, route: &str, has_leader: bool, expected: &[String]) -> Vec<Value> {
    let mut expected = expected.to_vec();
    expected.sort();
    until("the topology", || {
        let topology = asked.get(route).success()?;
        let members = topology["members"].as_array().unwrap();
        let brief = |member: &Value| {
            let [name, state] = ["name", "state"].map(|field| member[field].as_str().unwrap());
            format!("{name}:{state}{}", if member["figures"].is_null() { "" } else { "+" })
        };
        let mut found: Vec<String> = members.iter().map(brief).collect();
        found.sort();
        if found == expected && topology["hasLeader"] == has_leader {
            Ok(members.clone())
        } else {
            Err(format!("{found:?}"))
        }
    })
}

fn all(dev: &Dev, state: impl Fn(&str) -> &'static str) -> Vec<String> {
    dev.members().iter().map(|member| format!("{}:{}", member.name, state(&member.name))).collect()
}

#[test]
fn members_are_found_with_their_own_figures_and_voters_that_are_down_are_named() {
    // Sidecars look for each other only if a table takes writes without a majority.
    let dev = Dev::start(&(ledger() + &split::available("carts", "")), 3, 2);
    let [asked, other] = [&dev.sidecars[0], &dev.sidecars[1]];
    (0..3).for_each(|id| drop(other.put(&format!("/v1/tables/ledger/rows/{id}"), r#"{"text": "a"}"#).ok()));
    (0..7).for_each(|_| drop(other.get("/v1/tables/ledger/rows/1").ok()));
    let members = await_members(asked, "/v1/topology", true, &all(&dev, |_| "InTouch+"));
    let figures = &members.iter().find(|member| member["name"] == "sidecar-1").unwrap()["figures"];
    let count = |kind: &str| figures[kind]["counts"].as_array().unwrap().iter().flat_map(Value::as_u64).sum::<u64>();
    assert_eq!((count("reads"), count("writes"), &figures["failures"]), (7, 3, &0.into()));
    assert!(members.iter().all(|member| member["figures"]["memoryBytes"].as_u64() > Some(1 << 20)));
    assert_eq!(members.iter().filter(|member| member["figures"]["volumeFreeBytes"].is_u64()).count(), 3);
    assert_eq!(members[0]["role"], "Leader");

    let (leader, others) = dev.leader();
    [&leader, &others[0]].into_iter().for_each(|voter| voter.signal(Signal::STOP));
    let state = |name: &str| match name {
        _ if name == leader.name || name == others[0].name => "Silent",
        "sidecar-1" => "CutOff",
        _ => "CutOff+",
    };
    let members = await_members(asked, "/v1/topology", false, &all(&dev, state));
    assert!(members[..3].iter().all(|member| member["role"] == "Voter"), "{members:?}");
}

#[test]
fn members_of_the_last_release_are_found_without_figures() {
    let mut dev = Dev::prepare(&ledger(), 2, &[]);
    dev.begin_with_last_release(&["voter-0", "voter-1", "voter-2", "sidecar-1"]);
    dev.run(3);
    let own_alone = all(&dev, |name| if name == "sidecar-0" { "InTouch+" } else { "InTouch" });
    await_members(&dev.sidecars[0], "/v1/topology", true, &own_alone);

    let port = free_ports(1);
    let _console =
        Running::quietly(podtable().args(["console", "--url", &dev.sidecars[1].url, &format!("--port={port}")]));
    let console = Sidecar::new(format!("http://127.0.0.1:{port}"));
    await_members(&console, "/console/members", true, &all(&dev, |_| "InTouch"));

    ["voter-0", "voter-1"].into_iter().for_each(|voter| dev.member(voter).signal(Signal::STOP));
    let state = |name: &str| match name {
        "voter-0" | "voter-1" => "Silent",
        "sidecar-0" => "CutOff+",
        _ => "CutOff",
    };
    let mut expected = all(&dev, state);
    expected.retain(|member| !member.starts_with("sidecar-1"));
    await_members(&dev.sidecars[0], "/v1/topology", false, &expected);
    await_members(&console, "/console/members", false, &["sidecar-1:CutOff".into()]);
}
