//! Damages well-formed input at random. Nothing may panic, and no input may pass for a fault of the member's own files.
//!
//! `make fuzz` runs far more cases, and `PODTABLE_SEED` draws others.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use podtable_model::backup::Decoder;
use podtable_model::redis::next_request;
use podtable_model::wire::{
    Batch, LoadStep, Op, QueueOp, Read, RedisBlock, RedisCommand, command, load_step, op, queue_op, read,
};
use podtable_model::{Queue, Table, Topic, redis, wire};
use podtable_store::feed::{follow, parts};
use podtable_store::splits::records;
use podtable_store::{Backup, Placement, reads};
use prost::Message;
use rand::prelude::*;
use serde_json::{from_value, json};

use crate::member::{Member, PLENTY, write};

const NOW: u64 = 1_800_000_000_000;
const TELLING: [&[u8]; 12] = [
    b"\0",
    b"\xff",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\x7f",
    b"\"",
    b"\\",
    b"-",
    b"9",
    b"0",
    b"[",
    b"{",
    b"\r\n",
];

/// Calls `try_one` with so many damaged copies of the `samples`.
fn fuzz(share: usize, samples: &[Vec<u8>], mut try_one: impl FnMut(&[u8])) {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let mut random = StdRng::seed_from_u64(setting("PODTABLE_SEED", 1) as u64);
    for _ in 0..setting("PODTABLE_FUZZ_CASES", 6_000) / share {
        let mut bytes = samples.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len().max(1));
            let other = samples.choose(&mut random).unwrap();
            let (new, length): (Vec<u8>, usize) = match random.random_range(0..8) {
                0..3 => (vec![bytes.get(at).unwrap_or(&0) ^ (1 << random.random_range(0..8))], 1),
                3..6 => TELLING.choose(&mut random).map(|telling| (telling.to_vec(), telling.len())).unwrap(),
                6 => (other.iter().skip(random.random_range(0..other.len())).take(8).copied().collect(), 8),
                _ => (Vec::new(), random.random_range(1..8)),
            };
            bytes.splice(at..bytes.len().min(at + length), new);
        }
        let tried = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| try_one(&bytes)));
        assert!(tried.is_ok(), "with {}", bytes.escape_ascii());
    }
}

fn table(voter: &Member, name: &str) -> Arc<Table> {
    voter.store.view().table(name).unwrap().table.clone()
}

