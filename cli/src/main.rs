//! The one `podtable` binary.

mod dev;
mod process;
mod verbs;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use tokio_util::sync::CancellationToken;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Replicated tables in every pod.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Run a store on this machine, from the same manifests as on Kubernetes.
    Dev(dev::Options),
    /// List the writes that lost a conflict, or restore one.
    Conflicts(verbs::conflicts::Options),
    /// Show splits and other recoveries with what they would keep and lose, and decide them.
    Recover(verbs::recover::Options),
    /// Follow, pause, undo or try out a change of a table's version.
    #[command(subcommand)]
    Rollout(verbs::rollout::Options),
    /// Write a store's tables, with their definitions, to one file while it runs.
    Backup(verbs::backup::BackupOptions),
    /// Check a backup, and load it into a store whose tables are absent or empty.
    Restore(verbs::backup::RestoreOptions),
    /// Run the Kubernetes operator. The Helm chart does this.
    Operator(podtable_operator::Options),
    /// Run one member of a store. The operator and `dev` do this.
    #[command(subcommand)]
    Member(Member),
    /// Write the CustomResourceDefinitions into a folder.
    Crds { folder: PathBuf },
}

#[derive(Subcommand)]
enum Member {
    /// Hold every table on disk, and vote.
    Voter(podtable_sidecar::VoterOptions),
    /// Follow the voters, and serve an app on loopback.
    Sidecar(Box<podtable_sidecar::SidecarOptions>),
}

fn main() -> ExitCode {
    let command = Command::parse();
    let logs = if matches!(command, Command::Operator(_) | Command::Member(_)) {
        process::Logs::Json
    } else {
        process::Logs::ForPeople
    };
    process::run(logs, |stop| execute(command, stop))
}

async fn until_stopped(verb: impl Future<Output = Result<()>>, stop: CancellationToken) -> Result<()> {
    stop.run_until_cancelled(verb).await.context("interrupted")?
}

async fn execute(command: Command, stop: CancellationToken) -> Result<()> {
    match command {
        Command::Dev(options) => dev::run(options, stop).await,
        Command::Conflicts(options) => until_stopped(verbs::conflicts::run(options), stop).await,
        Command::Recover(options) => until_stopped(verbs::recover::run(options), stop).await,
        Command::Rollout(options) => until_stopped(verbs::rollout::run(options), stop).await,
        Command::Backup(options) => until_stopped(verbs::backup::back_up(options), stop).await,
        Command::Restore(options) => until_stopped(verbs::backup::restore(options), stop).await,
        Command::Operator(options) => podtable_operator::run(options, stop).await,
        Command::Member(Member::Voter(options)) => podtable_sidecar::run_voter(options, stop).await,
        Command::Member(Member::Sidecar(options)) => podtable_sidecar::run_sidecar(*options, stop).await,
        Command::Crds { folder } => {
            std::fs::create_dir_all(&folder)?;
            podtable_crds::definitions()?
                .into_iter()
                .try_for_each(|(name, yaml)| Ok(std::fs::write(folder.join(name), yaml)?))
        }
    }
}
