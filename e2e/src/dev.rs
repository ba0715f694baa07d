//! A store of real processes, run by `podtable dev`.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde::Deserialize;
use tempfile::TempDir;

use crate::{Running, Sidecar, resident_bytes, until, until_true};

/// A file that was built along with this test.
pub fn built(name: &str) -> PathBuf {
    let path = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join(name);
    assert!(path.exists(), "{} is missing: run `make test`, which builds it first", path.display());
    path
}

/// `PODTABLE_E2E_PROGRAM` names another build, to see a test fail on it.
pub fn podtable() -> Command {
    Command::new(std::env::var_os("PODTABLE_E2E_PROGRAM").map_or_else(|| built("podtable"), PathBuf::from))
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DevMember {
    pub name: String,
    pub role: String,
    pub pid: i32,
    pub data_dir: PathBuf,
    pub url: Option<String>,
    pub socket: Option<String>,
    pub peer_address: String,
}

impl DevMember {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid).unwrap(), signal).unwrap();
    }

    pub fn host(&self) -> String {
        self.peer_address.split(':').next().unwrap().to_owned()
    }

    pub fn resident_mib(&self) -> u64 {
        resident_bytes(self.pid) >> 20
    }

    pub fn is_running(&self) -> bool {
        // The state follows the name in brackets. A zombie has ended, though nobody has reaped it yet.
        std::fs::read_to_string(format!("/proc/{}/stat", self.pid)).is_ok_and(|stat| !stat.contains(") Z "))
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.data_dir.with_extension("log")).unwrap()
    }

    /// What its files take, without the ballast.
    pub fn stored_mib(&self) -> u64 {
        let mut du = Command::new("du");
        // It complains of a file that is deleted meanwhile, and still adds up the rest.
        let output = du.args(["-sm", "--exclude=ballast"]).arg(&self.data_dir).output().unwrap();
        String::from_utf8(output.stdout).unwrap().split('\t').next().unwrap().parse().unwrap()
    }

    /// The file that a voter's log is being written to.
    pub fn newest_log_file(&self) -> PathBuf {
        let files = self.data_dir.join("log").read_dir().unwrap().map(|file| file.unwrap().path());
        files.filter(|path| path.extension().is_some_and(|ending| ending == "log")).max().unwrap()
    }

    /// As a snapshot of its volume would be.
    pub fn copy_folder(&self) -> PathBuf {
        let copy = self.data_dir.with_extension("copy");
        self.signal(Signal::STOP);
        crate::run("cp", &["-a", self.data_dir.to_str().unwrap(), copy.to_str().unwrap()]);
        self.signal(Signal::CONT);
        copy
    }
}

pub struct Dev {
    pub folder: TempDir,
    pub sidecars: Vec<Sidecar>,
    pub environment: Vec<(&'static str, String)>,
    pub arguments: Vec<&'static str>,
    pub serves_redis: bool,
    /// Another build, for `dev` and all its members.
    pub program: Option<PathBuf>,
    port: u16,
    process: Option<Child>,
}

/// Each call gives another block, from a range that neither `dev`'s voters nor outgoing connections use.
pub fn free_ports(count: u16) -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let own_range = 21_000 + (std::process::id() % 10) as u16 * 1_000;
    let blocks = std::iter::repeat_with(|| own_range + NEXT.fetch_add(count, Ordering::SeqCst));
    blocks
        .take(100)
        .find(|first| (*first..first + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()))
        .unwrap()
}

impl Dev {
    pub fn start(manifests: &str, voters: usize, sidecars: u16) -> Dev {
        Dev::start_with(manifests, voters, sidecars, &[])
    }