/// A voter with a table of each kind, and what sidecars would send it.
fn sample() -> (Member, Vec<command::Kind>) {
    let fields = json!([
        {"name": "id", "type": "integer"}, {"name": "at", "type": "timestamp"}, {"name": "name", "type": "string"},
        {"name": "n", "type": "float", "default": 0}, {"name": "raw", "type": "bytes", "optional": true},
    ]);
    let schema = |kind: &str| json!({"type": kind, "key": ["id", "at", "name"], "fields": fields, "indexes": [{"name": "by-n", "fields": ["n", "raw"]}], "replication": {"mode": "Available"}});
    let voter = Member::voter_with("rows", schema("OrderedSet"));
    voter.define("bag", schema("Bag"));
    let built_in = [
        from_value::<Queue>(json!({})).unwrap().declaration("q"),
        from_value::<Topic>(json!({})).unwrap().declaration("t"),
        redis::declaration("cache"),
    ];
    built_in.iter().for_each(|declaration| drop(voter.execute(command::Kind::DefineTable(declaration.command()))));
    let row = |id: i64| json!({"id": id, "at": "2026-01-02T03:04:05.678+01:00", "name": "å", "n": 1.5, "raw": "AA=="});
    let on = |name: &str, action| Op {
        table: name.into(),
        shape: table(&voter, name).shape,
        action: Some(action),
        ..Op::default()
    };
    let queue = |kind| on("queue:q", op::Action::Queue(QueueOp { kind: Some(kind) }));
    let put = voter.put("rows", row(1));
    let key = json!([1, row(1)["at"], "å"]).to_string();
    let patch = wire::Patch { key: key.clone(), changes: json!({"increment": {"n": 2}}).to_string().into() };
    let words = |line: &str| RedisCommand {
        words: line.split(' ').map(|word| Bytes::copy_from_slice(word.as_bytes())).collect(),
    };
    let commands = [
        "SET a 1 PXAT 9000000000000",
        "INCRBY a 9000000000000000000",
        "HSET h f 1",
        "HRANDFIELD h -3",
        "EXPIRE h 100 NX",
        "PEXPIRETIME h",
    ];
    let intent = wire::Intent {
        origin: 7,
        sequence: 1,
        stamp: podtable_model::stamp_at(NOW),
        base: 5,
        table: "rows".into(),
        shape: put.shape,
        version: 1,
        key: put.key.clone(),
        key_json: key,
        row: put.sent_row(),
        ttl: Some(1 << 60),
        ..Default::default()
    };
    let cut = wire::Cut { origin: 7, through: 9, since: NOW - 9_000, until: NOW, revision: 5, members: Vec::new() };
    let long = 1 << 62;
    let receipt = wire::Receipt { id: 1, lease: 9, time: Some(1 << 62), ..Default::default() };
    let kinds = vec![
        write(vec![Op { ttl: Some(long), ..put.clone() }, voter.put("rows", row(2)), voter.put("bag", row(3))]),
        write(vec![
            Op { action: Some(op::Action::Patch(patch)), ..put.clone() },
            Op { action: Some(op::Action::Get(wire::Nothing {})), ..put.clone() },
        ]),
        write(vec![on(
            "rows",
            op::Action::Query(json!({"index": "by-n", "from": [1], "limit": 2}).to_string().into()),
        )]),
        write(vec![queue(queue_op::Kind::Add(wire::Enqueue { body: "[1]".into(), delay: 0, front: true }))]),
        write(vec![queue(queue_op::Kind::Add(wire::Enqueue { body: "2".into(), delay: long, front: false }))]),
        write(vec![queue(queue_op::Kind::Take(wire::Take { most: 1, visibility: Some(long), back: false }))]),
        write(vec![queue(queue_op::Kind::Extend(wire::Receipt { lenient: true, ..receipt }))]),
        write(vec![on("topic:t", op::Action::Publish(wire::Publish { tags: r#"["a"]"#.into(), body: "{}".into() }))]),
        write(vec![on(
            "cache",
            op::Action::Redis(RedisBlock { commands: commands.map(words).into(), lead: 1 << 62, ..Default::default() }),
        )]),
        command::Kind::Settle(wire::Settle { intents: vec![intent], cuts: vec![cut], sent_at: NOW }),
    ];
    kinds.iter().for_each(|kind| assert_eq!(voter.execute_at(kind.clone(), NOW).error, None));
    (voter, kinds)
}

fn batch_of(kind: command::Kind) -> Vec<u8> {
    Batch { commands: vec![kind.into()], ..Batch::default() }.encode_to_vec()
}

fn backup_of(voter: &Member) -> Option<Vec<u8>> {
    let (mut backup, first) = Backup::begin(voter.store.view(), "store", NOW).ok()?;
    Some(std::iter::once(first).chain(std::iter::from_fn(|| backup.next_piece().unwrap().ok()?)).flatten().collect())
}

fn read_backup(bytes: &[u8]) -> podtable_model::Result<Vec<load_step::Kind>> {
    let mut decoder = Decoder::default();
    decoder.push(bytes);
    let rows = std::iter::from_fn(|| decoder.next_rows().transpose()).collect::<Result<Vec<_>, _>>()?;
    let (head, _) = decoder.finish()?;
    Ok([
        vec![load_step::Kind::Begin(head.clone())],
        rows.into_iter().map(load_step::Kind::Rows).collect(),
        vec![load_step::Kind::Finish(head)],
    ]
    .concat())
}

#[test]
fn commands_from_peers() {
    let (mut voter, kinds) = sample();
    let mut tried = 0;
    fuzz(1, &kinds.into_iter().map(batch_of).collect::<Vec<_>>(), |bytes| {
        let Ok(mut batch) = Batch::decode(bytes) else { return };
        batch
            .commands
            .retain(|command| matches!(command.kind, Some(command::Kind::Write(_) | command::Kind::Settle(_))));
        voter.execute_batch(&batch, NOW);
        tried += 1;
        if tried % 200 == 0 {
            voter.store.view().scrub().unwrap();
            records::reports(&voter.store.view()).unwrap();
            voter.do_chores(NOW + 3_600_000);
            voter = sample().0;
        }
    });
    assert!(tried > 1_000);
}

#[test]
fn changes_from_a_voter() {
    let (voter, _) = sample();
    let sidecar = Member::new(Placement::Sidecar(Default::default()), PLENTY);
    let runs: Vec<Vec<u8>> =
        voter.store.view().history(0, usize::MAX).unwrap().unwrap().into_iter().map(|run| run.encoded.into()).collect();
    let catalog = wire::Catalog { revision: 0, ..parts::catalog(&voter.store.view()).unwrap() };
    fuzz(2, &runs, |bytes| {
        // A sidecar takes what makes no sense for damage, and fetches its copy again. The last two bytes set `after` to zero.
        sidecar
            .store
            .edit(|draft| {
                follow::reset(draft, &catalog).and_then(|()| follow::apply(draft, [bytes, b"\x08\0"].concat().into()))
            })
            .ok();
    });
}

#[test]
fn keys_queries_and_cursors() {
    let (voter, _) = sample();
    let queries = [json!({"limit": 1}), json!({"index": "by-n", "limit": 1, "reverse": true})].map(|mut query| {
        query["cursor"] = voter.query("rows", query.clone()).unwrap()["cursor"].take();
        assert!(query["cursor"].is_string());
        query
    });
    let key = json!([-9_000_000_000_000_000_000_i64, "9999-12-31T23:59:59.999999999-23:59", "a\u{0}b"]);
    let others = [json!({"from": key, "where": "row.n * 2.0 > 1.0 && row.name.substring(1) in ['', 'x']"}), key];
    let samples = queries.iter().chain(&others).map(|json| json.to_string().into_bytes()).collect::<Vec<_>>();
    let rows = table(&voter, "rows");
    fuzz(1, &samples, |bytes| {
        let text = String::from_utf8_lossy(bytes);
        rows.schema.key_from_json(&text).map(|key| key.encoded()).ok();
        rows.schema
            .key_from_segments(
                &text.trim_matches(['[', ']']).split(',').map(|part| part.trim_matches('"')).collect::<Vec<_>>(),
            )
            .ok();
        for kind in [read::Kind::Query, read::Kind::Get, read::Kind::RowsAbove] {
            let read = Read { table: "rows".into(), kind: Some(kind(Bytes::copy_from_slice(bytes))), version: 0 };
            reads::answer(&voter.store.view(), &read, NOW).unwrap();
        }
    });
}

#[test]
fn requests_from_redis_clients() {
    let (voter, _) = sample();
    let lines = [
        "SET a 1 EX 9000000000000000",
        "GETEX a PXAT 9000000000000000000",
        "DECRBY a 9000000000000000000",
        "HINCRBYFLOAT h f 1e308",
        "HSCAN h 0 MATCH [a-f]*",
    ];
    let encoded = |line: &str| {
        let words = line.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len()));
        format!("*{}\r\n{}{line}\r\n", line.split(' ').count(), words.collect::<String>()).into_bytes()
    };
    fuzz(2, &lines.map(encoded), |bytes| {
        let mut input = BytesMut::from(bytes);
        let commands =
            std::iter::from_fn(|| next_request(&mut input).ok()?).map(|words| RedisCommand { words }).collect();
        let action = Some(op::Action::Redis(RedisBlock { commands, ..Default::default() }));
        voter.execute_at(
            write(vec![Op { table: "cache".into(), shape: table(&voter, "cache").shape, action, ..Op::default() }]),
            NOW,
        );
    });
}

#[test]
fn files_of_backups() {
    let whole = backup_of(&sample().0).unwrap();
    read_backup(&whole).unwrap();
    fuzz(4, std::slice::from_ref(&whole), |bytes| assert!(bytes == whole || read_backup(bytes).is_err()));
}

/// As from a file whose checksum has been made to fit.
#[test]
fn steps_of_a_restore() {
    let steps = read_backup(&backup_of(&sample().0).unwrap()).unwrap();
    let steps: Vec<_> = steps.into_iter().map(|kind| LoadStep { attempt: 1, kind: Some(kind) }).collect();
    let voter = Member::new(Placement::Voter, PLENTY);
    fuzz(20, &steps.iter().map(Message::encode_to_vec).collect::<Vec<_>>(), |bytes| {
        let Ok(damaged) = LoadStep::decode(bytes) else { return };
        let kind = |step: &LoadStep| step.kind.as_ref().map(std::mem::discriminant);
        for step in &steps {
            voter.execute_at(
                command::Kind::Load(if kind(step) == kind(&damaged) { &damaged } else { step }.clone()),
                NOW,
            );
        }
        voter.store.view().scrub().unwrap();
        backup_of(&voter);
        voter
            .store
            .view()
            .tables()
            .for_each(|copy| drop(voter.execute(command::Kind::DropTable(copy.table.name.clone()))));
    });
}
