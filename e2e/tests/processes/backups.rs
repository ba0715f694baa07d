use std::path::Path;
use std::process::Command;

use podtable_e2e::{
    Dev, REPOSITORY, Running, Sidecar, free_ports, outcome, people, podtable, store_manifest, text, until,
};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{ledger, sample_store, writers};

fn command(dev: &Dev, arguments: &str) -> Command {
    let mut command = podtable();
    command.args(arguments.split(' ')).args(["-o", "json", "--url", &dev.sidecars[0].url]);
    command
}

fn report(dev: &Dev, arguments: &str) -> Value {
    serde_json::from_str(&outcome(&mut command(dev, arguments)).unwrap()).unwrap()
}

fn file_in(dev: &Dev) -> String {
    dev.folder.path().join("shop.backup").display().to_string()
}

#[test]
fn one_file_brings_definitions_and_rows_into_a_new_store() {
    let old = sample_store::start(1);
    let file = file_in(&old);
    let digests = old.sidecars[0].digests().unwrap();
    let written = report(&old, &format!("backup {file}"));
    for manifests in [store_manifest(""), sample_store::manifests(people::SECOND)] {
        let new = Dev::start(&manifests, 3, 1);
        assert_eq!(report(&new, &format!("restore {file}")), written);
        assert_eq!(new.sidecars[0].digests().unwrap(), digests);
        assert!(new.sidecars[0].get("/v1/status").ok()["revision"].as_u64() > written["revision"].as_u64());
        let refusal = outcome(&mut command(&new, &format!("restore {file}"))).unwrap_err();
        assert!(refusal.contains("is not empty, so nothing was changed"), "{refusal}");
        sample_store::check(&new.sidecars[0]);
        new.converge();
    }
}

#[test]
fn a_backup_under_writes_is_of_one_revision_and_its_restore_outlasts_a_leader() {
    let old = Dev::start(&ledger(), 1, 1);
    let sidecar = &old.sidecars[0];
    let file = file_in(&old);
    let row = |id: i64, round: u64| json!({"id": id, "text": format!("{round} {}", text(round, 500))});
    sidecar.put_all("ledger", (-8_000..0).map(|id| row(id, 0))).ok();
    let writers = writers(&old, 10);
    writers.await_more(20);
    let acknowledged = writers.acknowledged();
    let mut backup = Running::quietly(&mut command(&old, &format!("backup {file}")));
    // These two are always equal, and many pieces apart.
    for round in 1.. {
        sidecar.put_all("ledger", [row(-8_000, round), row(-1, round)]).ok();
        if let Some(status) = backup.0.try_wait().unwrap() {
            assert!(status.success());
            break;
        }
    }
    drop(writers);

    let new = Dev::start(&store_manifest(""), 3, 1);
    let restore = || Running::quietly(&mut command(&new, &format!("restore {file}")));
    let is_restoring = || {
        Some(())
            .filter(|()| new.sidecars[0].get("/v1/tables/ledger/rows/-1").text.contains("being restored"))
            .ok_or("not yet")
    };
    let abandoned = restore();
    let leader = new.leader().0;
    until("the restore to begin", is_restoring);
    drop(abandoned);
    new.sidecars[0].post("/v1/tables/ledger/rows", row(1, 1)).problem(503, "unavailable");
    let mut again = restore();
    new.restart(&leader, Signal::KILL);
    assert!(again.0.wait().unwrap().success());
    let rows = new.sidecars[0].all_rows("ledger").unwrap();
    assert!(rows.len() >= 8_000 + acknowledged && rows[0]["text"] == rows[7_999]["text"]);
    new.converge();
}

#[test]
fn a_damaged_backup_is_refused_before_anything_is_changed() {
    let old = sample_store::start(1);
    let new = Dev::start(&store_manifest(""), 1, 1);
    let file = file_in(&old);
    report(&old, &format!("backup {file}"));
    let whole = std::fs::read(&file).unwrap();
    let changed = |from: &[u8], to: &[u8]| {
        let at = whole.windows(from.len()).position(|bytes| bytes == from).unwrap();
        [&whole[..at], to, &whole[at + from.len()..]].concat()
    };
    for (bytes, cause) in [
        (changed(b"First1", b"Virst1"), "its checksum does not match"),
        (whole[..whole.len() - 1].to_vec(), "it ends too early"),
        ([&whole[..], b"\n"].concat(), "it goes on after its end"),
        (changed(b"backup 1\n", b"backup 2\n"), "has format 2, and this release reads up to 1"),
        (crate::USERS.into(), "this is not a backup of podtable"),
        (Vec::new(), "it ends too early"),
    ] {
        std::fs::write(&file, bytes).unwrap();
        let refusal = outcome(&mut command(&new, &format!("restore {file}"))).unwrap_err();
        assert!(refusal.contains(cause) && refusal.contains("nothing was changed"), "{refusal}");
    }
    assert_eq!(new.sidecars[0].get("/v1/tables?consistency=linearizable").ok()["tables"], json!([]));
    assert!(outcome(&mut command(&new, &format!("backup {file}"))).unwrap_err().contains("no table to back up"));
}

#[test]
fn a_folder_keeps_the_newest_backups_and_other_peoples_files() {
    let dev = Dev::start(&ledger(), 1, 1);
    let folder = dev.folder.path().join("backups");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("0.podtable"), "not ours").unwrap();
    let foreign = report(&Dev::start(&ledger(), 1, 1), &format!("backup {}", folder.display()))["file"].take();
    let written = [(); 3].map(|()| report(&dev, &format!("backup {} --keep 2", folder.display()))["file"].take());
    let mut left: Vec<_> =
        folder.read_dir().unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    left.sort();
    assert_eq!(json!(left), json!(["0.podtable", foreign, written[1], written[2]]));
    assert_eq!(report(&dev, &format!("restore --check {}/../backups", folder.display()))["file"], written[2]);
}

#[test]
fn backups_go_to_and_come_from_s3() {
    let old = Dev::start(&ledger(), 1, 1);
    let port = free_ports(1);
    let mut server = Command::new(Path::new(REPOSITORY).join("scripts/python"));
    outcome(Command::new(server.get_program()).arg("--version")).unwrap();
    let _server = Running::quietly(server.args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &port.to_string()]));
    let s3 = Sidecar::new(format!("http://127.0.0.1:{port}"));
    until("the bucket", || s3.put("/vault", "").success());
    let with_s3 = |dev: &Dev, arguments: &str| {
        let credentials = [("AWS_ACCESS_KEY_ID", "test"), ("AWS_SECRET_ACCESS_KEY", "test")];
        outcome(command(dev, arguments).env_clear().envs(credentials).env("AWS_ENDPOINT_URL", &s3.url))
    };
    with_s3(&old, "backup s3://vault/shop/ --keep 1").unwrap();
    // More than one part of an upload.
    for id in 0..10 {
        old.sidecars[0].post("/v1/tables/ledger/rows", json!({"id": id, "text": "x".repeat(1_900_000)})).ok();
    }
    let written = with_s3(&old, "backup s3://vault/shop/ --keep 1").unwrap();
    assert_eq!(s3.get("/vault?list-type=2").text.matches("<Key>shop/").count(), 1);

    let new = Dev::start(&store_manifest(""), 1, 1);
    assert!(with_s3(&new, "restore s3://vault/other/").unwrap_err().contains("there is no backup in that folder"));
    assert_eq!(with_s3(&new, "restore s3://vault/shop/").unwrap(), written);
    assert_eq!(new.sidecars[0].digests(), old.sidecars[0].digests());
}
