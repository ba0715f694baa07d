//! A voter whose volume is put back from an older copy, and so lacks writes that it has acknowledged.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use podtable_e2e::{Dev, DevMember, Events, Network, is_retired, isolated, manifest, run, until, until_true};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::ledger;

const ROWS: &str = "/v1/tables/ledger/rows";

/// Ten writes that only the leader and one follower have, and a copy of that follower's folder from before them.
struct Scene {
    dev: Dev,
    leader: DevMember,
    forgetful: DevMember,
    absent: DevMember,
    copy: PathBuf,
    last_revision: u64,
}

impl Scene {
    /// Of the sidecars, `old` are of the last release, and the second sees none of the writes.
    fn set(network: &Network, old: &[&str]) -> Scene {
        let mut dev = Dev::prepare(&(ledger() + &manifest("ReplicatedQueue", "q", "")), 2, &[]);
        if !old.is_empty() {
            dev.begin_with_last_release(old);
        }
        dev.run(3);
        dev.converge();
        let (leader, mut followers) = dev.leader();
        let forgetful = followers.remove(0);
        let absent = followers.remove(0);
        let copy = forgetful.copy_folder();
        network.split(&dev, &[&[&absent.name, "sidecar-1"], &[&leader.name, &forgetful.name, "sidecar-0"]]);
        // What is sent into a cut is sent again once it ends, even by the kernel of a process that has died since.
        until_true("the second sidecar to give up its feed", || {
            let status = dev.sidecars[1].get("/v1/status").body;
            let is_fed = [&leader, &forgetful].iter().any(|voter| status["following"] == voter.peer_address);
            !is_fed && !status["island"].is_null()
        });
        let write = |id: u64| dev.sidecars[0].post(ROWS, json!({"id": id, "text": ""})).ok()["revision"].as_u64();
        let last_revision = (0..10).filter_map(write).max().unwrap();
        Scene { dev, leader, forgetful, absent, copy, last_revision }
    }

    fn cut_the_leader_off(&self, network: &Network) {
        self.forgetful.signal(Signal::STOP);
        let others = [&self.forgetful.name, &self.absent.name, "sidecar-0", "sidecar-1"];
        network.split(&self.dev, &[&[&self.leader.name], &others]);
    }

    /// The folders stay the ones that they were, as when a disk's blocks are put back. So the voter cannot tell.
    fn put_snapshot_back(&self) {
        let folder = self.forgetful.data_dir.to_str().unwrap();
        run("find", &[folder, "-type", "f", "-delete"]);
        run("cp", &["-a", &format!("{}/.", self.copy.display()), folder]);
    }

    fn check_that_nobody_leads_and_nothing_is_lost(&self, network: &Network) {
        let sidecar = &self.dev.sidecars[0];
        // Each of these waits for several elections' time.
        for _ in 0..2 {
            assert_ne!(sidecar.post(ROWS, json!({"id": 10, "text": ""})).status, 200);
        }
        network.heal();
        self.dev.converge();
        assert!(sidecar.all_rows("ledger").unwrap().len() >= 10);
        assert_eq!(self.dev.cli("recover -o json").unwrap(), "");
    }
}

#[test]
fn a_voter_on_an_older_copy_of_its_volume_catches_up() {
    let dev = Dev::start(&ledger(), 3, 1);
    let voter = dev.leader().1.remove(0);
    let copy = voter.copy_folder();
    dev.sidecars[0].post(ROWS, json!({"id": 1, "text": ""})).ok();
    dev.converge();
    dev.swap_disk(&voter, Some(&copy));
    dev.converge();
}

/// It cannot know: the old leader, or a voter on a snapshot from when it was blank, may have forgotten a whole term.
#[test]
fn a_new_leader_leaves_a_gap_though_no_voter_has_restarted() {
    let dev = Dev::start(&ledger(), 3, 1);
    let write = |id: u64| {
        until("a write", || {
            let written = dev.sidecars[0].post(ROWS, json!({"id": id, "text": ""}));
            written.body["revision"].as_u64().ok_or(written.text)
        })
    };
    let before = write(1);
    dev.converge();
    let leader = dev.leader().0;
    leader.signal(Signal::STOP);
    let after = write(2);
    leader.signal(Signal::CONT);
    assert!(after > before + 1_000, "{before}, and then {after}");
}

#[test]
fn a_copy_from_when_its_voter_was_the_only_one_does_not_lead() {
    let mut dev = Dev::start(&ledger(), 1, 1);
    let copy = dev.leader().0.copy_folder();
    dev.stop(Signal::TERM);
    dev.run(3);
    dev.converge();
    dev.sidecars[0].post(ROWS, json!({"id": 1, "text": ""})).ok();
    let (first, others): (Vec<_>, Vec<_>) = dev.voters().into_iter().partition(|voter| voter.name == "voter-0");
    others.iter().for_each(|voter| voter.signal(Signal::STOP));
    dev.swap_disk(&first[0], Some(&copy));
    // This waits for several elections' time.
    assert_ne!(dev.sidecars[0].post(ROWS, json!({"id": 2, "text": ""})).status, 200);
    assert_eq!(dev.sidecars[0].get(&format!("{ROWS}/1")).status, 200);
    others.iter().for_each(|voter| voter.signal(Signal::CONT));
    dev.converge();
    assert_eq!(dev.sidecars[0].get(&format!("{ROWS}/1?consistency=linearizable")).status, 200);
    assert_eq!(dev.cli("recover -o json").unwrap(), "");
}

