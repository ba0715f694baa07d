//! The writer and the reader together, and the sample that every client's reader is tested on.

use std::collections::BTreeMap;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use podtable_model::Schema;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::layout::{HEADER_BYTES, Header, MOST_PROBES};
use crate::*;

const ID: u64 = 0x0123_4567_89ab_cdef;
const LEASE: Lease = Lease { until: 1_000, horizon: 1_800_000_000_000 };
const NOW: u64 = 0;

struct Shared {
    writer: Writer,
    folder: TempDir,
}

impl Shared {
    fn new() -> Shared {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = Writer::create(Some((folder.path(), "t")), ID, 0, 0, &mut { usize::MAX }).unwrap();
        writer.publish(LEASE);
        Shared { writer, folder }
    }

    fn put(&mut self, key: &[u8], record: Record) {
        self.writer.put(key, record, &mut { usize::MAX }).unwrap();
    }

    fn reader(&self) -> Reader {
        Reader::open(self.writer.path().unwrap(), ID, NOW).unwrap()
    }
}

fn row(row: &[u8]) -> Record<'_> {
    Record { row, revision: 7, expires: 0 }
}

fn get(reader: &Reader, key: &[u8]) -> Option<Vec<u8>> {
    reader.get(key, NOW, &mut Vec::new()).map(|record| record.row.to_vec())
}

#[test]
fn a_commit_is_seen_whole_or_not_at_all() {
    let mut shared = Shared::new();
    shared.put(b"a", row(b"1"));
    shared.put(b"b", row(b"1"));
    shared.writer.publish(LEASE);
    let reader = shared.reader();
    let before = shared.writer.snapshot();
    shared.put(b"a", row(b"2"));
    assert_eq!([get(&reader, b"a"), get(&reader, b"b")], [None, Some(b"1".to_vec())]);
    shared.put(b"b", Record::ABSENT);
    shared.writer.publish(LEASE);
    assert_eq!([get(&reader, b"a"), get(&reader, b"b")], [Some(b"2".to_vec()), Some(Vec::new())]);
    assert_eq!(before.get(b"a", &mut Vec::new()), Err(Doubt::Later));
}

#[test]
fn readers_on_other_threads_never_see_the_second_of_two_rows_behind_the_first() {
    let mut shared = Shared::new();
    let is_over = AtomicBool::new(false);
    let count = |reader: &Reader, key| Some(get(reader, key)?.try_into().map_or(0, u32::from_le_bytes));
    std::thread::scope(|scope| {
        for keys in [[b"a", b"b"], [b"b", b"a"]] {
            let mut reader = shared.reader();
            let path = shared.writer.path().unwrap().to_owned();
            let is_over = &is_over;
            scope.spawn(move || {
                let mut highest = 0;
                while !is_over.load(Ordering::Relaxed) || highest < 100_000 {
                    for seen in keys.into_iter().filter_map(|key| count(&reader, key)) {
                        assert!(seen >= highest, "{seen} after {highest}");
                        highest = seen;
                    }
                    if reader.is_lost() {
                        reader = Reader::open(&path, ID, NOW).unwrap_or(reader);
                    }
                }
            });
        }
        for number in 1..=100_000u32 {
            [b"a", b"b"].into_iter().for_each(|key| shared.put(key, row(&number.to_le_bytes())));
            shared.writer.publish(LEASE);
        }
        is_over.store(true, Ordering::Relaxed);
    });
}

#[test]
fn a_lease_ends_and_one_on_another_clock_is_refused() {
    let mut shared = Shared::new();
    let reader = shared.reader();
    shared.writer.publish(Lease { until: 2_000, ..LEASE });
    assert_eq!(reader.get(b"a", 1_999, &mut Vec::new()), Some(Record::ABSENT));
    assert_eq!((reader.get(b"a", 2_000, &mut Vec::new()), reader.is_lost()), (None, true));
    shared.writer.publish(Lease { until: 10_000, ..LEASE });
    let opens = |id, now| Reader::open(shared.writer.path().unwrap(), id, now).is_some();
    assert_eq!([opens(ID, 9_000), opens(ID, 5_000), opens(ID + 1, 9_000)], [true, false, false]);
}

