//! What earlier releases wrote must open for ever, and what later ones write must be refused.

use std::path::{Path, PathBuf};

use podtable_e2e::{Dev, REPOSITORY, outcome, people, podtable, run, store_manifest};
use podtable_operator::certificates::{Authority, Lifetimes};
use rustix::process::Signal;

use crate::sample_store;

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

#[test]
fn data_folders_of_every_format_open() {
    for format in formats() {
        let mut dev = Dev::prepare(&store_manifest(""), 1, &[]);
        let secrets = dev.data().join("authority");
        std::fs::create_dir_all(&secrets).unwrap();
        run("tar", &["-xzf", text(&format.join("data.tar.gz")), "--no-same-owner", "-C", text(&dev.data())]);
        let identity: serde_json::Value =
            serde_json::from_slice(&std::fs::read(dev.data().join("voter-0/member.json")).unwrap()).unwrap();
        let (name, json) =
            Authority::generate(identity["storeId"].as_str().unwrap().into(), Lifetimes::DEFAULT).unwrap().file();
        std::fs::write(secrets.join(name), json).and(std::fs::write(secrets.join("founded"), "")).unwrap();
        dev.run(1);
        sample_store::check(&dev.sidecars[0]);
        dev.converge();
        assert!(dev.members().iter().all(|member| !member.log().contains("ERROR") && !member.log().contains("afresh")));
    }
}

#[test]
fn backups_of_every_format_restore() {
    for format in formats() {
        let dev = Dev::start(&sample_store::manifests(people::SECOND), 1, 1);
        dev.cli(&format!("restore {}", text(&format.join("backup.podtable")))).unwrap();
        sample_store::check(&dev.sidecars[0]);
    }
}

/// With `PODTABLE_WRITE_FORMAT=N` it also keeps what this build writes, as `e2e/formats/N`.
#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let mut dev = sample_store::start(1);
    let (backup, members) = (dev.folder.path().join("backup.podtable"), dev.members());
    dev.cli(&format!("backup {}", text(&backup))).unwrap();
    // Killed, so that the log has to be replayed.
    dev.unattended(|| members.iter().for_each(|member| member.signal(Signal::KILL)));
    dev.stop(Signal::KILL);
    if let Ok(number) = std::env::var("PODTABLE_WRITE_FORMAT") {
        let folder = Path::new(REPOSITORY).join("e2e/formats").join(number);
        std::fs::create_dir_all(&folder).and_then(|()| std::fs::copy(backup, folder.join("backup.podtable"))).unwrap();
        let left_out = ["ballast", "boot-id", "LOG*", "OPTIONS-*"].map(|name| format!("--exclude={name}"));
        let (archive, data) = (folder.join("data.tar.gz"), dev.data());
        let rest = ["-czf", text(&archive), "-C", text(&data), "voter-0", "sidecar-0"];
        run("tar", &left_out.iter().map(String::as_str).chain(rest).collect::<Vec<_>>());
    }
    for (member, own) in members.iter().zip(["--peer-port=0", "--voters=127.0.0.1:1"]) {
        let file = member.data_dir.join("member.json");
        let newer = std::fs::read_to_string(&file).unwrap().replace(r#""format":1"#, r#""format":2"#);
        std::fs::write(&file, &newer).unwrap();
        let mut command = podtable();
        command.args(["member", &member.role, own, "--data", text(&member.data_dir), "--credentials"]);
        let refusal = outcome(command.arg(dev.data().join("credentials").join(&member.role))).unwrap_err();
        assert!(refusal.contains("has format 2, and this release reads up to 1"), "{refusal}");
        assert!(std::fs::read_to_string(&file).unwrap() == newer && member.data_dir.join("state").exists());
    }
}
