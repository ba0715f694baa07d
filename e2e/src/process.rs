//! Processes that a test starts, and what any process uses.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// Killed when it is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Running {
        Running(command.spawn().unwrap_or_else(|error| panic!("cannot start {:?}: {error}", command.get_program())))
    }

    pub fn quietly(command: &mut Command) -> Running {
        Running::start(command.stdout(Stdio::null()).stderr(Stdio::null()))
    }

    pub fn pid(&self) -> i32 {
        self.0.id().cast_signed()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Standard output, or on failure all output.
pub fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    if output.status.success() { Ok(said) } else { Err(said + &String::from_utf8_lossy(&output.stderr)) }
}

/// Without the program itself, whose pages all its processes share.
pub fn resident_bytes(pid: i32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kib = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.trim().strip_suffix(" kB")?.parse().ok());
    1024 * kib.unwrap_or(0)
}

/// The most that [`resident_bytes`] gives, when asked at each `interval` for as long as `goes_on` holds.
pub fn peak_resident_bytes(pid: i32, interval: Duration, mut goes_on: impl FnMut() -> bool) -> u64 {
    let mut peak = 0;
    while goes_on() {
        peak = peak.max(resident_bytes(pid));
        std::thread::sleep(interval);
    }
    peak
}

/// In the process and in the kernel for it, since it started.
pub fn cpu_time(pid: i32) -> Duration {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let ticks =
        stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap());
    Duration::from_millis(10 * ticks.sum::<u64>())
}