#[test]
fn a_retired_file_answers_nothing_and_keeps_no_memory_though_it_is_still_mapped() {
    let mut shared = Shared::new();
    (0..500u32).for_each(|key| shared.put(&key.to_le_bytes(), row(&[b'x'; 1_000])));
    shared.writer.publish(LEASE);
    let reader = shared.reader();
    let [of_a_row, of_none] = [shared.reader(), shared.reader()];
    let file = std::fs::File::open(shared.writer.path().unwrap()).unwrap();
    let before = file.metadata().unwrap();
    shared.writer.retire();
    shared.writer.publish(LEASE);
    assert_eq!([get(&of_a_row, &[0; 4]), get(&of_none, b"none")], [None, None]);
    drop(shared.writer);
    let after = file.metadata().unwrap();
    assert_eq!((after.len(), after.nlink()), (before.len(), 0));
    assert!(after.blocks() * 50 < before.blocks() || cfg!(not(target_os = "linux")));
    assert_eq!(get(&reader, &[0; 4]), None);
}

#[test]
fn a_file_that_is_truncated_while_it_is_mapped_ends_neither_its_reader_nor_its_writer() {
    let mut shared = Shared::new();
    shared.put(b"a", row(b"1"));
    shared.writer.publish(LEASE);
    let reader = shared.reader();
    std::fs::File::create(shared.writer.path().unwrap()).unwrap();
    assert_eq!((get(&reader, b"a"), reader.is_lost()), (None, true));
    assert!(matches!(shared.writer.put(b"a", row(b"2"), &mut { usize::MAX }), Err(Unfit::Damaged)));
}

#[test]
fn a_write_beyond_a_truncation_leaves_no_old_row_to_be_read_before_it() {
    let mut shared = Shared::new();
    shared.put(b"a", row(b"1"));
    shared.put(b"b", row(&[b'x'; 60_000]));
    shared.writer.publish(LEASE);
    let reader = shared.reader();
    std::fs::File::options().write(true).open(shared.writer.path().unwrap()).unwrap().set_len(16_384).unwrap();
    assert!(matches!(shared.writer.put(b"a", row(&[b'2'; 9_000]), &mut { usize::MAX }), Err(Unfit::Damaged)));
    shared.writer.retire();
    assert_eq!(get(&reader, b"a"), None);
}

#[test]
fn the_files_of_a_writer_that_has_died_are_retired_by_the_next() {
    let mut shared = Shared::new();
    shared.put(b"a", row(b"1"));
    shared.writer.publish(LEASE);
    let reader = shared.reader();
    std::mem::forget(shared.writer);
    std::fs::write(shared.folder.path().join("other"), "kept").unwrap();
    retire_left_overs(shared.folder.path()).unwrap();
    assert_eq!(get(&reader, b"a"), None);
    assert_eq!(std::fs::read_dir(shared.folder.path()).unwrap().count(), 1);
}

#[test]
fn keys_that_are_chosen_to_collide_cost_a_bounded_search_and_are_never_called_absent() {
    let mut shared = Shared::new();
    let keys = (0u32..).map(u32::to_le_bytes).filter(|key| crc32fast::hash(key).is_multiple_of(1_025));
    let keys: Vec<_> = keys.take(MOST_PROBES + 10).collect();
    keys.iter().for_each(|key| shared.put(key, row(key)));
    shared.writer.publish(LEASE);
    for (at, key) in keys.iter().enumerate() {
        assert_eq!(get(&shared.reader(), key), (at < MOST_PROBES).then(|| key.to_vec()));
    }
}

#[test]
fn a_writer_takes_no_more_memory_than_it_is_given_and_says_when_it_is_due() {
    let mut shared = Shared::new();
    let mut room = 100_000;
    let before = shared.writer.memory_bytes();
    let mut put = |revision| shared.writer.put(b"a", Record { revision, ..row(&[b'x'; 1_000]) }, &mut room);
    assert!(matches!((0..).find_map(|revision| put(revision).err()), Some(Unfit::NoRoom)));
    assert_eq!(shared.writer.memory_bytes() - before, 100_000 - room);
    assert_eq!([shared.writer.is_due(50_000), shared.writer.is_due(200_000)], [true, false]);
}

