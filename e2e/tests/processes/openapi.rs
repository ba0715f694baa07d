use std::process::Command;

use podtable_e2e::{Dev, REPOSITORY, manifest, outcome};
use serde_json::json;

use crate::USERS;

#[test]
fn a_running_sidecar_keeps_to_its_openapi_document() {
    let dev = Dev::start(
        &format!("{USERS}{}{}", manifest("ReplicatedQueue", "jobs", ""), manifest("ReplicatedTopic", "news", "")),
        1,
        1,
    );
    dev.sidecars[0].put_all("users", (0..5).map(|id| json!({"id": id, "email": "a@example.com"}))).ok();
    let mut command = Command::new(format!("{REPOSITORY}/scripts/python"));
    command
        .arg(format!("{REPOSITORY}/e2e/tests/processes/openapi.py"))
        .arg(&dev.sidecars[0].url)
        .current_dir(dev.folder.path());
    println!("{}", outcome(&mut command).unwrap_or_else(|said| panic!("{said}")));
    assert!(dev.members().iter().all(|member| !member.log().contains("panicked")));
}
