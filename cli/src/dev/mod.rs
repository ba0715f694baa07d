//! `podtable dev`: real member processes on loopback, driven by the operator's own decisions.

mod folder;
mod manifests;
mod members;
mod memory_folder;
mod records;
mod recoveries;
mod tables;

pub use folder::{MEMBERS, read_authority};
pub use manifests::read_manifests;
pub use records::Records;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use podtable_crds::Reason;
use podtable_operator::membership::{self, Observation, Step};
use podtable_rpc::{Admin, Role};
use tokio_util::sync::CancellationToken;

use self::folder::Folder;
use self::manifests::Watched;
use self::members::Members;
use self::tables::Tables;
use crate::console::Console;
use crate::verbs::cluster::Way;
use crate::verbs::target::Target;

const POLL_STARTING: Duration = Duration::from_millis(50);
const POLL: Duration = Duration::from_millis(250);

#[derive(Args)]
pub struct Options {
    /// A manifest, or a folder of them. Changes are applied while the store runs.
    #[arg(short = 'f', long = "filename", value_name = "FILE_OR_DIR", required = true)]
    files: Vec<PathBuf>,
    /// Where rows and logs are kept. The same folder brings the same rows back.
    #[arg(long, value_name = "DIR", default_value = ".podtable")]
    data: PathBuf,
    /// The first sidecar's port. The others follow it.
    #[arg(long, default_value_t = 7420, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// The first sidecar's port for Redis clients. Their keys are in the TableStore's spec.redis.table, or else in "redis".
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    redis_port: Option<u16>,
    /// The console's port; 7419, or any if that is taken, if left out.
    #[arg(long, value_name = "PORT")]
    console_port: Option<u16>,
    /// How many voters to run, whatever the manifests say.
    #[arg(long, default_value = "1", value_parser = PossibleValuesParser::new(["1", "3", "5"]).try_map(|n| n.parse::<usize>()))]
    voters: usize,
    /// How many sidecars to run.
    #[arg(long, default_value_t = 1)]
    sidecars: u16,
    /// A label for the sidecars, as a pod would have. Each also has podtable.io/sidecar, with its number.
    #[arg(long, value_name = "NAME=VALUE")]
    label: Vec<String>,
    /// The versions that a sidecar pins, as a pod's annotation podtable.io/schema would: the first use is for sidecar 0, the
    /// next for sidecar 1, and so on.
    #[arg(long, value_name = "TABLE=VERSION,…", value_parser = |text: &str| podtable_model::parse_pins(text).map(|_| text.to_owned()))]
    schema: Vec<String>,
    /// To try an upgrade: a member is started with the program in this folder that has its name, such as voter-0, if there is one.
    #[arg(long, value_name = "DIR")]
    programs: Option<PathBuf>,
    #[command(flatten)]
    lifetimes: podtable_operator::certificates::Lifetimes,
}

struct Dev {
    voters: usize,
    folder: Folder,
    manifests: Watched,
    members: Members,
    tables: Tables,
    recoveries: recoveries::Memory,
    admin: Admin,
    console: String,
    announced: bool,
}

pub async fn run(options: Options, stop: CancellationToken) -> Result<()> {
    let highest = options.port.max(options.redis_port.unwrap_or(0));
    ensure!(highest.checked_add(options.sidecars).is_some(), "the sidecars' ports would go past 65535");
    ensure!(options.label.iter().all(|label| label.contains('=')), "--label takes NAME=VALUE");
    ensure!(options.schema.len() <= options.sidecars.into(), "--schema is given more often than there are sidecars");
    let manifests = Watched::load(options.files.clone(), options.redis_port.is_some())?;
    let folder = Folder::open(&options.data, options.lifetimes)?;
    let members = Members::new(&folder, &options, manifests.current().redis_table.as_deref())?;
    let admin = Admin::new(folder.authority.issue(Role::Operator)?, members.hosts());
    let first = podtable_client::Client::at_url(&format!("http://127.0.0.1:{}", options.port))?;
    let console = Console::new(Target::of_dev(folder.path.clone()), Way::direct(first), String::new());
    let (console, serving) = console.open(options.console_port, stop.clone()).await?;
    tokio::spawn(serving);
    let mut dev = Dev {
        console,
        voters: options.voters,
        folder,
        manifests,
        members,
        tables: Tables::default(),
        recoveries: Default::default(),
        admin,
        announced: false,
    };
    let outcome = stop.run_until_cancelled(dev.drive()).await;
    dev.members.stop().await;
    dev.folder.withdraw_members();
    outcome.unwrap_or(Ok(()))
}

impl Dev {
    async fn drive(&mut self) -> Result<()> {
        loop {
            self.round().await?;
            tokio::time::sleep(if self.announced { POLL } else { POLL_STARTING }).await;
        }
    }

    async fn round(&mut self) -> Result<()> {
        if self.folder.renew_certificates()? {
            self.admin = Admin::new(self.folder.authority.issue(Role::Operator)?, self.members.hosts());
        }
        self.members.restart_exited(self.announced)?;
        if self.announced {
            self.folder.list_members(&self.members.listing())?;
        }
        let founded = self.folder.is_founded();
        let seats = self.members.seats();
        let unobserved = Observation {
            founded,
            epoch: self.folder.epoch(),
            desired: self.voters,
            running: self.members.running_voters(),
            seats,
        };
        let observation = membership::observe(&self.admin, unobserved).await;
        let plan = membership::plan(&observation);
        self.members.run_voters(plan.running).await?;
        match plan.step {
            Some(Step::RecordFounded) => self.folder.record_founded()?,
            Some(step) => match step.take(&self.admin).await {
                Ok(()) => tracing::info!("{step}"),
                Err(error) => tracing::warn!("{}: {error}", step.reason()),
            },
            None => {}
        }

        self.manifests.reload();
        self.recover(&observation).await?;
        // Also without a leader, since a sidecar's copy may be the only one left.
        if founded {
            self.members.run_sidecars()?;
        }
        let Some((leader, catalog)) = observation.serving() else { return Ok(()) };
        let applied = self.tables.apply(&self.admin, leader, catalog, self.manifests.current(), self.announced).await?;
        let applied =
            self.tables.report(catalog, &observation.seats.iter().flat_map(|seat| &seat.status).collect::<Vec<_>>())
                && applied;
        let Some(registry) = podtable_operator::plugins::registry(&observation) else { return Ok(()) };
        let applied =
            self.tables.apply_hooks(&self.admin, leader, &registry, self.manifests.current(), self.announced).await?
                && applied;
        let health = membership::health(&observation);
        if !self.announced
            && applied
            && health.ready.holds
            && (!health.degraded.holds || health.degraded.reason == Reason::DiskFull)
            && self.members.sidecars_are_ready().await
        {
            self.folder.list_members(&self.members.listing())?;
            self.announce();
        }
        Ok(())
    }

    fn announce(&mut self) {
        self.announced = true;
        let urls = self.members.urls();
        println!(
            "Ready at {}, with the console at {}. Data and logs are in {}. Stop with Ctrl-C.",
            urls.join(", "),
            self.console,
            self.folder.path.display()
        );
        if let (Some(url), Some(table)) = (urls.first(), self.manifests.current().tables.keys().next()) {
            println!("\n  curl {url}/v1/tables/{table}\n");
        }
    }
}
