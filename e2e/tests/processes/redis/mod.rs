//! The front door for Redis clients.

mod clients;
mod comparison;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};

use podtable_e2e::redis::{Redis, Resp, request};
use podtable_e2e::{Dev, store_manifest, table_manifest, until_true};
use rustix::process::Signal;
use serde_json::json;

use crate::SetOnDrop;

const FIELDS: &str = "key: [key], fields: [{name: key, type: bytes}, {name: value, type: bytes, optional: true}, \
                      {name: hash, type: list, items: bytes, optional: true}]";

fn start(voters: usize, sidecars: u16) -> Dev {
    Dev::start_with_redis(&store_manifest(""), voters, sidecars)
}

fn connect(dev: &Dev, sidecar: u16) -> Redis {
    Redis::connect(dev.redis_port(sidecar))
}

#[test]
fn keys_are_rows_of_a_table_that_can_be_declared() {
    let copies = r#"[{selector: {matchLabels: {podtable.io/sidecar: "0"}}, storage: Disk}]"#;
    let table = table_manifest("cache", &format!("{FIELDS}, ttl: 1h, replication: {{copies: {copies}}}"));
    let dev = Dev::start_with_redis(&(store_manifest("redis: {table: cache}") + &table), 1, 2);
    assert_eq!(connect(&dev, 0).call("SET a 1; HSET h f v; TTL a; PERSIST a; TTL a"), "+OK; 1; 3600; 1; -1");
    let rows = json!([{"key": "YQ==", "value": "MQ=="}, {"key": "aA==", "hash": ["Zg==", "dg=="]}]);
    assert_eq!(json!(dev.sidecars[1].all_rows("cache").unwrap()), rows);

    // The second pod has no copy.
    dev.sidecars[1].post("/v1/tables/cache/rows", json!({"key": "Yg==", "value": "Mg==", "hash": null})).ok();
    let mut redis = connect(&dev, 1);
    assert_eq!(redis.call("MGET a b; HGETALL h; KEYS [ab]; DBSIZE"), r#"["1" "2"]; ["f" "v"]; ["a" "b"]; 3"#);
    redis.call("SET soon 1 PX 200");
    until_true("the key to expire", || redis.call("GET soon; DBSIZE") == "$-1; 3");
}

#[test]
fn keys_that_are_read_often_get_a_hash_index_which_follows_every_write() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    redis.pipeline(&[vec!["SET", "a", "1"], vec!["SET", "empty", ""], vec!["HSET", "h", "f", "v", "g", ""]]);
    until_true("a hash index", || redis.call("GET a") == r#""1""# && dev.sidecars[0].has_mapped_files());
    assert_eq!(redis.call("GET empty; GET none; HGETALL h; MGET a h"), r#"""; $-1; ["f" "v" "g" ""]; ["1" $-1]"#);
    assert!(redis.call("GET a; GET h; GET a").starts_with(r#""1"; -WRONGTYPE"#));
    assert_eq!(redis.call("GET a; INCR a; GET a; DEL a; GET a"), r#""1"; 2; "2"; 1; $-1"#);
    assert_eq!(redis.call("MULTI; GET empty; EXEC"), r#"+OK; +QUEUED; [""]"#);
    let long = "x".repeat(70_000);
    assert_eq!(redis.call(&format!("SET long {long}; GET long")), format!("+OK; \"{long}\""));
    dev.sidecars[0].post("/v1/tables/redis/rows", json!({"key": "YQ==", "value": "Mw=="})).ok();
    assert_eq!(
        redis.call("GET a; SET soon 1 PX 1500; HELLO 3; GET none").split("; ").step_by(3).collect::<String>(),
        r#""3"_"#
    );
    // Nobody deletes the key.
    dev.member("voter-0").signal(Signal::STOP);
    until_true("the key to expire", || redis.call("GET soon") == "_");
}

#[test]
fn a_table_of_another_shape_is_refused() {
    let mut dev = start(1, 1);
    dev.stop(Signal::TERM);
    dev.apply(&(store_manifest("redis: {table: ledger}") + &crate::ledger()));
    let output = dev.command(1).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains(r#"the table "ledger" cannot hold Redis keys"#));
}

#[test]
fn a_watched_key_that_another_pod_changes_aborts_the_transaction() {
    let dev = start(1, 2);
    let mut one = connect(&dev, 0);
    let mut other = connect(&dev, 1);
    assert_eq!(one.call("SET a 1; WATCH a b; MULTI; INCR a; EXEC"), "+OK; +OK; +OK; +QUEUED; [2]");
    for change in ["INCR a", "SET b 1", "DEL b", "EXPIRE a 100", "FLUSHDB"] {
        one.call("WATCH a b");
        other.call(change);
        assert_eq!(one.call("MULTI; SET c 1; EXEC; GET c"), "+OK; +QUEUED; *-1; $-1", "{change}");
    }
    one.call("WATCH a; UNWATCH");
    other.call("SET a 5");
    assert_eq!(one.call("MULTI; INCR a; EXEC"), "+OK; +QUEUED; [6]");
    assert!(one.call("MULTI; KEYS *; SET c 1; EXEC; GET c").ends_with("because of previous errors.; $-1"));
}

#[test]
fn a_scan_finds_every_key_over_any_connection() {
    let dev = start(1, 1);
    let keys: BTreeSet<Resp> = (0..1_234).map(|at| Resp::Bulk(format!("session:{at}").into())).collect();
    let sets: Vec<_> = (0..1_234).map(|at| vec!["SET".into(), format!("session:{at}"), "x".into()]).collect();
    connect(&dev, 0).pipeline(&sets);
    connect(&dev, 0).call("HSET session:hash f v; SET other 1");
    let mut cursor = b"0".to_vec();
    let mut found = Vec::new();
    let mut pages = 0;
    while pages == 0 || cursor != b"0" {
        let words = vec![b"SCAN", &cursor[..], b"MATCH", b"session:*", b"TYPE", b"string"];
        let Resp::List(_, reply) = connect(&dev, 0).pipeline(&[words]).remove(0) else { panic!() };
        let [Resp::Bulk(next), Resp::List(_, page)] = &reply[..] else { panic!("{reply:?}") };
        found.extend(page.clone());
        cursor = next.clone();
        pages += 1;
    }
    assert!(pages > 10 && found.len() == keys.len() && BTreeSet::from_iter(found) == keys);
    assert_eq!(connect(&dev, 0).call("SCAN 0 TYPE hash"), r#"["0" ["session:hash"]]"#);
    assert!(connect(&dev, 0).call("SCAN 7").starts_with("-ERR invalid cursor"));
}

#[test]
fn what_is_beyond_a_limit_is_refused_and_its_neighbours_are_not() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    let large = "x".repeat(1_400_000);
    let replies = redis.call(&format!(
        "SET a 1; MSET b 1 c {large}{large}; SET {} 1; LPUSH l 1; SET d {large}; EXISTS a b c d",
        &large[..4_001]
    ));
    let expected = [
        "+OK",
        "-ERR the value has 2800000 bytes",
        "-ERR the key has 4001 bytes",
        "-ERR unknown command 'LPUSH'",
        "+OK",
        "2",
    ];
    replies
        .split("; ")
        .filter(|part| !part.starts_with("the limit"))
        .zip(expected)
        .for_each(|(reply, start)| assert!(reply.starts_with(start), "{reply}"));
    assert!(redis.call(&format!("MGET{}", " d".repeat(20))).starts_with("-ERR the reply so far has"));

    // Together these rewrite more than one transaction may.
    redis.call(&format!("HSET h large {large}"));
    assert_eq!(redis.call(&["HINCRBY h n 1"; 12].join("; ")), "1; 2; 3; 4; 5; 6; 7; 8; 9; 10; 11; 12");
    assert!(redis.call(&format!("HSET h more {large}; HLEN h")).ends_with("the limit is 2097152; 2"));

    // Far more in both directions than the sockets hold, and nothing is read before all is sent.
    let echoes = redis.pipeline(&vec![vec!["ECHO", &large[..100_000]]; 120]);
    assert!(echoes.iter().all(|echo| *echo == Resp::Bulk(large[..100_000].into())));

    for (bytes, cause) in [
        ("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nFLUSHALL\r\n", "not HTTP"),
        ("*1\r\n$99999999999\r\n", "larger than the limit"),
        ("*9999999\r\n", "the limit is 100000"),
        ("*1\r\n*1\r\n", "expected '$'"),
    ] {
        let mut redis = connect(&dev, 0);
        redis.send(format!("INCR a\r\n{bytes}").as_bytes()).unwrap();
        assert!(matches!(redis.reply(), Resp::Integer(_)) && redis.reply().text().contains(cause), "{bytes}");
        assert_eq!(redis.reply(), Resp::Closed);
    }
    assert_eq!(redis.call("GET a"), r#""5""#);
}

#[test]
fn unfinished_requests_share_a_bound() {
    let dev = start(1, 1);
    let whole = request(&[b"ECHO", &vec![b'x'; 15 << 20][..]]);
    let mut senders: Vec<Redis> = (0..12).map(|_| connect(&dev, 0)).collect();
    let (most, end) = whole.split_at(whole.len() - 2);
    // Whether a send fails depends on the kernel's buffers, so it is the replies that are counted.
    senders.iter_mut().for_each(|redis| drop(redis.send(most)));
    assert!(dev.member("sidecar-0").resident_mib() < 150);
    let is_served = |redis: &mut Redis| redis.send(end).is_ok() && matches!(redis.reply(), Resp::Bulk(_));
    let served = senders.iter_mut().map(is_served).filter(|is_served| *is_served).count();
    assert!((1..=6).contains(&served), "{served}");
    assert_eq!(connect(&dev, 0).call("SET a 1; GET a"), r#"+OK; "1""#);
}

#[test]
fn a_pipeline_waits_for_a_lost_quorum_once() {
    let buffered = format!("{FIELDS}, replication: {{mode: Available}}, flush: {{mode: Buffered}}");
    let dev =
        Dev::start_with_redis(&(store_manifest("redis: {table: cache}") + &table_manifest("cache", &buffered)), 1, 1);
    let mut redis = connect(&dev, 0);
    assert_eq!(redis.call("SET a 0"), "+OK");
    dev.member("voter-0").signal(Signal::STOP);
    // The reads keep the writes from being sent together. With a wait for each, this would far outlast the test's patience.
    let commands: Vec<Vec<&str>> = (0..40).flat_map(|_| [vec!["INCR", "a"], vec!["GET", "a"]]).collect();
    let pipeline = std::thread::spawn(move || redis.pipeline(&commands));
    until_true("the pipeline to be answered", || pipeline.is_finished());
    assert!(!pipeline.join().unwrap().contains(&Resp::Closed));
}

#[test]
fn no_acknowledged_increment_is_lost_or_repeated_when_leaders_die() {
    let dev = start(3, 2);
    let done = AtomicBool::new(false);
    let acknowledged = AtomicI64::new(0);
    let unknown = AtomicI64::new(0);
    let count = |mut redis: Redis| {
        while !done.load(Ordering::SeqCst) {
            for reply in redis.pipeline(&vec![vec!["INCR", "n"]; 3]) {
                let tally = if matches!(reply, Resp::Integer(_)) { &acknowledged } else { &unknown };
                tally.fetch_add(1, Ordering::SeqCst);
            }
        }
    };
    std::thread::scope(|scope| {
        let _stop = SetOnDrop(&done);
        for redis in (0..4).map(|at| connect(&dev, at % 2)) {
            scope.spawn(move || count(redis));
        }
        for _ in 0..2 {
            dev.restart(&dev.leader().0, Signal::KILL);
            let before = acknowledged.load(Ordering::SeqCst);
            until_true("more increments", || acknowledged.load(Ordering::SeqCst) > before + 100);
        }
    });
    let least = acknowledged.into_inner();
    let total = connect(&dev, 0).call("INCRBY n 0").parse().unwrap();
    assert!((least..=least + unknown.into_inner()).contains(&total), "{total} of {least}");
}

#[test]
fn small_requests_cannot_take_much_memory_or_time() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    let large = "x".repeat(1_400_000);
    redis.call(&format!("SET big {large}; HSET h {large} v"));
    redis.send(&request(&["GETEX", "big"]).repeat(64)).unwrap();
    for _ in 0..64 {
        assert!(redis.reply() == Resp::Bulk(large.clone().into()));
    }
    let pattern = format!("*a{}b*", "?".repeat(1_000));
    assert!(redis.call(&format!("HSCAN h 0 MATCH {pattern}")).contains("more rows than the limit"));
    let draws = "HRANDFIELD none -100000; ".repeat(1_000);
    assert!(redis.call(&format!("MULTI; SET x 1; {draws}EXEC")).contains("more rows than the limit"));

    // Each keeps one byte of a buffer that was large.
    let before = dev.member("sidecar-0").resident_mib();
    let mut lingering: Vec<Redis> = (0..16).map(|_| connect(&dev, 0)).collect();
    for redis in &mut lingering {
        redis.send(&[&request(&[b"NOTHING", &vec![b'x'; 15 << 20][..]])[..], b"*"].concat()).unwrap();
        assert!(redis.reply().text().starts_with("-ERR unknown command"));
    }
    assert!(dev.member("sidecar-0").resident_mib() < before + 120);
}

#[test]
fn a_pipeline_of_costly_reads_holds_up_no_other_client() {
    let dev = start(1, 1);
    let mut reader = connect(&dev, 0);
    let fields: String = (0..20_000).map(|field| format!(" {field} v")).collect();
    assert_eq!(reader.call(&format!("HSET h{fields}; SET n 0")), "20000; +OK");
    // So short that it arrives in one piece, and the sidecar need never wait for more of it.
    let pipeline = ["HLEN h; GET n"; 90].join("; ");
    let mut writer = connect(&dev, 0);
    until_true("a write to be made in the midst of a pipeline", || {
        let replies = std::thread::scope(|scope| {
            let reading = scope.spawn(|| reader.call(&pipeline));
            while !reading.is_finished() {
                writer.call("INCR n");
            }
            reading.join().unwrap()
        });
        let counts: BTreeSet<_> = replies.split("; ").filter(|reply| *reply != "20000").collect();
        counts.len() > 1
    });
}

#[test]
fn a_client_that_never_reads_is_closed_and_not_left_hanging() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    let echo = request(&[b"ECHO", &[b'x'; 100_000][..]]);
    assert!((0..2_000).any(|_| redis.send(&echo).is_err()));
}

#[test]
fn many_small_changes_of_a_large_hash_all_go_through() {
    let dev = start(1, 1);
    connect(&dev, 0).call(&format!("HSET h large {}", "x".repeat(400_000)));
    let mut clients: Vec<Redis> = (0..40).map(|_| connect(&dev, 0)).collect();
    clients.iter_mut().for_each(|redis| redis.send(&request(&["HSET", "h", "n", "1"])).unwrap());
    clients.iter_mut().map(Redis::reply).for_each(|reply| assert!(matches!(reply, Resp::Integer(_)), "{reply:?}"));
}

#[test]
fn a_watch_that_failed_aborts_its_transaction() {
    let dev = start(1, 1);
    let replies = connect(&dev, 0).call(&format!("WATCH {} a; MULTI; SET a 1; EXEC; GET a", "k".repeat(4_001)));
    assert!(replies.ends_with("because of previous errors.; $-1"), "{replies}");
}

#[test]
fn a_read_is_answered_while_a_later_write_waits_and_a_long_pipeline_shares_commits() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    let value = "x".repeat(2_000);
    let revision = || dev.sidecars[0].get("/v1/status").ok()["revision"].as_u64().unwrap();
    let before = revision();
    redis.pipeline(&vec![vec!["SET", "a", &value]; 1_000]);
    assert!(revision() < before + 100);

    dev.member("voter-0").signal(Signal::STOP);
    redis.send(&[request(&["STRLEN", "a"]), request(&["SET", "a", "1"])].concat()).unwrap();
    assert_eq!(redis.reply(), Resp::Integer(2_000));
    dev.member("voter-0").signal(Signal::CONT);
    assert_eq!(redis.reply().text(), "+OK");
}

#[test]
fn random_fields_differ_from_call_to_call() {
    let dev = start(1, 1);
    let mut redis = connect(&dev, 0);
    redis.call("HSET h a 1 b 1 c 1 d 1");
    assert_eq!((0..50).map(|_| redis.call("HRANDFIELD h -40")).collect::<BTreeSet<_>>().len(), 50);
}
