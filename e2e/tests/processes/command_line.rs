use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use podtable_e2e::{Dev, Running, languages, outcome, people, podtable, table_manifest, until};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::USERS;

/// The exit code, and all that it said. `script` has `podtable` on its path.
pub fn shell(dev: &Dev, script: &str) -> (i32, String) {
    let mut command = Command::new("bash");
    command.args(["-o", "pipefail", "-ec", &format!("exec 2>&1; {script}")]).current_dir(dev.folder.path());
    let program = PathBuf::from(podtable().get_program());
    let path = format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let output = command.env("PATH", path).env("PODTABLE_URL", &dev.sidecars[0].url).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

#[track_caller]
pub fn expect(dev: &Dev, script: &str, code: i32, part: &str) {
    let said = shell(dev, script);
    assert!(said.0 == code && said.1.contains(part), "{script}: {said:?}");
}

#[test]
fn rows_are_shown_to_people_and_to_scripts_and_each_failure_has_its_code() {
    let dev = Dev::start(USERS, 1, 1);
    for (script, code, part) in [
        (
            "podtable put users id=-1 email=007 'tags=[\"a\"]'",
            0,
            "ID  EMAIL  ROLE    TAGS   LOGINS\n-1  007    member  [\"a\"]  0\n",
        ),
        (r#"podtable put users '{"id": 9007199254740993, "email": "\u001b[2J"}'"#, 0, r"9007199254740993  \u{1b}[2J"),
        (
            r#"echo '{"id": 2, "email": "b", "role": "admin"}' | podtable put users - -o json"#,
            0,
            r#"{"id":2,"email":"b","role":"admin","logins":0}"#,
        ),
        ("podtable get users -1 -o json", 0, r#"{"id":-1,"email":"007","#),
        ("podtable query users --match role=member --select id --reverse", 0, "ID\n9007199254740993\n-1\n"),
        ("podtable query users --where 'row.id > 0' --limit 1 -o json | wc -l", 0, "1\n"),
        ("podtable query users --from 3 --to 4", 0, "No rows."),
        ("podtable put users id=2 email=c --if-revision 0", 5, ""),
        ("podtable put users id=x email=c", 4, "expected \"id\" to be an integer"),
        ("podtable delete users 2 && podtable get users 2", 3, "Deleted."),
        ("podtable get user 2", 3, "user"),
        ("podtable get users", 2, "Usage"),
        ("podtable status --url http://127.0.0.1:1", 6, "no sidecar answers"),
        (
            "source <(podtable completions bash); COMP_WORDS=(podtable imp); COMP_CWORD=1; _podtable podtable imp podtable; echo $COMPREPLY",
            0,
            "import",
        ),
        (
            "ln -s $(command -v podtable) kubectl-podtable; ./kubectl-podtable get --help",
            0,
            "Usage: kubectl podtable get",
        ),
    ] {
        expect(&dev, script, code, part);
    }

    let revision = dev.sidecars[0].get("/v1/status").ok()["revision"].to_string();
    let mut watch = Running::start(
        podtable()
            .args(["watch", "users", "-o", "json", "--url", &dev.sidecars[0].url, "--after", &revision])
            .stdout(Stdio::piped()),
    );
    expect(&dev, "podtable delete users -1", 0, "");
    let event: Value =
        serde_json::from_str(&BufReader::new(watch.0.stdout.take().unwrap()).lines().next().unwrap().unwrap()).unwrap();
    assert_eq!((&event["changes"][0]["op"], &event["changes"][0]["key"]), (&json!("delete"), &json!(-1)));
}

#[test]
fn the_status_shows_who_is_silent_and_works_without_a_leader() {
    let dev = Dev::start(USERS, 3, 2);
    let await_lines = |code: i32, lines: &[&str]| {
        until("the status", || {
            let (given, said) = shell(&dev, "podtable status | tr -s ' '");
            if given == code && lines.iter().all(|line| said.contains(line)) { Ok(()) } else { Err(said) }
        });
    };
    let (leader, others) = dev.leader();
    await_lines(
        0,
        &[&format!("{} Leader 0 in touch", leader.name), "sidecar-1 Sidecar 0 in touch", "users 0 1 MemoryAndDisk"],
    );
    [&others[0], &dev.member("sidecar-1")].iter().for_each(|member| member.signal(Signal::STOP));
    await_lines(0, &[&format!("{} Voter - silent for", others[0].name), "sidecar-1 Sidecar - silent for"]);
    let status: Value = serde_json::from_str(&shell(&dev, "podtable status -o json").1).unwrap();
    assert_eq!((status["members"].as_array().unwrap().len(), &status["tables"][0]["name"]), (5, &json!("users")));
    leader.signal(Signal::STOP);
    await_lines(6, &["Its island: sidecar-0", "users 0 1"]);
}

#[test]
fn a_data_set_is_inferred_imported_and_exported_in_every_format() {
    let folder = tempfile::tempdir().unwrap();
    let mut rows = languages();
    let file = folder.path().join("Languages.json");
    std::fs::write(&file, serde_json::to_string_pretty(&rows).unwrap()).unwrap();
    let dev = Dev::start(&outcome(podtable().arg("infer").arg(&file)).unwrap(), 1, 1);
    let stored = || {
        let mut stored = dev.sidecars[0].all_rows("languages").unwrap();
        stored.iter_mut().for_each(|row| row.as_object_mut().unwrap().retain(|_, value| !value.is_null()));
        stored
    };
    expect(&dev, &format!("podtable import languages {}", file.display()), 0, &format!("Imported {} rows", rows.len()));
    rows.sort_by_key(|row| row["alpha_3"].to_string());
    assert!(stored() == rows);
    for (export, import) in
        [("out.csv", "out.csv"), ("--format tsv >out", "out"), (">out", "- <out"), ("out.json", "<(cat out.json)")]
    {
        expect(&dev, &format!("mkdir -p files; cd files; podtable export languages {export}"), 0, "");
        dev.sidecars[0].post("/v1/tables/languages/clear", "").ok();
        expect(&dev, &format!("cd files; podtable import languages {import}"), 0, "Imported");
        assert!(stored() == rows, "{export}");
    }
    expect(&dev, "podtable export languages --format csv | head -1", 0, "alpha_3,");
}

#[test]
fn a_bad_row_is_named_before_anything_is_written() {
    let dev = Dev::start(&table_manifest("counts", "key: [id], fields: [{name: id, type: integer}]"), 1, 1);
    expect(
        &dev,
        "(echo id; seq 5000; echo five) >rows.csv; podtable import counts rows.csv",
        4,
        "rows.csv: line 5002: expected \"id\" to be an integer, got \"five\"",
    );
    expect(&dev, "head -n 3 rows.csv | podtable import counts - --dry-run", 0, "All 2 rows fit");
    expect(&dev, "podtable import counts absent.csv", 1, "cannot read absent.csv");
    expect(&dev, "podtable export absent rows.csv || wc -l <rows.csv", 0, "5002");
    assert_eq!(dev.sidecars[0].all_rows("counts").unwrap().len(), 0);
}

#[test]
fn only_a_large_import_needs_the_temporary_folder() {
    let spec = "key: [id], fields: [{name: id, type: integer}, {name: tag, type: string}]";
    let dev = Dev::start(&table_manifest("tags", spec), 1, 1);
    expect(
        &dev,
        "(echo id,tag; seq -f '%010000.0f' 3000 | nl -s,) >wide.csv; TMPDIR=absent podtable import tags wide.csv",
        1,
        "stopped with 0 of 3000 rows written: cannot sort the rows in the temporary folder absent",
    );
    expect(&dev, "echo x,y >>wide.csv; TMPDIR=absent podtable import tags wide.csv", 4, "line 3002");
    assert_eq!(dev.sidecars[0].all_rows("tags").unwrap().len(), 0);

    let script =
        "(echo id,tag; seq 2500 -1 1 | sed 's/.*/&,t&/') >rows.csv; TMPDIR=absent podtable import tags rows.csv";
    expect(&dev, script, 0, "Imported 2500 rows");
    let expected = Vec::from_iter((1..=2500).map(|id| json!({"id": id, "tag": format!("t{id}")})));
    assert_eq!(dev.sidecars[0].all_rows("tags"), Ok(expected));
}

#[test]
fn with_a_unique_index_rows_go_in_the_order_of_the_file() {
    let fields = "fields: [{name: id, type: integer}, {name: tag, type: string}]";
    let spec = format!("key: [id], {fields}, indexes: [{{name: by-tag, fields: [tag], unique: true}}]");
    let dev = Dev::start(&table_manifest("tags", &spec), 1, 1);
    expect(&dev, "podtable put tags id=9000 tag=a; podtable put tags id=0 tag=t2400", 0, "");
    expect(
        &dev,
        "(echo id,tag; echo 9000,b; echo 1,a; seq 2 2499 | sed 's/.*/&,t&/') | podtable import tags -",
        5,
        "stopped in the 500 rows from line 2002 on, with the rows before them written: the unique index",
    );
    assert_eq!(dev.sidecars[0].all_rows("tags").unwrap().len(), 2001);

    // The second batch is one short row, which would overtake the first.
    let rows = "seq -f '%0900.0f' 999 | nl -s, -v3000; echo 9000,c; echo 9001,b";
    expect(&dev, &format!("(echo id,tag; {rows}) | podtable import tags -"), 0, "Imported 1001 rows");
}

#[test]
fn a_row_that_only_the_store_refuses_is_named_by_its_line() {
    let dev = Dev::start(people::FIRST, 1, 1);
    expect(&dev, "podtable put people id=ada name=Ada email=a", 0, "");
    dev.apply(people::SECOND);
    people::await_phase(&dev.sidecars[0], 2, "Blocked");
    // The next version needs two names, and sorting puts the row that has one first.
    let script = "printf 'id,name,email\\nz,Zoe Lee,z\\ny,Yan Lee,y\\nc,Cher,c\\n' | podtable import people -";
    expect(&dev, script, 4, "0 of 3 rows written: line 4: ");
}

#[test]
fn generated_keys_follow_the_order_of_the_file() {
    let spec = "key: [id], autoIncrement: true, fields: [{name: id, type: integer}, {name: tag, type: string}]";
    let dev = Dev::start(&table_manifest("tags", spec), 1, 1);
    expect(&dev, "(echo id,tag; echo 7,given; seq -f ',t%.0f' 2507 -1 8) | podtable import tags -", 0, "2501 rows");
    expect(&dev, "podtable get tags 8", 0, "t2507");
    expect(&dev, "podtable get tags 2507", 0, "t8");
}