fn encoded(types: &[&str], key: &Value) -> Vec<u8> {
    let names: Vec<String> = (0..types.len()).map(|at| format!("k{at}")).collect();
    let fields: Vec<Value> = names.iter().zip(types).map(|(name, kind)| json!({"name": name, "type": kind})).collect();
    let schema: Schema = serde_json::from_value(json!({"key": names, "fields": fields})).unwrap();
    schema.key_from_json(&key.to_string()).unwrap().encoded().to_vec()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A file that is cut short and has no lease, and what it holds.
fn sample() -> (Vec<u8>, Value) {
    let key_of = |id: i64| encoded(&["integer"], &id.into());
    let mut homes = BTreeMap::new();
    let twins = (1_000..).find_map(|id| {
        let hash = crc32fast::hash(&key_of(id));
        Some([homes.insert((hash % 1_025, hash >> 16), id)?, id])
    });
    let mut shared = Shared::new();
    let mut gets = Vec::new();
    for id in (0..400).chain([-1, i64::MIN, i64::MAX]).chain(twins.unwrap()) {
        let key = key_of(id);
        let name = if id == 9 { "x".repeat(5_000) } else { format!("é{}", "x".repeat(id as usize % 9)) };
        let json = json!({"id": id, "name": name, "n": id % 1_000});
        let text = json.to_string();
        let current = Record { row: text.as_bytes(), revision: (1 << 40) + id as u16 as u64, expires: 0 };
        let (history, is_for_the_socket) = match id {
            1 => (vec![row(br#"{"id":1,"name":"replaced","n":-1}"#), current], false),
            2 => (vec![current, Record::ABSENT], false),
            3 => (vec![Record { revision: 0, ..current }], false),
            4 => (vec![Record { expires: LEASE.horizon + 1, ..current }], false),
            5 => (vec![Record { expires: LEASE.horizon, ..current }], true),
            6 => (vec![current, row(&[b' '; 70_000])], true),
            200..400 => (Vec::new(), false),
            _ => (vec![current], false),
        };
        history.iter().for_each(|record| shared.put(&key, *record));
        let last = history.last().unwrap_or(&Record::ABSENT);
        let row = if last.row.is_empty() { Value::Null } else { json };
        gets.push(match is_for_the_socket {
            true => json!({"key": id, "encoded": hex(&key), "socket": true}),
            false => json!({"key": id, "encoded": hex(&key), "row": row, "revision": last.revision}),
        });
    }
    shared.writer.publish(Lease { until: 0, ..LEASE });
    let file = std::fs::File::open(shared.writer.path().unwrap()).unwrap();
    let mut head = [0; HEADER_BYTES];
    file.read_exact_at(&mut head, 0).unwrap();
    let header = Header::decode(&head).unwrap();
    let header = Header { length: header.end as u32 + 16, ..header };
    let mut bytes = vec![0; header.length as usize * 8];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes[..HEADER_BYTES].copy_from_slice(&header.encode());
    let keys = json!([
        [["string"], ""],
        [["string"], "a\u{0}é😀"],
        [["bytes"], "AAH/AA=="],
        [["integer"], -2],
        [["boolean"], true],
        [["boolean"], false],
        [["float"], 1.5],
        [["float"], -1.5],
        [["float"], -0.0],
        [["float"], 3],
        [["timestamp"], "2024-02-29T12:00:00.123456789+01:30"],
        [["timestamp"], "0001-01-01T00:00:00Z"],
        [["timestamp"], "9999-12-31T23:59:59.5Z"],
        [["string", "integer", "boolean"], ["t", 7, true]]
    ]);
    let keys: Vec<(Vec<String>, Value)> = serde_json::from_value(keys).unwrap();
    let keys = keys.iter().map(|(types, key)| {
        let encoded = encoded(&types.iter().map(String::as_str).collect::<Vec<_>>(), key);
        json!({"types": types, "key": key, "encoded": hex(&encoded)})
    });
    let keys: Vec<Value> = keys.collect();
    (
        bytes,
        json!({"id": format!("{ID:016x}"), "key": ["integer"], "horizon": LEASE.horizon, "gets": gets, "keys": keys}),
    )
}

#[test]
fn the_sample_for_clients_is_what_the_writer_makes() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../clients/testdata");
    let (bytes, contents) = sample();
    assert!(std::fs::read(folder.join("mapped-1.table")).unwrap() == bytes, "the format has changed");
    let described: Value = serde_json::from_slice(&std::fs::read(folder.join("mapped-1.json")).unwrap()).unwrap();
    assert_eq!(described, contents);
}

/// Each key of the sample with what a reader gets for it, after `damage`.
fn read_sample(damage: impl FnOnce(&mut Vec<u8>)) -> Vec<(Value, Option<Value>)> {
    static SAMPLE: std::sync::LazyLock<(Vec<u8>, Value)> = std::sync::LazyLock::new(sample);
    let mut bytes = SAMPLE.0.clone();
    let header = Header::decode(bytes.first_chunk().unwrap()).unwrap();
    bytes[..HEADER_BYTES].copy_from_slice(&Header { lease: LEASE, ..header }.encode());
    damage(&mut bytes);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let Some(reader) = Reader::open(file.path(), ID, NOW) else { return Vec::new() };
    let mut buffer = Vec::new();
    let read = |expected: &Value| {
        let key = podtable_model::key::encode_integer(expected["key"].as_i64().unwrap());
        let found = reader.get(&key, NOW, &mut buffer);
        let found = found.map(|record| json!([serde_json::from_slice::<Value>(record.row).ok(), record.revision]));
        (json!([expected["row"], expected["revision"]]), found)
    };
    SAMPLE.1["gets"].as_array().unwrap().iter().map(read).collect()
}

#[test]
fn the_sample_is_read_as_it_is_described() {
    let read = read_sample(|_| {});
    assert_eq!(read.iter().filter(|(expected, found)| found.as_ref() == Some(expected)).count(), 403);
    assert_eq!(read.iter().filter(|(expected, found)| expected[1].is_null() && found.is_none()).count(), 2);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("PODTABLE_FUZZ_CASES").map_or(600, |cases| cases.parse().unwrap()),
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn fuzz_a_damaged_file_gives_the_right_answer_or_none(
        flips in prop::collection::vec((any::<Index>(), 1..=255u8), 0..200),
        stretch in prop::option::of((any::<Index>(), 1..5_000usize, prop::sample::select(&[0u8, 1, 0xff]))),
        cut in prop::option::weighted(0.1, any::<Index>()),
    ) {
        let read = read_sample(|bytes| {
            flips.iter().for_each(|(at, bits)| *at.get_mut(bytes) ^= bits);
            if let Some((at, length, byte)) = stretch {
                let at = at.index(bytes.len());
                bytes[at..].iter_mut().take(length).for_each(|old| *old = byte);
            }
            cut.inspect(|at| bytes.truncate(at.index(bytes.len())));
        });
        for (expected, found) in read {
            prop_assert!(found.as_ref().is_none_or(|found| *found == expected), "{found:?} for {expected}");
        }
    }

    #[test]
    fn fuzz_a_file_whose_checks_hold_and_whose_numbers_lie_is_read_within_its_bounds(
        homes in prop_oneof![0..1_100u32, any::<u32>()],
        end in prop_oneof![0..6_000u64, any::<u64>()],
        places in prop::collection::vec(prop_oneof![0..6_000u32, any::<u32>()], 1..50),
    ) {
        let read = read_sample(|bytes| {
            let header = Header::decode(bytes.first_chunk().unwrap()).unwrap();
            bytes[..HEADER_BYTES].copy_from_slice(&Header { homes, end, ..header }.encode());
            let slots = bytes[HEADER_BYTES..].as_chunks_mut().0.iter_mut().take(1_025 + MOST_PROBES).enumerate();
            for ((index, word), place) in slots.zip(places.iter().cycle()) {
                let slot = layout::Slot::decode(u64::from_le_bytes(*word), index).unwrap();
                *word = layout::Slot { place: *place, ..slot }.encode(index).to_le_bytes();
            }
        });
        for (expected, found) in read {
            prop_assert!(found.is_none_or(|found| found[0].is_null() || found[0]["id"] == expected[0]["id"] || expected[0].is_null()));
        }
    }
}
