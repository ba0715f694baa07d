//! Volumes that really fill up: small file systems in memory.

use std::io::Write;

use podtable_e2e::{Dev, Sidecar, isolated, run, text, until, until_true};
use serde_json::json;

use crate::{ledger, writers};

const ROWS: &str = "/v1/tables/ledger/rows";

fn start(size: &str) -> Dev {
    let mut dev = Dev::prepare(
        &ledger(),
        1,
        &[
            ("PODTABLE_DISK_RESERVE", 24 << 20),
            ("PODTABLE_MEMORY_LIMIT", 64 << 20),
            ("PODTABLE_HISTORY_BYTES", 1 << 20),
        ],
    );
    for folder in (0..3).map(|voter| dev.data().join(format!("voter-{voter}"))) {
        std::fs::create_dir_all(&folder).unwrap();
        run("mount", &["-t", "tmpfs", "-o", &format!("size={size}"), "tmpfs", folder.to_str().unwrap()]);
    }
    dev.run(3);
    dev
}

fn await_refusal(sidecar: &Sidecar, mut write: impl FnMut() -> podtable_e2e::Reply) {
    until("a write to be refused", || Some(write()).filter(|reply| reply.status == 507).ok_or("it was not"))
        .problem(507, "disk_full");
    until("a read", || sidecar.get(&format!("{ROWS}/-1?consistency=linearizable")).success());
    until("a delete", || sidecar.delete(&format!("{ROWS}/-1")).success());
}

#[test]
fn a_store_that_outgrows_its_volumes_refuses_writes_until_they_have_grown() {
    isolated(|_| {
        let (dev, mut id) = (start("40m"), 0);
        let (sidecar, pids) = (&dev.sidecars[0], dev.voters().iter().map(|voter| voter.pid).collect::<Vec<_>>());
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
            let fillers: Vec<_> = voters.iter().map(|voter| voter.data_dir.join("filler")).collect();
            for mut filler in fillers.iter().map(|path| std::fs::File::create(path).unwrap()) {
                while filler.write_all(&[0; 4_096]).is_ok() {}
            }
            await_refusal(sidecar, || sidecar.post(ROWS, json!({"id": -1, "text": ""})));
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
