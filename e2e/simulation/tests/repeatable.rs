//! A seed gives the same trace, whatever else its process runs, and in any other process, however slow its machine.

use std::process::{Command, Stdio};

use podtable_simulation::{Fault, simulate};

/// Its members are killed, which is where the order of things is the hardest to fix. And some answers come late.
const SEED: u64 = 6;

#[test]
fn a_seed_gives_the_same_trace_twice_and_in_another_process() {
    let mut program = Command::new(env!("CARGO_BIN_EXE_podtable-simulation"));
    // A clock that runs fast shows up any library that reads it.
    program.env("LD_PRELOAD", podtable_e2e::libfaketime()).env("FAKETIME", "+0 x100");
    let other_process = program.arg(SEED.to_string()).stdout(Stdio::piped()).spawn().unwrap();
    let other_thread = std::thread::spawn(|| simulate(SEED));
    let first = simulate(SEED);
    let second = other_thread.join().unwrap();
    let printed = String::from_utf8(other_process.wait_with_output().unwrap().stdout).unwrap();

    assert!(first.faults.contains(&Fault::PowerCut) && first.calls > 100, "{first}");
    assert_eq!(first.trace.iter().zip(&second.trace).find(|(one, other)| one != other), None);
    assert_eq!(first.digest(), second.digest());
    assert_eq!(printed.lines().next(), Some(first.to_string().as_str()));
}
