//! What the suites share: a client for a sidecar, waiting with a deadline, and writers whose acknowledgements are checked.
//!
//! This is test code, so it panics where it cannot go on.

#![allow(clippy::unwrap_used)]

mod dev;
mod events;
mod figures;
mod inspection;
pub mod load;
mod network;
pub mod people;
mod process;
pub mod redis;
mod releases;
mod sidecar;
pub mod split;
pub mod traffic;
mod writers;

pub use dev::{Dev, DevMember, built, free_ports, podtable};
pub use events::{Event, Events};
pub use figures::{Spread, is_wanted, median, percentile, text};
pub use network::{Network, isolated, run};
pub use podtable_workloads::{manifest, store_manifest, table_manifest};
pub use process::{
    Running, anonymous_bytes, context_switches, cpu_time, outcome, peak_resident_bytes, resident_bytes,
    system_calls_during,
};
pub use releases::{Release, last_release, optimised_last_release};
pub use sidecar::{Reply, Sidecar, gets_in, is_retired};
pub use writers::{LEDGER, Writers};

use std::fmt::Display;
use std::time::{Duration, Instant};

/// For the tests that draw their operations.
pub fn seed() -> u64 {
    std::env::var("PODTABLE_SEED").map_or(1, |seed| seed.parse().unwrap())
}

pub const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Pods take longer than processes.
fn deadline() -> Duration {
    Duration::from_secs(if std::env::var_os("PODTABLE_E2E_IMAGE").is_some() { 150 } else { 60 })
}

/// Polls until `probe` gives a value. At the deadline, panics with its last complaint.
#[track_caller]
pub fn until<T, E: Display>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> T {
    let began = Instant::now();
    loop {
        match probe() {
            Ok(value) => return value,
            Err(complaint) => assert!(began.elapsed() < deadline(), "gave up waiting for {what}: {complaint}"),
        }
        std::thread::sleep((began.elapsed() / 10).clamp(Duration::from_millis(20), Duration::from_millis(500)));
    }
}

#[track_caller]
pub fn until_true(what: &str, mut holds: impl FnMut() -> bool) {
    until(what, || holds().then_some(()).ok_or("it does not hold"));
}

/// Runs a file of `tests/console`.
pub fn browser_tests(file: &str) -> std::process::Command {
    let mut node = std::process::Command::new(format!("{REPOSITORY}/scripts/node"));
    node.args(["--test", "--test-reporter=spec", &format!("e2e/tests/console/{file}")]).current_dir(REPOSITORY);
    node
}

/// For `LD_PRELOAD`, which would pass over a missing library.
pub fn libfaketime() -> String {
    let library = format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
    assert!(std::path::Path::new(&library).exists(), "install libfaketime");
    library
}

/// The 7,900 languages of ISO 639-3, from Debian's `iso-codes`.
pub fn languages() -> Vec<serde_json::Value> {
    let file = std::fs::read("/usr/share/iso-codes/json/iso_639-3.json").expect("install iso-codes");
    serde_json::from_value(serde_json::from_slice::<serde_json::Value>(&file).unwrap()["639-3"].take()).unwrap()
}
