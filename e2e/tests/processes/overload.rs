//! Callers that are slow, greedy or too many, beside one that behaves.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Events, LEDGER, Sidecar, peak_resident_bytes, resident_bytes, table_manifest, text, until};
use reqwest::Method;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde_json::json;

use crate::ledger;

const LIMIT_MIB: u64 = 256;

fn send(dev: &Dev, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(dev.sidecars[0].url.trim_start_matches("http://")).unwrap();
    stream
        .set_write_timeout(Some(Duration::from_secs(20)))
        .and(stream.set_read_timeout(Some(Duration::from_secs(20))))
        .unwrap();
    // It may be refused before all has been sent.
    stream.write_all(bytes).ok();
    stream
}

fn status(stream: &mut TcpStream) -> String {
    let mut line = [0; 12];
    stream.read_exact(&mut line).map_or_else(|_| "closed".into(), |()| String::from_utf8_lossy(&line[9..]).into_owned())
}

fn ends_before(stream: &mut TcpStream, bytes: u64) -> bool {
    match std::io::copy(&mut stream.take(bytes), &mut std::io::sink()) {
        Ok(read) => read < bytes,
        Err(error) => error.kind() == ErrorKind::ConnectionReset,
    }
}

fn others_go_on(dev: &Dev, during: &str) {
    let sidecar = Sidecar::new(dev.sidecars[0].url.clone());
    let began = Instant::now();
    sidecar.put("/v1/tables/ledger/rows/0", json!({"text": during})).ok();
    assert_eq!(sidecar.get("/v1/tables/ledger/rows/0").ok()["row"]["text"], during);
    let took = began.elapsed();
    let mib = dev.member("sidecar-0").resident_mib();
    println!("during {during}: a write and a read took {took:.0?}, in {mib} MiB");
    assert!(took < Duration::from_secs(10) && mib < LIMIT_MIB, "during {during}: {took:?}, {mib} MiB");
}

#[test]
fn slow_huge_and_many_requests_stay_under_the_memory_limit_and_keep_nobody_out() {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    let dev = Dev::start_with(&ledger(), 1, 1, &[("PODTABLE_MEMORY_LIMIT", LIMIT_MIB << 20)]);
    let post = |path: &str, length: usize, body: &str| {
        format!("POST {path} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n{body}")
    };

    let head = format!("GET /v1/status HTTP/1.1\r\nx: {}", "x".repeat(30_000));
    let mut unfinished: Vec<_> = (0..3_000).map(|_| send(&dev, head.as_bytes())).collect();
    others_go_on(&dev, "3,000 unfinished heads");
    assert_eq!(status(&mut unfinished[0]), "closed");
    drop(unfinished);
    assert!(["431", "closed"].contains(&&*status(&mut send(&dev, head.repeat(2).as_bytes()))));

    let body = post("/v1/txn", 16 << 20, &" ".repeat(4 << 20));
    let mut unfinished: Vec<_> = (0..80).map(|_| send(&dev, body.as_bytes())).collect();
    others_go_on(&dev, "80 unfinished bodies");
    assert!(["429", "closed"].contains(&&*status(&mut unfinished[79])));
    drop(unfinished);

    let nested = "[".repeat(4 << 20);
    for path in ["/v1/txn", "/v1/tables/ledger/rows", "/v1/tables/ledger/query", "/v1/restore"] {
        until("a refusal", || {
            Some(status(&mut send(&dev, post(path, nested.len(), &nested).as_bytes())))
                .filter(|status| ["400", "413"].contains(&&**status))
                .ok_or(path)
        });
    }

    dev.sidecars[0].put("/v1/tables/ledger/rows/1", json!({"text": "x".repeat(2_000_000)})).ok();
    let get = "GET /v1/tables/ledger/rows/1 HTTP/1.1\r\nhost: localhost\r\n\r\n".repeat(8);
    let mut unread: Vec<_> = (0..300).map(|_| send(&dev, get.as_bytes())).collect();
    let refused = unread.iter_mut().map(status).filter(|status| status == "429").count();
    others_go_on(&dev, "300 callers that do not read");
    // On a slow machine the first have stalled by the time that the backlog is full, and they make room for the rest.
    assert!(refused > 0 || unread.iter_mut().any(|stream| ends_before(stream, 8 * 2_000_000)));
}

#[test]
fn a_hundred_tables_of_several_times_the_limit_stay_within_it() {
    const LIMIT: u64 = 80 << 20;
    let tables: String = (0..100).map(|at| table_manifest(&format!("t{at}"), LEDGER)).collect();
    let dev = Dev::start_with(&tables, 1, 1, &[("PODTABLE_MEMORY_LIMIT", LIMIT)]);
    let texts = (0..6).map(|id| text(id, 50_000)).collect::<Vec<_>>();
    let mut most = 0;
    for at in 0..800 {
        let rows = texts.iter().enumerate().map(|(id, text)| json!({"id": at / 100 * 20 + id, "text": text}));
        dev.sidecars[0].put_all(&format!("t{}", at % 100), rows).ok();
        most = dev.members().iter().map(|member| member.resident_mib()).fold(most, u64::max);
    }
    dev.converge();
    println!("at most {most} MiB");
    assert!(most < LIMIT >> 20, "{most} MiB");
}

/// By how many bytes a sidecar that has just been restarted grows, at most, while `work` is done.
fn growth<T: Send>(dev: &Dev, work: impl FnOnce() -> T + Send) -> (u64, T) {
    dev.restart(&dev.member("sidecar-0"), Signal::TERM);
    dev.converge();
    let pid = dev.member("sidecar-0").pid;
    let before = resident_bytes(pid);
    std::thread::scope(|scope| {
        let work = scope.spawn(work);
        let most = peak_resident_bytes(pid, Duration::from_millis(2), || !work.is_finished());
        (most.saturating_sub(before), work.join().unwrap())
    })
}

#[test]
fn a_large_transaction_and_watches_that_resume_before_it_keep_to_the_share_for_requests() {
    const LIMIT: u64 = 128 << 20;
    // Three quarters of the limit, less the eighth of that which the backlog may take.
    const SHARE: u64 = LIMIT / 4 * 3 / 8 * 7;
    const ROWS: usize = 16;
    const ROW_BYTES: usize = 1_040_000;
    let on_disk = table_manifest("ledger", &format!("{LEDGER}, replication: {{copies: [{{storage: Disk}}]}}"));
    let dev = Dev::start_with(&on_disk, 1, 1, &[("PODTABLE_MEMORY_LIMIT", LIMIT), ("PODTABLE_HISTORY_BYTES", 1 << 30)]);
    let sidecar = &dev.sidecars[0];
    let write = |seed| {
        let text = text(seed, ROW_BYTES);
        let rows = (0..ROWS).map(|id| json!({"id": id, "text": text}));
        sidecar.put_all("ledger", rows).ok()["revision"].as_u64().unwrap()
    };
    let first = write(1);
    let (for_write, last) = growth(&dev, || write(2));

    let resume = || {
        let request = sidecar.request(Method::GET, &format!("/v1/tables/ledger/watch?after={first}"));
        let event = Events::open(request).next().unwrap();
        (event.id, event.data["changes"].as_array().unwrap().len())
    };
    let (for_watches, events) = growth(&dev, || {
        std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(resume)).map(|watcher| watcher.join().unwrap()))
    });
    assert_eq!(events, [(Some(last), ROWS); 4]);
    println!("at most {} MiB for the write, and {} MiB for the watches", for_write >> 20, for_watches >> 20);
    assert!(for_write < SHARE && for_watches < SHARE);
}
