//! The Python client in a process that forks, as `gunicorn --preload` does. The checks are in `forks.py`.

use std::process::Command;

use podtable_e2e::{Dev, REPOSITORY, built, outcome, table_manifest};

use super::ITEMS;

#[test]
fn python_works_after_a_fork() {
    let dev = Dev::start(&table_manifest("rows", ITEMS), 1, 1);
    let mut script = Command::new(format!("{REPOSITORY}/scripts/python"));
    script.arg(format!("{REPOSITORY}/e2e/tests/processes/clients/forks.py")).arg(&dev.sidecars[0].url);
    script.env("PYTHONPATH", built("../clients/python"));
    outcome(&mut script).unwrap_or_else(|said| panic!("{said}"));
}
