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

/// The sum of those lines, from one reading.
fn bytes_in_status(pid: i32, labels: &[&str]) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kib = |label: &&str| -> Option<u64> {
        status.lines().find_map(|line| line.strip_prefix(label)?.trim().strip_suffix(" kB")?.parse().ok())
    };
    1024 * labels.iter().filter_map(kib).sum::<u64>()
}

/// What it shares with no other process.
pub fn anonymous_bytes(pid: i32) -> u64 {
    bytes_in_status(pid, &["RssAnon:"])
}

/// With its mapped tables, and without the program itself, whose pages all its processes share.
pub fn resident_bytes(pid: i32) -> u64 {
    bytes_in_status(pid, &["RssAnon:", "RssShmem:"])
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
    nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(pid)).and_then(nix::time::clock_gettime).unwrap().into()
}

/// The number on that line of each thread's status.
fn of_threads(pid: i32, label: &str) -> Vec<u64> {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let statuses: Vec<_> = threads.flat_map(|thread| std::fs::read_to_string(thread.path().join("status"))).collect();
    let lines = statuses.iter().flat_map(|status| status.lines());
    lines.filter_map(|line| line.split_once(label)?.1.trim().parse().ok()).collect()
}

/// Voluntary or not, of the threads that it has now.
pub fn context_switches(pid: i32) -> u64 {
    of_threads(pid, "ctxt_switches:").into_iter().sum()
}

/// How many those processes make during `work`, as strace counts them.
pub fn system_calls_during<T>(pids: &[i32], work: impl FnOnce() -> T) -> (u64, T) {
    let summary = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new("strace");
    command.args(["-f", "-c", "-U", "calls,name", "-o"]).arg(summary.path());
    let mut strace = Running::quietly(command.args(pids.iter().map(|pid| format!("--attach={pid}"))));
    crate::until_true("strace to attach", || pids.iter().all(|pid| !of_threads(*pid, "TracerPid:").contains(&0)));
    let output = work();
    rustix::process::kill_process(rustix::process::Pid::from_child(&strace.0), rustix::process::Signal::INT).unwrap();
    strace.0.wait().unwrap();
    let summary = std::fs::read_to_string(summary.path()).unwrap();
    let total = summary.lines().find_map(|line| line.strip_suffix("total")?.trim().parse().ok());
    (total.unwrap_or_else(|| panic!("strace gives no total: {summary}")), output)
}
