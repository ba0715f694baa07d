//! One watcher, or one table, must not cost the others.

use std::io::Read;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use podtable_e2e::{Dev, Events, LEDGER, Sidecar, cpu_time, table_manifest, text};
use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::json;

use crate::SetOnDrop;

fn start() -> Dev {
    Dev::start(&["busy", "quiet"].map(|name| table_manifest(name, LEDGER)).concat(), 1, 1)
}

fn watch(sidecar: &Sidecar, table: &str) -> RequestBuilder {
    sidecar.request(Method::GET, &format!("/v1/tables/{table}/watch")).timeout(Duration::from_secs(300))
}

#[test]
fn a_slow_watcher_of_large_transactions_holds_up_no_other_and_is_not_cut_off() {
    const TRANSACTIONS: u64 = 2;
    const BYTES: usize = 12_000_000;
    let dev = start();
    let sidecar = &dev.sidecars[0];
    // Each event has the old rows and the new.
    let replace_all =
        |seed| sidecar.put_all("busy", (0..12).map(|id| json!({"id": id, "text": text(seed + id, BYTES / 12)}))).ok();
    replace_all(100);
    let mut slow = watch(sidecar, "busy").send().unwrap();
    let mut quiet = Events::open(watch(sidecar, "quiet"));
    let read = AtomicUsize::new(0);
    let may_hurry = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let hurry = SetOnDrop(&may_hurry);
        scope.spawn(|| {
            let mut part = vec![0; 16 << 10];
            let mut events = 0;
            while read.load(Ordering::SeqCst) < TRANSACTIONS as usize * 2 * BYTES {
                let length = slow.read(&mut part).unwrap();
                assert!(length > 0, "it was cut off after {events} events");
                events += part[..length].windows(2).filter(|pair| pair == b"\n\n").count();
                read.fetch_add(length, Ordering::SeqCst);
                if !may_hurry.load(Ordering::SeqCst) {
                    std::thread::sleep(Duration::from_millis(100));
                }
            }
        });
        for first in (0..TRANSACTIONS).map(|at| at * 12) {
            replace_all(first);
            sidecar.put(&format!("/v1/tables/quiet/rows/{first}"), json!({"text": text(first, 20_000)})).ok();
            assert_eq!(quiet.next().unwrap().data["changes"][0]["key"], first);
        }
        assert!(read.load(Ordering::SeqCst) < BYTES / 2, "the quiet table's events waited for the slow watcher");
        drop(hurry);
    });
}

#[test]
fn watches_of_a_quiet_table_cost_the_writes_to_another_nothing() {
    let dev = start();
    let sidecar = &dev.sidecars[0];
    let pid = dev.member("sidecar-0").pid;
    let cost_of_writes = || {
        let before = cpu_time(pid);
        for first in (0..10_000).step_by(20) {
            sidecar.put_all("busy", (first..first + 20).map(|id| json!({"id": id, "text": ""}))).ok();
        }
        cpu_time(pid) - before
    };
    let alone = cost_of_writes();
    let _watches: Vec<Events> = (0..500).map(|_| Events::open(watch(sidecar, "quiet"))).collect();
    let beside_watches = cost_of_writes();
    println!("the sidecar took {alone:?} of CPU alone, and {beside_watches:?} beside 500 watches");
    assert!(beside_watches < 3 * alone, "{beside_watches:?} against {alone:?}");
}
