//! The same random operations on real Mnesia and on podtable. `docs/from-mnesia.md` lists where the two differ on
//! purpose; rows are compared sorted, and a set's or bag's keys as a whole walk, because Mnesia promises no order there.

use podtable_e2e::{Dev, Reply, Sidecar, table_manifest};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use reqwest::Method;
use serde_json::{Value, json};

const STEPS: usize = 3_000;
const TABLES: [(&str, &str); 3] = [("set", "Set"), ("ordered_set", "OrderedSet"), ("bag", "Bag")];

#[derive(Clone, Copy, Debug)]
enum Verb {
    Write,
    Delete,
    DeleteObject,
    Read,
    IndexRead,
    /// Which of key, `v` and `w` must match.
    Match([bool; 3]),
}

#[derive(Clone, Copy, Debug)]
struct Op {
    verb: Verb,
    table: &'static str,
    row: [i64; 3],
}

#[derive(Debug)]
enum Step {
    Single(Op),
    Commit(Vec<Op>),
    Abort(Vec<Op>),
    UpdateCounter(i64, i64),
    First,
    Last,
    Next(i64),
    Prev(i64),
    Walk(&'static str),
}

fn random_op(random: &mut StdRng) -> Op {
    let verb = match random.random_range(0..12) {
        0..=4 => Verb::Write,
        5 => Verb::Delete,
        6 | 7 => Verb::DeleteObject,
        8 => Verb::Read,
        9 => Verb::IndexRead,
        _ => Verb::Match(random.random()),
    };
    Op {
        verb,
        table: TABLES[random.random_range(0..3)].0,
        row: [random.random_range(-3..4), random.random_range(0..3), random.random_range(0..2)],
    }
}

fn random_step(random: &mut StdRng) -> Step {
    let mut ops = |most| (0..random.random_range(1..=most)).map(|_| random_op(random)).collect::<Vec<_>>();
    let one = ops(1)[0];
    let several = ops(8);
    match random.random_range(0..20) {
        0..=8 => Step::Single(one),
        9..=11 => Step::Commit(several),
        12 => Step::Abort(several),
        13 | 14 => Step::UpdateCounter(one.row[0], random.random_range(-5..5)),
        15 => Step::First,
        16 => Step::Last,
        17 => Step::Next(one.row[0]),
        18 => Step::Prev(one.row[0]),
        _ => Step::Walk(one.table),
    }
}

impl Op {
    fn erlang(&self) -> String {
        let table = self.table;
        let [k, v, w] = self.row;
        match self.verb {
            Verb::Write => format!("{{write, {{{table}, {k}, {v}, {w}}}}}"),
            Verb::Delete => format!("{{delete, {table}, {k}}}"),
            Verb::DeleteObject => format!("{{delete_object, {{{table}, {k}, {v}, {w}}}}}"),
            Verb::Read => format!("{{read, {table}, {k}}}"),
            Verb::IndexRead => format!("{{index_read, {table}, {v}}}"),
            Verb::Match(bound) => {
                let [k, v, w] = [0, 1, 2].map(|at| if bound[at] { self.row[at].to_string() } else { "'_'".into() });
                format!("{{match, {{{table}, {k}, {v}, {w}}}}}")
            }
        }
    }

    /// As an operation of a transaction.
    fn json(&self) -> Value {
        let fields = |bound: [bool; 3]| -> Value {
            ["k", "v", "w"]
                .into_iter()
                .zip(self.row)
                .zip(bound)
                .filter(|(_, bound)| *bound)
                .map(|(field, _)| field)
                .collect()
        };
        let mut op = match self.verb {
            Verb::Write => json!({"op": "put", "row": fields([true; 3])}),
            Verb::Delete => json!({"op": "delete", "key": self.row[0]}),
            Verb::DeleteObject => json!({"op": "delete", "row": fields([true; 3])}),
            Verb::Read => json!({"op": "get", "key": self.row[0]}),
            Verb::IndexRead => json!({"op": "query", "query": {"index": "by-v", "match": {"v": self.row[1]}}}),
            Verb::Match(bound) => json!({"op": "query", "query": {"match": fields(bound)}}),
        };
        op["table"] = self.table.replace('_', "-").into();
        op
    }

    /// Through the routes for one row, so that reads come from the sidecar's own copy.
    fn alone(&self, sidecar: &Sidecar) -> Value {
        let op = self.json();
        let table = format!("/v1/tables/{}", op["table"].as_str().unwrap());
        let reply = match self.verb {
            Verb::Write => sidecar.post(&format!("{table}/rows"), &op["row"]),
            Verb::Delete => sidecar.delete(&format!("{table}/rows/{}", op["key"])),
            Verb::DeleteObject => {
                Reply::from(sidecar.request(Method::DELETE, &format!("{table}/rows")).json(&op["row"]))
            }
            Verb::Read => sidecar.get(&format!("{table}/rows/{}", op["key"])),
            Verb::IndexRead | Verb::Match(_) => sidecar.post(&format!("{table}/query"), &op["query"]),
        };
        self.answer(&if reply.body["code"] == "row_not_found" { json!({}) } else { reply.ok() })
    }

