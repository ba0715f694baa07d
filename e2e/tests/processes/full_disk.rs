//! Volumes that really fill up: small file systems in memory.

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use podtable_e2e::{
    Dev, DevMember, Events, LEDGER, Sidecar, cpu_time, isolated, manifest, run, table_manifest, text, until, until_true,
};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{ledger, writers};

const ROWS: &str = "/v1/tables/ledger/rows";

fn mount(dev: &Dev, member: &str, size: &str) {
    let folder = dev.data().join(member);
    std::fs::create_dir_all(&folder).unwrap();
    run("mount", &["-t", "tmpfs", "-o", &format!("size={size}"), "tmpfs", folder.to_str().unwrap()]);
}

/// Returns the file that has taken all the room.
fn fill_up(member: &DevMember) -> PathBuf {
    let path = member.data_dir.join("filler");
    let mut filler = std::fs::File::create(&path).unwrap();
    while filler.write_all(&[0; 4_096]).is_ok() {}
    path
}

fn start(size: &str) -> Dev {
    let mut dev = Dev::prepare(
        &(ledger() + &manifest("ReplicatedQueue", "jobs", "")),
        1,
        &[
            ("PODTABLE_DISK_RESERVE", 24 << 20),
            ("PODTABLE_MEMORY_LIMIT", 64 << 20),
            ("PODTABLE_HISTORY_BYTES", 1 << 20),
        ],
    );
    (0..3).for_each(|voter| mount(&dev, &format!("voter-{voter}"), size));
    dev.run(3);
    dev
}

fn await_refusal(sidecar: &Sidecar, mut write: impl FnMut() -> podtable_e2e::Reply) {
    until("a write to be refused", || Some(write()).filter(|reply| reply.status == 507).ok_or("it was not"))
        .problem(507, "disk_full");
    until("a read", || sidecar.get(&format!("{ROWS}/-1?consistency=linearizable")).success());
    until("a delete", || sidecar.delete(&format!("{ROWS}/-1")).success());
}

/// As the console would be told.
fn await_full_members(sidecar: &Sidecar, expected: &[DevMember]) {
    until("the topology to say whose volumes are full", || {
        let members = sidecar.get("/v1/topology").success()?["members"].take();
        let is_right = |member: &serde_json::Value| {
            member["figures"]["isVolumeFull"] == expected.iter().any(|full| member["name"] == full.name)
        };
        if members.as_array().unwrap().iter().all(is_right) { Ok(()) } else { Err(members.to_string()) }
    })
}

#[test]
fn a_store_that_outgrows_its_volumes_refuses_writes_until_they_have_grown() {
    isolated(|_| {
        let dev = start("40m");
        let mut id = 0;
        let sidecar = &dev.sidecars[0];
        let pids = dev.voters().iter().map(|voter| voter.pid).collect::<Vec<_>>();
        await_refusal(sidecar, || {
            id += 1;
            sidecar.post(ROWS, json!({"id": -id, "text": text(id as u64, 400_000)}))
        });
        dev.voters()
            .iter()
            .for_each(|voter| run("mount", &["-o", "remount,size=200m", voter.data_dir.to_str().unwrap()]));
        until("writes to be taken again", || sidecar.post(ROWS, json!({"id": 0, "text": ""})).success());
        assert_eq!(sidecar.get("/v1/tables/ledger").ok()["rows"], id - 1);
        assert!(dev.voters().iter().map(|voter| voter.pid).eq(pids));
    });
}

