//! Runs the files of `tests/console`, which use the console in a browser, each in a network namespace of its own.

use std::collections::BTreeSet;

use podtable_e2e::{REPOSITORY, browser_tests, isolated, outcome, podtable};

macro_rules! files {
    ($($name:ident)*) => {
        const FILES: &[&str] = &[$(stringify!($name)),*];
        $(#[test]
        fn $name() {
            run(stringify!($name));
        })*
    };
}

files!(conflicts frame hooks json messages outages overview row_form row_kinds rows splits);

fn run(name: &str) {
    isolated(|_| {
        let mut tests = browser_tests(&format!("{name}.test.cjs"));
        outcome(tests.env("PODTABLE_E2E_PROGRAM", podtable().get_program())).unwrap_or_else(|said| panic!("{said}"));
    });
}

#[test]
fn every_file_is_run() {
    let files = std::fs::read_dir(format!("{REPOSITORY}/e2e/tests/console")).unwrap();
    let names: Vec<String> = files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    let tests: BTreeSet<&str> = names.iter().filter_map(|name| name.strip_suffix(".test.cjs")).collect();
    assert_eq!(tests, FILES.iter().copied().collect());
}
