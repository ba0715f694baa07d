//! Wrong copies, and a majority that is gone for good.

use std::path::Path;

use podtable_e2e::split::available;
use podtable_e2e::{Dev, Events, LEDGER, isolated, manifest, store_manifest, table_manifest, until, until_true};
use podtable_environment::Environment;
use podtable_model::wire::{Batch, Op, Proposal, Write, command, op};
use podtable_store::feed::{follow, parts};
use podtable_store::{Budget, Placement, Store, machine};
use prost::Message;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::ledger;

fn filled(manifests: &str, voters: usize, sidecars: u16) -> (Dev, Vec<Value>) {
    fill(Dev::start(&(ledger() + manifests), voters, sidecars))
}

fn fill(dev: Dev) -> (Dev, Vec<Value>) {
    let rows: Vec<Value> =
        (0..2_000).map(|id| json!({"id": id, "text": format!("{:x}", rand::random::<u128>())})).collect();
    dev.sidecars[0].put_all("ledger", rows.clone()).ok();
    dev.converge();
    (dev, rows)
}

fn flip_bytes(member: &Path) {
    let files = std::fs::read_dir(member.join("state/0")).unwrap().map(|file| file.unwrap().path());
    let tables = files.filter(|path| path.extension().is_some_and(|ending| ending == "sst"));
    for file in tables.filter(|file| file.metadata().unwrap().len() > 10_000) {
        let mut bytes = std::fs::read(&file).unwrap();
        bytes[5_000] ^= 1;
        std::fs::write(file, bytes).unwrap();
    }
}