#[test]
fn volumes_that_something_else_fills_to_the_last_byte_lose_nothing_and_heal() {
    isolated(|_| {
        let dev = start("80m");
        let sidecar = &dev.sidecars[0];
        until_true("the ballast", || dev.voters().iter().all(|voter| voter.data_dir.join("ballast").exists()));
        for voters in [dev.leader().1[..1].to_vec(), dev.voters()] {
            sidecar.post(ROWS, json!({"id": -1, "text": ""})).ok();
            let writers = writers(&dev, 2_000);
            writers.await_more(10);
            let fillers: Vec<_> = voters.iter().map(fill_up).collect();
            await_refusal(sidecar, || sidecar.post(ROWS, json!({"id": -1, "text": ""})));
            await_full_members(sidecar, &voters);
            fillers.iter().for_each(|filler| std::fs::remove_file(filler).unwrap());
            assert!(writers.check("a full disk", &dev.sidecars) > 0);
            drop(writers);
            dev.converge();
            until("the table to be cleared", || sidecar.post("/v1/tables/ledger/clear", "").success());
            until_true("the ballast", || dev.voters().iter().all(|voter| voter.data_dir.join("ballast").exists()));
            until("writes to be taken again", || sidecar.post(ROWS, json!({"id": -1, "text": ""})).success());
        }
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Emptying {
    Clear,
    Deletes,
    Expiry,
    Queue,
}

/// Rows or messages of 10 kB, so many to a request.
const AT_ONCE: u64 = 20;

/// Writes until it is refused `tries` times in a row, and returns how many rows or messages went in. Rows that are to
/// expire all do so at `expiry`, and if the volumes are not full by then, it gives up.
fn fill(sidecar: &Sidecar, emptying: Emptying, expiry: Instant, tries: u32) -> Option<u64> {
    let mut count = 0;
    let mut refusals = 0;
    let texts: Vec<String> = (0..AT_ONCE).map(|seed| text(seed, 10_000)).collect();
    while refusals < tries {
        let texts = (count..).zip(&texts);
        let reply = if emptying == Emptying::Queue {
            let messages: Vec<Value> = texts.map(|(_, text)| json!({"body": text})).collect();
            sidecar.post("/v1/queues/jobs/messages", json!({"messages": messages}))
        } else {
            let ttl = if emptying == Emptying::Expiry {
                Some(format!("{}s", expiry.checked_duration_since(Instant::now())?.as_secs() + 1))
            } else {
                None
            };
            let put = |(id, text)| json!({"op": "put", "table": "ledger", "row": {"id": id, "text": text}, "ttl": ttl});
            sidecar.post("/v1/txn", json!({"ops": texts.map(put).collect::<Value>()}))
        };
        if reply.status == 200 {
            count += AT_ONCE;
            refusals = 0;
        } else {
            reply.problem(507, "disk_full");
            refusals += 1;
            std::thread::sleep(Duration::from_millis(100));
        }
    }
    Some(count)
}

fn empty(sidecar: &Sidecar, emptying: Emptying, count: u64, expiry: Instant) {
    match emptying {
        Emptying::Clear => drop(sidecar.post("/v1/tables/ledger/clear", "").ok()),
        Emptying::Deletes => (0..count).step_by(AT_ONCE as usize).for_each(|first| {
            let deletes = (first..first + AT_ONCE).map(|id| json!({"op": "delete", "table": "ledger", "key": id}));
            sidecar.post("/v1/txn", json!({"ops": deletes.collect::<Value>()})).ok();
        }),
        Emptying::Expiry => std::thread::sleep(expiry.saturating_duration_since(Instant::now())),
        Emptying::Queue => (0..count / AT_ONCE).for_each(|_| {
            let taken = sidecar.post("/v1/queues/jobs/take", json!({"max": AT_ONCE})).ok();
            let receipts = taken["messages"].as_array().unwrap().iter().map(|message| message["receipt"].clone());
            sidecar.post("/v1/queues/jobs/ack", json!({"receipts": receipts.collect::<Value>()})).ok();
        }),
    }
    until_true("the rows to be gone", || sidecar.get("/v1/tables/ledger?consistency=linearizable").ok()["rows"] == 0);
    assert_eq!(sidecar.get("/v1/queues/jobs").ok()["waiting"], 0);
}

/// At the default settings, on a volume that is large enough for compactions to matter.
#[test]
fn a_voter_that_fills_its_own_volume_takes_every_delete_and_never_crashes() {
    isolated(|_| {
        let mut dev = Dev::prepare(&(ledger() + &manifest("ReplicatedQueue", "jobs", "")), 1, &[]);
        mount(&dev, "voter-0", "400m");
        dev.run(1);
        let sidecar = &dev.sidecars[0];
        let pids = dev.pids();
        // The first refusals are not the end: the writer goes on, and takes whatever room the voter frees later.
        let count = fill(sidecar, Emptying::Deletes, Instant::now(), 200).unwrap();
        sidecar.get(&format!("{ROWS}/0?consistency=linearizable")).ok();
        empty(sidecar, Emptying::Deletes, count, Instant::now());
        assert_eq!(dev.pids(), pids);
        assert!(count >= 20_000, "only {count} rows went in");
    });
}

#[test]
fn volumes_are_filled_and_emptied_ten_times_and_no_member_crashes() {
    use Emptying::*;
    isolated(|_| {
        let tables = ledger() + &manifest("ReplicatedQueue", "jobs", "");
        let mut dev = Dev::prepare(&tables, 1, &[("PODTABLE_DISK_RESERVE", 16 << 20)]);
        (0..3).for_each(|voter| mount(&dev, &format!("voter-{voter}"), "56m"));
        dev.run(3);
        let sidecar = &dev.sidecars[0];
        let pids = dev.pids();
        let mut counts = Vec::new();
        let mut last_fill = Duration::ZERO;
        for emptying in [Clear, Deletes, Expiry, Queue].into_iter().cycle().take(10) {
            let (count, expiry) = loop {
                let began = Instant::now();
                let expiry = Instant::now() + 2 * last_fill;
                let count = fill(sidecar, emptying, expiry, 10);
                last_fill = began.elapsed();
                if let Some(count) = count {
                    break (count, expiry);
                }
            };
            // A voter that has been held up applies many deletes at once.
            let held_up = dev.leader().1.remove(0);
            if emptying == Expiry {
                held_up.signal(Signal::STOP);
            }
            empty(sidecar, emptying, count, expiry);
            held_up.signal(Signal::CONT);
            until("the space to come back", || {
                let most = dev.voters().iter().map(DevMember::stored_mib).max().unwrap();
                if most < 16 { Ok(()) } else { Err(format!("{most} MiB after {emptying:?}")) }
            });
            counts.push(count);
            println!("{count} went in before {emptying:?}");
            assert_eq!(dev.pids(), pids);
        }
        assert!(counts.iter().all(|count| *count >= 2_000), "{counts:?}");
        dev.converge();
    });
}

/// `full` holds no copy of the queue and the topic.
fn check_that_messages_reach(full: &Sidecar, other: &Sidecar, voter: &DevMember) {
    let mut news = Events::open(full.request(Method::GET, "/v1/topics/news/messages?follow=true"));
    for body in 0..2 {
        other.post("/v1/topics/news/messages", json!({"body": body})).ok();
        assert_eq!(news.next().unwrap().data["body"], body);
    }

    let log_bytes = || voter.newest_log_file().metadata().unwrap().len();
    let before = log_bytes();
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| full.post("/v1/queues/jobs/take", json!({"wait": "20s"})).ok());
        assert_eq!(full.post("/v1/queues/jobs/take", json!({"wait": "2s"})).ok()["messages"], json!([]));
        assert!(log_bytes().saturating_sub(before) < 4_096, "takes that wait keep asking the leader");
        other.post("/v1/queues/jobs/messages", json!({"body": "work"})).ok();
        assert_eq!(waiting.join().unwrap()["messages"][0]["body"], "work");
    });
}

