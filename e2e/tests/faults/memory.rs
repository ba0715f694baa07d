//! A sidecar under a memory limit that the kernel enforces, with every heavy load at once.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, LEDGER, Reply, Sidecar, peak_resident_bytes, table_manifest, text, until_true};
use reqwest::Method;
use serde_json::json;

const LIMIT: u64 = 256 << 20;
const ALL_AT_ONCE: Duration = Duration::from_secs(40);
const LARGE_ROW_BYTES: usize = 1_000_000;
const TRANSACTION_ROWS: u64 = 14;
/// A row that is written once, just before a transaction that replaces large rows.
const BOOKMARK: u64 = 999;

struct Cgroup {
    folder: PathBuf,
    is_unified: bool,
}

impl Cgroup {
    fn new() -> Cgroup {
        let is_unified = Path::new("/sys/fs/cgroup/cgroup.controllers").exists();
        let root = if is_unified { "/sys/fs/cgroup" } else { "/sys/fs/cgroup/memory" };
        let folder = Path::new(root).join(format!("podtable-test-{}", std::process::id()));
        fs::create_dir(&folder).unwrap();
        let (limit, swap) =
            if is_unified { ("memory.max", "memory.swap.max") } else { ("memory.limit_in_bytes", "memory.swappiness") };
        fs::write(folder.join(limit), LIMIT.to_string()).unwrap();
        // A kernel without swap may lack the file.
        fs::write(folder.join(swap), "0").ok();
        Cgroup { folder, is_unified }
    }

    fn admit(&self, pid: i32) {
        fs::write(self.folder.join("cgroup.procs"), pid.to_string()).unwrap();
    }

    fn kills(&self) -> u64 {
        let events = if self.is_unified { "memory.events" } else { "memory.oom_control" };
        let events = fs::read_to_string(self.folder.join(events)).unwrap();
        events.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok()).unwrap()
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        until_true("the cgroup to be empty", || fs::remove_dir(&self.folder).is_ok());
    }
}

/// So many callers make that request again and again: for [`ALL_AT_ONCE`], and until they have been served so many times in all.
struct Load {
    name: &'static str,
    callers: u64,
    wanted: u64,
    request: fn(&Sidecar, u64) -> u16,
    served: AtomicU64,
}

fn rows(first: u64, count: u64, bytes: usize) -> impl Iterator<Item = serde_json::Value> {
    let text = text(first, bytes);
    (first..first + count).map(move |id| json!({"id": id, "text": text}))
}

fn page(sidecar: &Sidecar, caller: u64) -> u16 {
    let query = json!({"limit": 10_000, "from": caller * 10_000});
    let answer = sidecar.request(Method::POST, "/v1/tables/resident/query").json(&query).send();
    answer.and_then(|answer| Ok((answer.status().as_u16(), answer.bytes()?))).map_or(0, |(status, _)| status)
}

fn transaction(sidecar: &Sidecar, caller: u64) -> u16 {
    sidecar.put_all("large", rows(1_000 + caller * TRANSACTION_ROWS, TRANSACTION_ROWS, LARGE_ROW_BYTES)).status
}

fn large_row(sidecar: &Sidecar, caller: u64) -> u16 {
    sidecar.post("/v1/tables/large/rows", rows(caller, 1, LARGE_ROW_BYTES).next().unwrap()).status
}

fn point_read(sidecar: &Sidecar, caller: u64) -> u16 {
    std::thread::sleep(Duration::from_millis(50));
    Reply::from(sidecar.request(Method::GET, &format!("/v1/tables/large/rows/{caller}"))).status
}

fn watch(sidecar: &Sidecar, _: u64) -> u16 {
    let request = sidecar.request(Method::GET, "/v1/tables/large/watch").timeout(Duration::from_secs(10));
    let Ok(mut events) = request.send() else { return 0 };
    std::io::copy(&mut events, &mut std::io::sink()).ok();
    events.status().as_u16()
}

/// It counts as served only if the old and new rows of the transaction after the bookmark have arrived.
fn resumed_watch(sidecar: &Sidecar, _: u64) -> u16 {
    const EVENT_BYTES: u64 = 2 * TRANSACTION_ROWS * LARGE_ROW_BYTES as u64;
    let bookmark = Reply::from(sidecar.request(Method::GET, &format!("/v1/tables/large/rows/{BOOKMARK}")));
    let Some(after) = bookmark.body["revision"].as_u64() else { return 0 };
    let request = sidecar.request(Method::GET, &format!("/v1/tables/large/watch?after={after}"));
    let Ok(events) = request.send() else { return 0 };
    let read = std::io::copy(&mut events.take(EVENT_BYTES), &mut std::io::sink());
    if read.is_ok_and(|bytes| bytes == EVENT_BYTES) { 200 } else { 0 }
}

#[test]
#[ignore = "needs root: make faults"]
fn a_sidecar_in_a_cgroup_of_256_mib_survives_every_heavy_load_at_once() {
    let cgroup = Cgroup::new();
    let stored =
        |name, storage| table_manifest(name, &format!("{LEDGER}, replication: {{copies: [{{storage: {storage}}}]}}"));
    let tables = stored("resident", "Memory") + &stored("large", "Disk");
    let dev = Dev::start_with(&tables, 1, 1, &[("PODTABLE_MEMORY_LIMIT", LIMIT), ("PODTABLE_HISTORY_BYTES", 1 << 30)]);
    let sidecar = &dev.sidecars[0];
    let member = dev.member("sidecar-0");
    cgroup.admit(member.pid);
    (0..16).for_each(|batch| drop(sidecar.put_all("resident", rows(batch * 10_000, 10_000, 420)).ok()));
    sidecar.put_all("large", rows(0, 4, LARGE_ROW_BYTES)).ok();
    assert_eq!(transaction(sidecar, 0), 200);
    sidecar.put_all("large", rows(BOOKMARK, 1, 1)).ok();
    assert_eq!(transaction(sidecar, 0), 200);
    assert!(sidecar.get("/v1/tables/resident").ok()["bytes"].as_u64() > Some(70_000_000));
    let copy = sidecar.settled_copy("resident");
    assert!(copy["storage"] == "Memory" && copy["outgrewMemory"] == false, "{copy}");

    let load = |name, callers, wanted, request| Load { name, callers, wanted, request, served: 0.into() };
    let loads = [
        load("pages", 16, 100, page as fn(&Sidecar, u64) -> u16),
        load("transactions", 3, 3, transaction),
        load("large rows", 40, 80, large_row),
        load("point reads", 4, 100, point_read),
        load("watches", 4, 4, watch),
        load("resumed watches", 2, 2, resumed_watch),
    ];
    let began = Instant::now();
    let goes_on =
        |load: &Load| member.is_running() && (began.elapsed() < ALL_AT_ONCE || load.served.load(SeqCst) < load.wanted);
    let most = std::thread::scope(|scope| {
        for (load, caller) in loads.iter().flat_map(|load| (0..load.callers).map(move |caller| (load, caller))) {
            scope.spawn(move || {
                while goes_on(load) {
                    match (load.request)(sidecar, caller) {
                        200 => drop(load.served.fetch_add(1, SeqCst)),
                        _ => std::thread::sleep(Duration::from_millis(100)),
                    }
                }
            });
        }
        peak_resident_bytes(member.pid, Duration::from_millis(10), || loads.iter().any(goes_on)) >> 20
    });
    let served = loads.each_ref().map(|load| format!("{} {}", load.served.load(SeqCst), load.name));
    println!("at most {most} MiB, through {}", served.join(", "));
    assert_eq!((cgroup.kills(), member.is_running()), (0, true));
    dev.converge();
}
