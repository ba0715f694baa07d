//! Runs a voter or a sidecar on its machine, and starts it again when it has ended, as a kubelet would.

use std::cell::RefCell;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use podtable_environment::Environment;
use podtable_model::StoreVersion;
use podtable_operator::membership::MOST_VOTERS;
use podtable_rpc::Role;
use podtable_sidecar::{SidecarOptions, VoterOptions, run_sidecar, run_voter};
use rand::rngs::StdRng;
use tokio_util::sync::CancellationToken;
use turmoil::Sim;

use crate::machine::{DISK_RESERVE, Machine};
use crate::scenario::Scenario;

pub const HTTP_PORT: u16 = 7420;
pub const PEER_PORT: u16 = 7421;
pub const REDIS_PORT: u16 = 6379;
pub const REDIS_TABLE: &str = "cache";

pub fn member_name(role: Role, ordinal: usize) -> String {
    format!("{}-{ordinal}", role.name())
}

pub fn peer_address(role: Role, ordinal: usize) -> String {
    format!("{}:{PEER_PORT}", member_name(role, ordinal))
}

#[derive(Parser)]
enum Command {
    Voter(VoterOptions),
    Sidecar(Box<SidecarOptions>),
}

/// One start of the program.
struct Launch {
    speaks: StoreVersion,
    stop: CancellationToken,
    ending: Option<anyhow::Result<()>>,
}

pub struct Member {
    pub name: String,
    pub role: Role,
    pub ordinal: usize,
    pub machine: Machine,
    pub folder: PathBuf,
    /// At its next start.
    pub speaks: StoreVersion,
    pub down_until: Duration,
    /// `None` while the machine runs nothing, and so refuses connections.
    launch: Rc<RefCell<Option<Launch>>>,
}

fn flags(role: Role, ordinal: usize, host: IpAddr, scenario: &Scenario, root: &Path) -> Vec<String> {
    let name = member_name(role, ordinal);
    let mut flags = vec![
        "podtable".to_owned(),
        role.name().to_owned(),
        format!("--name={name}"),
        format!("--host={host}"),
        format!("--peer-port={PEER_PORT}"),
        format!("--data={}", root.join(&name).display()),
        format!("--credentials={}", root.join(role.name()).display()),
        format!("--memory-limit={}", 4_u64 << 30),
        format!("--scrub-seconds={}", scenario.scrub_seconds),
    ];
    if role == Role::Voter {
        flags.extend([format!("--history-bytes={}", scenario.history_bytes), format!("--disk-reserve={DISK_RESERVE}")]);
    } else {
        let labels = root.join(&name).with_extension("labels");
        std::fs::write(&labels, format!("storage={}", scenario.pods[ordinal])).unwrap();
        flags.extend([format!("--labels={}", labels.display()), format!("--redis-table={REDIS_TABLE}")]);
        flags.extend((0..MOST_VOTERS).map(|voter| format!("--voters={}", peer_address(Role::Voter, voter))));
    }
    flags
}

async fn run(flags: Vec<String>, machine: Machine, launch: Rc<RefCell<Option<Launch>>>) -> turmoil::Result {
    machine.sockets.close_abandoned();
    let settings = launch.borrow().as_ref().map(|launch| (launch.speaks, launch.stop.clone()));
    if let Some((speaks, stop)) = settings {
        let environment = Environment::of(Arc::new(machine));
        let ending = match Command::parse_from(flags) {
            Command::Voter(mut options) => {
                options.member.speaks = speaks;
                run_voter(options, environment, stop).await
            }
            Command::Sidecar(mut options) => {
                options.member.speaks = speaks;
                run_sidecar(*options, environment, stop).await
            }
        };
        launch.borrow_mut().as_mut().unwrap().ending = Some(ending);
    }
    std::future::pending().await
}

impl Member {
    /// It is not running yet.
    pub fn add(sim: &mut Sim, role: Role, ordinal: usize, scenario: &Scenario, root: &Path, random: StdRng) -> Member {
        let name = member_name(role, ordinal);
        let member = Member {
            role,
            ordinal,
            machine: Machine::new(random),
            folder: root.join(&name),
            speaks: if scenario.begins_before_upgrade { StoreVersion::FIRST } else { StoreVersion::LATEST },
            down_until: Duration::from_millis(if role == Role::Voter && scenario.pods_start_first { 300 } else { 0 }),
            launch: Rc::default(),
            name,
        };
        let flags = flags(role, ordinal, sim.lookup(member.name.as_str()), scenario, root);
        let machine = member.machine.clone();
        let launch = member.launch.clone();
        sim.host(member.name.as_str(), move || run(flags.clone(), machine.clone(), launch.clone()));
        member
    }

    pub fn is_running(&self) -> bool {
        self.launch.borrow().is_some()
    }

    pub fn start(&mut self, sim: &mut Sim) {
        self.launch.replace(Some(Launch { speaks: self.speaks, stop: CancellationToken::new(), ending: None }));
        self.machine.bounce(sim, &self.name);
    }

    /// As SIGTERM does.
    pub fn ask_to_stop(&self) {
        self.launch.borrow().iter().for_each(|launch| launch.stop.cancel());
    }

    /// As SIGKILL does. It stays down for at least so long.
    pub fn kill(&mut self, sim: &mut Sim, down_for: Duration) {
        self.down_until = self.down_until.max(sim.elapsed() + down_for);
        if self.launch.take().is_some() {
            self.machine.bounce(sim, &self.name);
        }
    }

    /// What the program has returned, if it has. Its other tasks go on until it is killed.
    pub fn take_ending(&self) -> Option<anyhow::Result<()>> {
        self.launch.borrow_mut().as_mut()?.ending.take()
    }

    /// The highest store version that its files may be in.
    pub fn format(&self) -> StoreVersion {
        let identity = std::fs::read(self.folder.join("member.json")).unwrap_or_default();
        let format = serde_json::from_slice::<serde_json::Value>(&identity).unwrap_or_default()["format"].as_u64();
        StoreVersion::from_wire(format.unwrap_or(0) as u32)
    }
}
