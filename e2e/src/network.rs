//! A network namespace for one test, and packet filters between the members in it.

use std::process::Command;

use crate::{Dev, until_true};

const INSIDE: &str = "PODTABLE_E2E_IN_NAMESPACE";

/// Only [`isolated`] makes one, so no filter can reach the machine's own network.
pub struct Network(());

pub fn run(program: &str, arguments: &[&str]) {
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
    let output = Command::new(program).env("PATH", path).args(arguments).output().unwrap();
    assert!(output.status.success(), "{program} {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Runs this test, or this benchmark, again in a process with a network and mounts of its own, and `body` in that one.
pub fn isolated(body: impl FnOnce(&Network)) {
    if std::env::var_os(INSIDE).is_some() {
        run("ip", &["link", "set", "lo", "up"]);
        body(&Network(()));
        return println!("{INSIDE} is done");
    }
    let mut again = Command::new("unshare");
    // Root stays itself, so that it can still mount disks.
    again.args((!rustix::process::geteuid().is_root()).then_some("--map-root-user"));
    again.args(["--net", "--mount"]).arg(std::env::current_exe().unwrap()).env(INSIDE, "1");
    if let Some(test) = std::thread::current().name().filter(|name| *name != "main") {
        again.args(["--exact", test, "--nocapture", "--include-ignored"]);
    }
    let output = again.output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    let done = format!("{INSIDE} is done\n");
    print!("{}", said.replace(&done, ""));
    assert!(output.status.success() && said.contains(&done), "{}", String::from_utf8_lossy(&output.stderr));
}

impl Network {
    /// Replaces all filters with ones that drop what each first group sends to its second.
    pub fn drop_between(&self, dev: &Dev, ways: &[(&[&str], &[&str])]) {
        let addresses =
            |names: &[&str]| names.iter().map(|name| dev.member(name).host()).collect::<Vec<_>>().join(", ");
        let rules = ways
            .iter()
            .map(|(from, to)| format!("ip saddr {{ {} }} ip daddr {{ {} }} drop;", addresses(from), addresses(to)));
        let chain = format!("chain input {{ type filter hook input priority 0; {} }};", rules.collect::<String>());
        run("nft", &[&format!("flush ruleset; table ip cuts {{ {chain} }}")]);
    }

    /// Members that are in no group reach all.
    pub fn split(&self, dev: &Dev, groups: &[&[&str]]) {
        let pairs = groups.iter().flat_map(|from| groups.iter().map(move |to| (*from, *to)));
        self.drop_between(dev, &pairs.filter(|(from, to)| from != to).collect::<Vec<_>>());
    }

    /// Cuts these sidecars off from all other members, and waits until they have noticed.
    pub fn cut_off(&self, dev: &Dev, island: &[&str]) {
        let members = dev.members();
        let rest: Vec<&str> =
            members.iter().map(|member| member.name.as_str()).filter(|name| !island.contains(name)).collect();
        self.split(dev, &[island, &rest]);
        for sidecar in island.iter().filter_map(|name| dev.member(name).url) {
            until_true("the sidecar to notice", || crate::Sidecar::new(sidecar.clone()).island().is_some());
        }
    }

    pub fn heal(&self) {
        run("nft", &["flush ruleset"]);
    }
}