/// Changes a row in a way that RocksDB's checksums do not show, and with `covers_up`, that its digest does not either.
fn forge_row(member: &Path, placement: Placement, covers_up: bool) {
    let budget = Budget::new(64 << 20);
    let scratch = tempfile::tempdir().unwrap();
    let store = Store::open(&member.join("state"), placement, budget.clone(), Environment::system()).unwrap();
    let forge = Store::open(scratch.path(), Placement::Voter, budget, Environment::system()).unwrap();
    forge.copy(&store.view()).unwrap();
    let honest = store.view().table("ledger").unwrap().clone();
    let row = honest.table.schema.row(br#"{"id": 7, "text": "forged"}"#, None).unwrap();
    let put = Op {
        table: "ledger".into(),
        shape: honest.table.shape,
        key: row.key,
        action: Some(op::Action::Put(row.json)),
        ..Op::default()
    };
    let batch = Batch { commands: vec![command::Kind::Write(Write { ops: vec![put] }).into()], ..Batch::default() };
    forge
        .edit(|draft| machine::execute(draft, &Proposal { batch: batch.encode_to_vec().into(), ..Proposal::default() }))
        .unwrap();
    let mut part = parts::after(&forge.view(), forge.view().table("ledger").unwrap(), &[], usize::MAX).unwrap();
    part.stats = part.stats.filter(|_| covers_up).or(Some(honest.stats));
    store.edit(|draft| follow::load(draft, &part)).unwrap();
    store.durable_view().unwrap();
}

fn message(recovery: &Value) -> &str {
    recovery["status"]["conditions"][0]["message"].as_str().unwrap()
}

/// Waits for the one finished recovery that is about `member`.
fn await_rebuilt(dev: &Dev, member: &str) -> Value {
    until("the member to be rebuilt", || {
        let listed = dev.cli("recover -o json")?;
        let mut all = listed.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        all.find(|one| one["status"]["member"] == member && one["status"]["phase"] == "Complete").ok_or(listed.clone())
    })
}

#[test]
fn a_voter_whose_files_were_altered_is_found_and_rebuilt() {
    let (mut dev, rows) = filled("", 3, 1);
    let alterations = [
        ("voter-0", &flip_bytes as &dyn Fn(&Path), "checksum mismatch"),
        ("voter-1", &|folder| forge_row(folder, Placement::Voter, false), "do not add up to its digest"),
        ("voter-2", &|folder| forge_row(folder, Placement::Voter, true), "differs from the other voters'"),
    ];
    for (name, alter, finding) in alterations {
        dev.stop(Signal::TERM);
        alter(&dev.data().join(name));
        dev.run(3);
        let recovery = await_rebuilt(&dev, name);
        assert!(message(&recovery).contains(finding), "{recovery}");
        assert!(dev.data().join(name).join("set-aside").is_dir());
        dev.converge();
        assert!(dev.sidecars[0].all_rows("ledger").unwrap() == rows);
    }
}

#[test]
fn a_damaged_voter_never_leads_even_when_it_is_the_only_one() {
    let (dev, _) = filled("", 1, 1);
    let voter = dev.member("voter-0");
    dev.restart(&voter, Signal::TERM);
    dev.converge();
    flip_bytes(&voter.data_dir);
    dev.restart(&dev.member("voter-0"), Signal::KILL);
    dev.await_recovery("WrongCopy", "Detected");
    dev.sidecars[0].post("/v1/tables/ledger/rows", json!({"id": -1, "text": ""})).problem(503, "unavailable");
    assert!(!voter.data_dir.join("set-aside").exists());

    assert_eq!(dev.await_recovery("QuorumLoss", "AwaitingApproval")["status"]["source"], "sidecar-0");
    dev.cli("recover shop-epoch-1 --approve --yes").unwrap();
    dev.await_recovery("QuorumLoss", "Complete");
    dev.converge();
    assert_eq!(dev.sidecars[0].all_rows("ledger").unwrap().len(), 2_000);
}

#[test]
fn a_sidecar_with_a_wrong_copy_fetches_it_again() {
    let (mut dev, rows) = filled("", 1, 2);
    dev.stop(Signal::TERM);
    for (name, covers_up) in [("sidecar-0", false), ("sidecar-1", true)] {
        forge_row(&dev.data().join(name), Placement::Sidecar(Default::default()), covers_up);
    }
    dev.run(1);
    assert!(message(&await_rebuilt(&dev, "sidecar-0")).contains("do not add up"));
    assert!(message(&await_rebuilt(&dev, "sidecar-1")).contains("differs from the voters'"));
    dev.converge();
    assert!(dev.sidecars.iter().all(|sidecar| sidecar.all_rows("ledger").unwrap() == rows));
}

#[test]
fn a_damaged_sidecar_never_goes_back_to_what_a_lagging_voter_has() {
    isolated(|network| {
        let on_disk = table_manifest("ledger", &format!("{LEDGER}, replication: {{copies: [{{storage: Disk}}]}}"));
        let (dev, _) = fill(Dev::start(&on_disk, 3, 1));
        let sidecar = &dev.sidecars[0];
        let row = "/v1/tables/ledger/rows/1999";
        dev.restart(&dev.member("sidecar-0"), Signal::TERM);
        dev.converge();
        let (leader, followers) = dev.leader();
        let lagging = followers[0].name.as_str();
        let others = [leader.name.as_str(), followers[1].name.as_str()];
        flip_bytes(&dev.member("sidecar-0").data_dir);
        network.split(&dev, &[&[lagging], &others]);
        sidecar.put(row, json!({"text": "new"})).ok();
        // So that the sidecar turns to the one that lags at once, while that still takes itself to be in touch.
        others.iter().for_each(|name| dev.member(name).signal(Signal::KILL));
        network.split(&dev, &[&[lagging, "sidecar-0"], &others]);

        assert_ne!(sidecar.post("/v1/tables/ledger/query", json!({"fold": {}})).status, 200, "it met no damage");
        // Time enough to fetch the table from it.
        for _ in 0..10 {
            let read = sidecar.get(row);
            assert!(read.status == 503 || read.body["row"]["text"] == "new", "{read:?}");
            std::thread::sleep(std::time::Duration::from_millis(800));
        }
        network.heal();
        assert_eq!(until("the row", || sidecar.get(row).success())["row"]["text"], "new");
    });
}

#[test]
fn keys_and_queue_ids_of_lost_writes_are_never_given_again() {
    isolated(|network| {
        let tickets = table_manifest("tickets", "key: [id], autoIncrement: true, fields: [{name: id, type: integer}]");
        let dev = Dev::start(&(tickets + &manifest("ReplicatedQueue", "q", "")), 3, 2);
        let ids = |at: usize| {
            let add = |path: &str, body: Value| until("a write", || dev.sidecars[at].post(path, &body).success());
            [
                add("/v1/tables/tickets/rows", json!({}))["row"]["id"].take(),
                add("/v1/queues/q/messages", json!({"body": 0}))["id"].take(),
            ]
        };
        ids(0);
        dev.converge();
        let doomed = ["voter-1", "voter-2", "sidecar-1"];
        network.split(&dev, &[&["voter-0", "sidecar-0"], &doomed]);
        let lost = ids(1);
        doomed.iter().for_each(|name| dev.member(name).signal(Signal::STOP));
        doomed.iter().for_each(|name| drop(dev.wipe(&dev.member(name))));
        network.heal();
        dev.await_recovery("QuorumLoss", "AwaitingApproval");
        dev.cli("recover shop-epoch-1 --approve --yes").unwrap();
        dev.await_recovery("QuorumLoss", "Complete");
        for (new, lost) in ids(0).iter().zip(&lost) {
            assert!(new.as_i64().unwrap() > lost.as_i64().unwrap(), "{new} after {lost}");
        }
    });
}

#[test]
fn one_approval_recovers_a_lost_majority_and_old_disks_are_fenced() {
    let (dev, mut rows) = filled(&available("t", ""), 3, 1);
    let sidecar = &dev.sidecars[0];
    let voters = dev.voters();
    let watch = Events::open(
        sidecar.request(reqwest::Method::GET, "/v1/tables/ledger/watch").timeout(std::time::Duration::from_secs(120)),
    );
    let last = sidecar.get("/v1/status").ok()["revision"].as_u64().unwrap();
    voters[1..].iter().for_each(|voter| voter.signal(Signal::STOP));
    let disks: Vec<_> = voters[1..].iter().map(|voter| dev.wipe(voter)).collect();

    let recovery = dev.await_recovery("QuorumLoss", "AwaitingApproval");
    assert!(
        message(&recovery)
            .contains(&format!("on voter-0, at revision {last}. Writes that were acknowledged after it may be lost")),
        "{recovery}"
    );
    sidecar.put("/v1/tables/t/rows/1", "{}").tentative();
    assert!(dev.cli("recover shop-epoch-1 --approve").unwrap_err().contains("may be lost"));
    dev.cli("recover shop-epoch-1 --approve --yes").unwrap();
    dev.await_recovery("QuorumLoss", "Complete");
    assert_eq!(watch.last().unwrap().name, "resync");
    dev.converge();
    rows.push(json!({"id": 2_000, "text": "in the new epoch"}));
    assert!(sidecar.post("/v1/tables/ledger/rows", &rows[2_000]).ok()["revision"].as_u64() > Some(last));
    sidecar.get("/v1/tables/t/rows/1?consistency=linearizable").ok();

    // Two old disks are a majority of the old epoch. They come back one after the other.
    for (fenced, (voter, disk)) in voters[1..].iter().zip(&disks).enumerate() {
        dev.swap_disk(&dev.member(&voter.name), Some(disk));
        until_true("the disk to be fenced", || dev.log().matches("fenced and set aside").count() > fenced);
        until_true("its seat to vote again", || {
            dev.statuses().is_ok_and(|all| {
                all.iter().all(|own| {
                    own.epoch == 1
                        && all[0]
                            .membership
                            .iter()
                            .any(|known| known.voters.iter().all(|set| set.ids.contains(&own.id)))
                })
            })
        });
    }
    assert!(voters[1..].iter().all(|voter| voter.log().contains("this voter is fenced")));
    dev.converge();
    assert!(sidecar.all_rows("ledger").unwrap() == rows);
    assert_eq!(sidecar.get("/v1/status").ok()["epoch"], 1);
}

#[test]
fn with_no_voter_left_a_sidecars_copy_founds_the_store_automatically() {
    let store = store_manifest("recovery: {quorumLoss: Automatic, quorumLossAfter: 6s}");
    let (dev, rows) =
        filled(&[store, manifest("ReplicatedQueue", "q", ""), manifest("ReplicatedTopic", "t", "")].concat(), 3, 2);
    let add = |path: &str, body: u64| dev.sidecars[0].post(path, json!({"body": body})).ok()["id"].as_u64().unwrap();
    (0..3).for_each(|body| assert_eq!(add("/v1/queues/q/messages", body), add("/v1/topics/t/messages", body)));
    dev.converge();
    let voters = dev.voters();
    voters.iter().for_each(|voter| voter.signal(Signal::STOP));
    voters.iter().for_each(|voter| drop(dev.wipe(voter)));
    assert!(dev.await_recovery("QuorumLoss", "Complete")["status"]["source"].as_str().unwrap().starts_with("sidecar"));
    dev.wipe(&dev.member("sidecar-0"));
    dev.converge();
    assert!(dev.sidecars[0].all_rows("ledger").unwrap() == rows);
    add("/v1/queues/q/messages", 3);
    for body in 0..4 {
        assert_eq!(dev.sidecars[0].post("/v1/queues/q/take", "").ok()["messages"][0]["body"], body);
    }
    assert!(add("/v1/topics/t/messages", 3) > 1 << 32, "an id that a follower may have seen is given out again");
}
