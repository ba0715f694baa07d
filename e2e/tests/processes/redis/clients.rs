//! Real clients, as apps use them. Each script checks its own answers.

use std::process::Command;

use podtable_e2e::{free_ports, until};

fn run(interpreter: &str, script: &str) {
    let dev = super::start(1, 1);
    let socket = dev.folder.path().join("redis.sock");
    let port = free_ports(1);
    let flags = [
        "--redis-table=redis".into(),
        format!("--redis-listen=127.0.0.1:{port}"),
        format!("--redis-socket={}", socket.display()),
    ];
    let (_running, second) = dev.new_sidecar(&flags);
    until("the second sidecar", || second.get("/readyz").success());

    let folder = env!("CARGO_MANIFEST_DIR");
    let mut command = Command::new(format!("{folder}/../scripts/{interpreter}"));
    command.arg(format!("{folder}/tests/processes/redis/{script}")).env("PODTABLE_REDIS_SOCKET", socket);
    let output =
        command.env("PODTABLE_REDIS_URL", format!("redis://127.0.0.1:{}", dev.redis_port(0))).output().unwrap();
    assert!(output.status.success() && output.stdout == b"done\n", "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn redis_py_works() {
    run("python", "redis_py.py");
}

#[test]
fn ioredis_and_express_sessions_work() {
    run("node", "node.cjs");
}