#[test]
fn a_sidecar_whose_own_volume_is_full_goes_on_serving() {
    isolated(|_| {
        let on_disk = [("ReplicatedQueue", "jobs"), ("ReplicatedTopic", "news")];
        let on_disk = on_disk.map(|(kind, name)| manifest(kind, name, "storage: Disk")).concat();
        let mut dev = Dev::prepare(&(ledger() + &on_disk), 2, &[]);
        mount(&dev, "sidecar-0", "200m");
        dev.run(1);
        let full = &dev.sidecars[0];
        let other = &dev.sidecars[1];
        let write_and_read = |id: u64| {
            let row = json!({"id": id, "text": text(id, 100_000)});
            let revision = other.post(ROWS, &row).ok()["revision"].take();
            assert_eq!(until("the row", || full.get(&format!("{ROWS}/{id}?after={revision}")).success())["row"], row);
        };
        write_and_read(0);
        let pids = dev.pids();
        let filler = fill_up(&dev.member("sidecar-0"));
        let mut ids = 1..;
        until_true("the sidecar to run out of room", || {
            ids.by_ref().take(20).for_each(write_and_read);
            full.get("/v1/status").ok()["volumeFull"] == true
        });
        await_full_members(other, &[dev.member("sidecar-0")]);
        ids.by_ref().take(10).for_each(write_and_read);
        check_that_messages_reach(full, other, &dev.member("voter-0"));
        assert_eq!(dev.pids(), pids);
        dev.restart(&dev.member("sidecar-0"), Signal::KILL);
        ids.by_ref().take(10).for_each(write_and_read);

        std::fs::remove_file(filler).unwrap();
        until_true("the copy to be back on disk", || full.get("/v1/status").body["volumeFull"] == false);
        dev.converge();
        assert_eq!(full.all_rows("ledger").unwrap().len() as u64, ids.start);
    });
}

#[test]
fn deleted_rows_stop_costing_the_scans_that_begin_among_them() {
    let on_disk = format!("{LEDGER}, replication: {{copies: [{{storage: Disk}}]}}");
    let dev = Dev::start(&table_manifest("ledger", &on_disk), 1, 1);
    let sidecar = &dev.sidecars[0];
    let batches = |count: u64| (0..count).map(|batch| batch * 10_000..(batch + 1) * 10_000);
    batches(10).for_each(|ids| drop(sidecar.put_all("ledger", ids.map(|id| json!({"id": id, "text": ""}))).ok()));
    for ids in batches(9) {
        let deletes = ids.map(|id| json!({"op": "delete", "table": "ledger", "key": id}));
        sidecar.post("/v1/txn", json!({"ops": deletes.collect::<Value>()})).ok();
    }
    for (member, consistent) in [("sidecar-0", false), ("voter-0", true)] {
        let cost = |query: Value| {
            let before = cpu_time(dev.member(member).pid);
            for _ in 0..200 {
                match consistent {
                    true => sidecar
                        .post("/v1/txn", json!({"ops": [{"op": "query", "table": "ledger", "query": query}]}))
                        .ok(),
                    false => sidecar.post("/v1/tables/ledger/query", &query).ok(),
                };
            }
            cpu_time(dev.member(member).pid) - before
        };
        until("the first row to cost what any other does", || {
            let first = cost(json!({"limit": 1}));
            let other = cost(json!({"limit": 1, "from": 95_000}));
            if first <= 2 * other { Ok(()) } else { Err(format!("{first:?} against {other:?} on {member}")) }
        });
    }
}