    fn answer(&self, result: &Value) -> Value {
        if matches!(self.verb, Verb::Write | Verb::Delete | Verb::DeleteObject) {
            return Value::Null;
        }
        let rows =
            result["rows"].as_array().into_iter().flatten().chain([&result["row"]]).filter(|row| row.is_object());
        let mut rows: Vec<_> = rows.map(|row| ["k", "v", "w"].map(|field| row[field].as_i64())).collect();
        rows.sort();
        json!(rows)
    }
}

impl Step {
    fn erlang(&self) -> String {
        let list = |ops: &[Op]| ops.iter().map(Op::erlang).collect::<Vec<_>>().join(", ");
        match self {
            Step::Single(op) => format!("{{single, {}}}.\n", op.erlang()),
            Step::Commit(ops) => format!("{{commit, [{}]}}.\n", list(ops)),
            Step::Abort(ops) => format!("{{abort, [{}]}}.\n", list(ops)),
            Step::UpdateCounter(key, amount) => format!("{{update_counter, {key}, {amount}}}.\n"),
            Step::First => "{first, ordered_set}.\n".into(),
            Step::Last => "{last, ordered_set}.\n".into(),
            Step::Next(key) => format!("{{next, ordered_set, {key}}}.\n"),
            Step::Prev(key) => format!("{{prev, ordered_set, {key}}}.\n"),
            Step::Walk(table) => format!("{{walk, {table}}}.\n"),
        }
    }

    fn run(&self, sidecar: &Sidecar) -> Value {
        let one_key = |table: &str, mut query: Value| {
            query["keysOnly"] = json!(true);
            query["limit"] = json!(1);
            sidecar.post(&format!("/v1/tables/{}/query", table.replace('_', "-")), query).ok()["keys"][0].clone()
        };
        match self {
            Step::Single(op) => op.alone(sidecar),
            Step::Commit(ops) => {
                let answer = sidecar.post("/v1/txn", json!({"ops": ops.iter().map(Op::json).collect::<Value>()})).ok();
                ops.iter().enumerate().map(|(at, op)| op.answer(&answer["results"][at])).collect()
            }
            Step::Abort(ops) => {
                let failing = json!({"op": "patch", "table": "counters", "key": 99, "set": {"n": 1}});
                sidecar
                    .post("/v1/txn", json!({"ops": ops.iter().map(Op::json).chain([failing]).collect::<Value>()}))
                    .problem(404, "row_not_found");
                Value::Null
            }
            Step::UpdateCounter(key, amount) => {
                let patch = json!({"increment": {"n": amount}, "floor": {"n": 0}});
                sidecar.patch(&format!("/v1/tables/counters/rows/{key}"), patch).ok()["row"]["n"].clone()
            }
            Step::First => one_key("ordered_set", json!({})),
            Step::Last => one_key("ordered_set", json!({"reverse": true})),
            Step::Next(key) => one_key("ordered_set", json!({"above": key})),
            Step::Prev(key) => one_key("ordered_set", json!({"to": key, "reverse": true})),
            Step::Walk(table) => {
                let keys = std::iter::successors(one_key(table, json!({})).as_i64(), |key| {
                    one_key(table, json!({"above": key})).as_i64()
                });
                json!(keys.collect::<Vec<_>>())
            }
        }
    }
}

#[test]
fn answers_agree_with_mnesias() {
    let seed = podtable_e2e::seed();
    let mut random = StdRng::seed_from_u64(seed);
    let steps: Vec<Step> = (0..STEPS).map(|_| random_step(&mut random)).collect();

    let fields = "fields: [{name: k, type: integer}, {name: v, type: integer}, {name: w, type: integer}]";
    let table = |(name, kind): (&str, &str)| {
        table_manifest(
            &name.replace('_', "-"),
            &format!("type: {kind}, key: [k], {fields}, indexes: [{{name: by-v, fields: [v]}}]"),
        )
    };
    let counters =
        table_manifest("counters", "key: [k], fields: [{name: k, type: integer}, {name: 'n', type: integer}]");
    let dev = Dev::start(&(TABLES.map(table).concat() + &counters), 1, 1);

    std::fs::write(dev.folder.path().join("steps"), steps.iter().map(Step::erlang).collect::<String>()).unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/processes/mnesia.escript");
    let mnesia = std::process::Command::new("escript")
        .args([script, "steps"])
        .current_dir(dev.folder.path())
        .output()
        .expect("install erlang-mnesia");
    assert!(mnesia.status.success(), "{}", String::from_utf8_lossy(&mnesia.stderr));
    let answers: Vec<Value> =
        String::from_utf8(mnesia.stdout).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(answers.len(), STEPS);

    for (at, (step, expected)) in steps.iter().zip(answers).enumerate() {
        assert_eq!(step.run(&dev.sidecars[0]), expected, "seed {seed}, step {at}: {}", step.erlang());
    }
}
