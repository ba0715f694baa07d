//! What earlier releases wrote must open for ever, and what later ones write must be refused.

use std::path::{Path, PathBuf};

use podtable_e2e::redis::Redis;
use podtable_e2e::split::available;
use podtable_e2e::{Dev, REPOSITORY, outcome, people, podtable, run, store_manifest, until_true};
use podtable_environment::Environment;
use podtable_operator::certificates::{Authority, Lifetimes};
use podtable_store::{Budget, Placement, Store};
use rustix::process::Signal;
use serde_json::json;

use crate::sample_store;

const HELD: &str = "/v1/tables/held/rows/1";
const READ_KEYS: &str = "GET word; HGETALL hash";
const KEYS: &str = r#""value"; ["field" "1"]"#;

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Each has `data.tar.gz` and `backup.podtable`.
fn formats() -> Vec<PathBuf> {
    let folders: Vec<_> =
        Path::new(REPOSITORY).join("e2e/formats").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders
}

fn unpack(format: &Path, folder: &Path) {
    run("tar", &["-xzf", text(&format.join("data.tar.gz")), "--no-same-owner", "-C", text(folder)]);
}

fn redis(dev: &Dev, script: &str) -> String {
    Redis::connect(dev.redis_port(0)).call(script)
}

/// The Redis keys were written last. While the voter's tables lack them, only replaying its log can bring them back.
fn needs_its_log_replayed(format: &Path) -> bool {
    let scratch = tempfile::tempdir().unwrap();
    unpack(format, scratch.path());
    let tables = Store::open(
        &scratch.path().join("voter-0/state"),
        Placement::Voter,
        Budget::new(64 << 20),
        Environment::system(),
    )
    .unwrap();
    tables.view().table("redis").map_or(0, |copy| copy.stats.rows) == 0
}

#[test]
fn data_folders_of_every_format_open() {
    for format in formats() {
        assert!(needs_its_log_replayed(&format));
        let mut dev = Dev::prepare(&store_manifest(""), 1, &[]);
        dev.serves_redis = true;
        let secrets = dev.data().join("authority");
        std::fs::create_dir_all(&secrets).unwrap();
        unpack(&format, &dev.data());
        let identity: serde_json::Value =
            serde_json::from_slice(&std::fs::read(dev.data().join("voter-0/member.json")).unwrap()).unwrap();
        let (name, json) =
            Authority::generate(identity["storeId"].as_str().unwrap().into(), Lifetimes::DEFAULT).unwrap().file();
        std::fs::write(secrets.join(name), json).and(std::fs::write(secrets.join("founded"), "")).unwrap();
        dev.run(1);
        sample_store::check(&dev.sidecars[0]);
        assert_eq!(redis(&dev, READ_KEYS), KEYS);
        let split = dev.await_recovery("Split", "AwaitingDecision")["metadata"]["name"].take();
        dev.cli(&format!("recover {} --decide held=Merge --yes", split.as_str().unwrap())).unwrap();
        until_true("the held write", || dev.sidecars[0].get(HELD).body["row"]["text"] == "held");
        dev.converge();
        assert!(dev.members().iter().all(|member| !member.log().contains("ERROR") && !member.log().contains("afresh")));
    }
}

#[test]
fn backups_of_every_format_restore() {
    for format in formats() {
        let dev = Dev::start_with_redis(&sample_store::manifests(people::SECOND), 1, 1);
        dev.cli(&format!("restore {}", text(&format.join("backup.podtable")))).unwrap();
        sample_store::check(&dev.sidecars[0]);
        assert_eq!(redis(&dev, READ_KEYS), KEYS);
    }
}

/// The sample store, with a write that is held for a decision, and then the Redis keys.
fn sample() -> Dev {
    let held = available("held", "onSplit: Manual");
    let dev = Dev::start_with_redis(&(sample_store::manifests(people::FIRST) + &held), 1, 1);
    let sidecar = &dev.sidecars[0];
    let voter = dev.member("voter-0");
    sample_store::fill(&dev, &held);
    voter.signal(Signal::STOP);
    until_true("the sidecar to notice", || sidecar.island().is_some());
    sidecar.put(HELD, json!({"text": "held"})).tentative();
    // This waits in vain, and so makes the absence long enough to be a split.
    sidecar.post("/v1/flush?wait=6s", "").problem(503, "unavailable");
    voter.signal(Signal::CONT);
    dev.await_recovery("Split", "AwaitingDecision");
    assert_eq!(redis(&dev, "SET word value; HSET hash field 1"), "+OK; 1");
    dev
}

/// With `PODTABLE_WRITE_FORMAT=N` it also keeps what this build writes, as `e2e/formats/N`.
#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let mut dev = sample();
    let backup = dev.folder.path().join("backup.podtable");
    let members = dev.members();
    dev.cli(&format!("backup {}", text(&backup))).unwrap();
    // Killed, so that the log has to be replayed.
    dev.unattended(|| members.iter().for_each(|member| member.signal(Signal::KILL)));
    dev.stop(Signal::KILL);
    if let Ok(number) = std::env::var("PODTABLE_WRITE_FORMAT") {
        let folder = Path::new(REPOSITORY).join("e2e/formats").join(number);
        std::fs::create_dir_all(&folder).and_then(|()| std::fs::copy(backup, folder.join("backup.podtable"))).unwrap();
        let left_out = ["ballast", "boot-id", "LOG*", "OPTIONS-*"].map(|name| format!("--exclude={name}"));
        let archive = folder.join("data.tar.gz");
        let data = dev.data();
        let rest = ["-czf", text(&archive), "-C", text(&data), "voter-0", "sidecar-0"];
        run("tar", &left_out.iter().map(String::as_str).chain(rest).collect::<Vec<_>>());
    }
    for (member, own) in members.iter().zip(["--peer-port=0", "--voters=127.0.0.1:1"]) {
        let file = member.data_dir.join("member.json");
        let newer = std::fs::read_to_string(&file).unwrap().replace(r#""format":2"#, r#""format":3"#);
        let newer = newer.replace(r#""format":1"#, r#""format":3"#);
        std::fs::write(&file, &newer).unwrap();
        let mut command = podtable();
        command.args(["member", &member.role, own, "--data", text(&member.data_dir), "--credentials"]);
        let refusal = outcome(command.arg(dev.data().join("credentials").join(&member.role))).unwrap_err();
        assert!(refusal.contains("has format 3, and this release reads up to 2"), "{refusal}");
        assert!(std::fs::read_to_string(&file).unwrap() == newer && member.data_dir.join("state").exists());
    }
}