#[test]
fn a_voter_on_a_copy_of_its_files_elects_nobody_until_all_have_answered() {
    isolated(|network| {
        let scene = Scene::set(network, &[]);
        scene.cut_the_leader_off(network);
        scene.dev.swap_disk(&scene.forgetful, Some(&scene.copy));
        scene.check_that_nobody_leads_and_nothing_is_lost(network);
    });
}

#[test]
fn a_voter_whose_damaged_log_hides_entries_elects_nobody_until_all_have_answered() {
    isolated(|network| {
        let scene = Scene::set(network, &[]);
        scene.cut_the_leader_off(network);
        let file = scene.forgetful.newest_log_file();
        let first_of_the_ten = scene.copy.join("log").join(file.file_name().unwrap()).metadata().unwrap().len();
        let mut bytes = std::fs::read(&file).unwrap();
        // The high byte of its length, so that it seems to run past the end of the file.
        bytes[first_of_the_ten as usize + 5] = 0x70;
        std::fs::write(file, bytes).unwrap();
        scene.dev.restart(&scene.forgetful, Signal::KILL);
        scene.check_that_nobody_leads_and_nothing_is_lost(network);
    });
}

#[test]
fn a_voter_whose_last_write_was_cut_short_by_a_crash_makes_a_majority() {
    isolated(|network| {
        let scene = Scene::set(network, &[]);
        scene.cut_the_leader_off(network);
        let mut file = std::fs::File::options().append(true).open(scene.forgetful.newest_log_file()).unwrap();
        // A header that announces more than follows.
        file.write_all(&[0, 0, 0, 0, 99, 0, 1, 0]).unwrap();
        scene.dev.restart(&scene.forgetful, Signal::KILL);
        until("a write", || scene.dev.sidecars[1].put(&format!("{ROWS}/10"), json!({"text": ""})).success());
        assert_eq!(scene.dev.sidecars[1].all_rows("ledger").unwrap().len(), 11);
    });
}

#[test]
fn a_loss_that_only_a_sidecar_of_the_last_release_has_seen_is_stated() {
    isolated(|network| {
        let scene = Scene::set(network, &["sidecar-0"]);
        scene.cut_the_leader_off(network);
        scene.put_snapshot_back();
        scene.dev.restart(&scene.forgetful, Signal::KILL);
        until_true("the old sidecar to be out of date", || scene.dev.sidecars[0].get(&format!("{ROWS}/0")).is_stale());
        let recovery = scene.dev.await_recovery("LostWrites", "AwaitingApproval");
        let statement = recovery["status"]["conditions"][0]["message"].to_string();
        assert!(statement.contains("sidecar-0") && !statement.contains("sidecar-1"), "{statement}");
        scene.dev.cli(&format!("recover {} --approve --yes", recovery["metadata"]["name"].as_str().unwrap())).unwrap();
        until_true("the lost rows to go", || scene.dev.sidecars[0].get(&format!("{ROWS}/0")).status == 404);
    });
}

#[test]
fn writes_lost_to_a_snapshot_of_a_volume_are_stated_and_their_revisions_never_given_again() {
    isolated(|network| {
        let scene = Scene::set(network, &[]);
        let dev = &scene.dev;
        let sidecar = &scene.dev.sidecars[0];
        let watch = |at: usize| {
            let request = dev.sidecars[at].request(Method::GET, "/v1/tables/ledger/watch");
            Events::try_open(request.header("last-event-id", scene.last_revision).timeout(Duration::from_secs(300)))
        };
        let mut open_throughout = watch(0).unwrap();
        let mapped = sidecar.await_mapped_file("ledger");
        scene.cut_the_leader_off(network);
        scene.put_snapshot_back();
        dev.restart(&scene.forgetful, Signal::KILL);

        until_true("the sidecar to stop serving", || {
            let read = sidecar.get(&format!("{ROWS}/0"));
            assert_ne!(read.status, 404, "the row has gone, and nobody was asked");
            read.status == 503 && read.text.contains("podtable recover")
        });
        assert!(is_retired(&mapped), "clients would go on reading the lost rows");
        network.heal();
        let statement = |recovery: &serde_json::Value| recovery["status"]["conditions"][0]["message"].to_string();
        let recovery = until("the recovery to name both members that have the writes", || {
            let recovery = dev.await_recovery("LostWrites", "AwaitingApproval");
            let names_both = [&scene.leader.name, "sidecar-0"].iter().all(|name| statement(&recovery).contains(name));
            if names_both { Ok(recovery) } else { Err(recovery) }
        });
        let lost = format!("after revision {}, up to {} at least", scene.last_revision - 10, scene.last_revision);
        assert!(statement(&recovery).contains(&lost), "{recovery}");

        dev.cli(&format!("recover {} --approve --yes", recovery["metadata"]["name"].as_str().unwrap())).unwrap();
        dev.await_recovery("LostWrites", "Complete");
        dev.converge();
        assert_eq!(sidecar.all_rows("ledger").unwrap().len(), 0);
        assert_eq!(open_throughout.next().unwrap().name, "resync");
        assert_eq!([watch(0).err(), watch(1).err()], [Some(410); 2]);
        assert!(scene.leader.data_dir.join("set-aside").is_dir());
        let written = sidecar.post(ROWS, json!({"id": 10, "text": ""})).ok();
        assert!(written["revision"].as_u64() > Some(scene.last_revision), "{written}");
        assert!(sidecar.post("/v1/queues/q/messages", json!({"body": 0})).ok()["id"].as_u64() > Some(1 << 32));
    });
}