    pub fn start_with(manifests: &str, voters: usize, sidecars: u16, environment: &[(&'static str, u64)]) -> Dev {
        let mut dev = Dev::prepare(manifests, sidecars, environment);
        dev.run(voters);
        dev
    }

    pub fn start_with_redis(manifests: &str, voters: usize, sidecars: u16) -> Dev {
        let mut dev = Dev::prepare(manifests, sidecars, &[]);
        dev.serves_redis = true;
        dev.run(voters);
        dev
    }

    /// Ready for [`Dev::run`].
    pub fn prepare(manifests: &str, sidecars: u16, environment: &[(&'static str, u64)]) -> Dev {
        let port = free_ports(2 * sidecars);
        let dev = Dev {
            folder: tempfile::tempdir().unwrap(),
            sidecars: (port..port + sidecars).map(|port| Sidecar::new(format!("http://127.0.0.1:{port}"))).collect(),
            environment: environment.iter().map(|(name, value)| (*name, value.to_string())).collect(),
            arguments: Vec::new(),
            serves_redis: false,
            program: None,
            port,
            process: None,
        };
        dev.apply(manifests);
        dev
    }

    pub fn redis_port(&self, sidecar: u16) -> u16 {
        self.port + self.sidecars.len() as u16 + sidecar
    }

    /// One more sidecar with an empty disk, as in a pod that has just been made. It has the first one's labels.
    pub fn new_sidecar(&self, arguments: &[String]) -> (Running, Sidecar) {
        let first = std::fs::read_to_string(format!("/proc/{}/cmdline", self.member("sidecar-0").pid)).unwrap();
        let first = first.split('\0').collect::<Vec<_>>();
        let port = free_ports(1);
        let mut command = podtable();
        command.envs(self.environment.clone()).args(["member", "sidecar", &format!("--listen=127.0.0.1:{port}")]);
        command.args(first.iter().filter(|flag| flag.starts_with("--voters=") || flag.starts_with("--resolve=")));
        command.args(first.windows(2).filter(|pair| matches!(pair[0], "--credentials" | "--labels")).flatten());
        command.arg("--data").arg(self.folder.path().join(port.to_string())).args(arguments);
        (Running::quietly(&mut command), Sidecar::new(format!("http://127.0.0.1:{port}")))
    }

    pub fn apply(&self, manifests: &str) {
        std::fs::write(self.folder.path().join("tables.yaml"), manifests).unwrap();
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn command(&self, voters: usize) -> Command {
        let mut command = self.program.as_ref().map_or_else(podtable, Command::new);
        command
            .current_dir(self.folder.path())
            .envs(self.environment.clone())
            .args(["dev", "-f", ".", "--data", "data", "--console-port=0"])
            .args(self.serves_redis.then(|| format!("--redis-port={}", self.redis_port(0))))
            .args(&self.arguments);
        command.args([
            format!("--port={}", self.port),
            format!("--voters={voters}"),
            format!("--sidecars={}", self.sidecars.len()),
        ]);
        command
    }

    /// Starts `dev` on the same data as before, and waits until it is ready.
    pub fn run(&mut self, voters: usize) {
        let list = self.data().join("members.json");
        let log = self.folder.path().join("dev.log");
        std::fs::remove_file(&list).ok();
        let process =
            self.command(voters).stdout(Stdio::null()).stderr(std::fs::File::create(log).unwrap()).spawn().unwrap();
        let process = self.process.insert(process);
        until_true("members.json", || {
            assert_eq!(process.try_wait().unwrap(), None, "dev has ended");
            list.exists()
        });
    }

    /// Signals `dev`, and waits until it and its members have ended.
    pub fn stop(&mut self, signal: Signal) {
        let members = self.members();
        let mut process = self.process.take().unwrap();
        kill_process(Pid::from_child(&process), signal).unwrap();
        assert_eq!(process.wait().unwrap().success(), signal != Signal::KILL);
        until_true("the members to end", || !members.iter().any(DevMember::is_running));
    }

    /// `dev` itself does nothing meanwhile, as if the operator and the kubelets were down.
    pub fn unattended<T>(&self, action: impl FnOnce() -> T) -> T {
        let own = Pid::from_child(self.process.as_ref().unwrap());
        kill_process(own, Signal::STOP).unwrap();
        let output = action();
        kill_process(own, Signal::CONT).unwrap();
        output
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("dev.log")).unwrap()
    }

    pub fn members(&self) -> Vec<DevMember> {
        serde_json::from_slice(&std::fs::read(self.data().join("members.json")).unwrap()).unwrap()
    }

    pub fn voters(&self) -> Vec<DevMember> {
        self.members().into_iter().filter(|member| member.role == "voter").collect()
    }

    pub fn member(&self, name: &str) -> DevMember {
        self.members().into_iter().find(|member| member.name == name).unwrap()
    }

    /// The leader, and the other voters.
    pub fn leader(&self) -> (DevMember, Vec<DevMember>) {
        let address = until("a leader", || {
            self.sidecars[0].get("/v1/status").success()?["leader"].as_str().map(str::to_owned).ok_or(String::new())
        });
        let (mut leaders, others): (Vec<_>, _) =
            self.voters().into_iter().partition(|voter| address.starts_with(&voter.name));
        (leaders.remove(0), others)
    }

    /// Ends `member` with `signal`, and waits until `dev` has started it again.
    pub fn restart(&self, member: &DevMember, signal: Signal) {
        member.signal(signal);
        until_true("the member to be started again", || self.member(&member.name).pid != member.pid);
    }

    pub fn pids(&self) -> Vec<i32> {
        self.members().iter().map(|member| member.pid).collect()
    }

    /// Kills `member`, which comes back with an empty disk. Returns where its old one now is.
    pub fn wipe(&self, member: &DevMember) -> PathBuf {
        self.swap_disk(member, None)
    }

    pub fn swap_disk(&self, member: &DevMember, replacement: Option<&Path>) -> PathBuf {
        let old = member.data_dir.with_extension(member.pid.to_string());
        member.signal(Signal::STOP);
        std::fs::rename(&member.data_dir, &old).unwrap();
        replacement.inspect(|disk| std::fs::rename(disk, &member.data_dir).unwrap());
        self.restart(member, Signal::KILL);
        old
    }

    /// Stops the store and runs it again under libfaketime, so that [`Dev::restart_shifted`] works.
    pub fn with_fake_clocks(mut self, voters: usize) -> Dev {
        self.stop(Signal::TERM);
        self.fake_clocks(86_400);
        self.run(voters);
        self
    }

    /// From the next run on, each process reads [`Dev::shift_clocks`] this often.
    pub fn fake_clocks(&mut self, seconds: u32) {
        self.shift_clocks("+0");
        self.environment.extend([
            ("LD_PRELOAD", crate::libfaketime()),
            ("FAKETIME_TIMESTAMP_FILE", self.folder.path().join("offset").display().to_string()),
            ("FAKETIME_CACHE_DURATION", seconds.to_string()),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
            // Faking a file's times takes a semaphore that all members share. If one is killed with it, no other can start.
            ("NO_FAKE_STAT", "1".into()),
        ]);
    }

    pub fn shift_clocks(&self, shift: &str) {
        podtable_environment::write_durably(&self.folder.path().join("offset"), shift.as_bytes()).unwrap();
    }

    /// libfaketime reads the offset once as a process starts, so each member keeps the one that it was started with.
    pub fn restart_shifted(&self, name: &str, shift: &str) {
        let opened = |member: &DevMember| member.log().matches(" opened").count();
        let member = self.member(name);
        let before = opened(&member);
        self.shift_clocks(shift);
        self.restart(&member, Signal::KILL);
        until_true("the member to have started", || opened(&member) > before);
    }
}

fn print_logs(folder: &Path) {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    for log in files.filter(|path| path.extension().is_some_and(|ending| ending == "log")) {
        let text = std::fs::read_to_string(&log).unwrap_or_default();
        let lines: Vec<&str> = text.lines().collect();
        println!("--- {}\n{}", log.display(), lines[lines.len().saturating_sub(25)..].join("\n"));
    }
}

impl Drop for Dev {
    fn drop(&mut self) {
        if std::thread::panicking() {
            print_logs(self.folder.path());
            print_logs(&self.data());
        }
        // A `dev` that is killed leaves it for its next run.
        std::fs::read_link(self.data().join("memory")).and_then(std::fs::remove_dir_all).ok();
        let Some(mut process) = self.process.take() else { return };
        let members = if self.data().join("members.json").exists() { self.members() } else { Vec::new() };
        process.kill().ok();
        process.wait().ok();
        // A paused member would not notice that `dev` is gone.
        for member in members {
            Pid::from_raw(member.pid).map(|pid| kill_process(pid, Signal::KILL));
        }
    }
}
