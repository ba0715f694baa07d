//! `podtable rollout`: follows, holds and takes back a change of version, and tries one out.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand};
use podtable_client::{Client, Method};
use podtable_model::{RolloutPhase, RolloutReport, Schema};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::declarations::Declaration;
use super::target::Target;
use super::terminal::{self, Format, say};
use crate::dev::read_manifests;

const POLL: Duration = Duration::from_millis(500);

#[derive(Subcommand)]
pub enum Options {
    /// Show how far a table's rollout is, and which pods pin which version.
    Status {
        #[command(flatten)]
        table: Named,
        /// Follow it until it is complete. Fails if it is blocked or refused.
        #[arg(short, long)]
        watch: bool,
        #[arg(short, long, value_enum, default_value_t)]
        output: Format,
    },
    /// Hold a rollout where it is.
    Pause(Named),
    /// Go on with a rollout that is paused.
    Resume(Named),
    /// Declare the version before the latest rollout again, with its fields and indexes.
    Undo(Named),
    /// Try manifests against the rows, and show some before and after. Nothing is changed.
    DryRun {
        #[arg(short = 'f', long = "filename", value_name = "FILE_OR_DIR", required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Args)]
pub struct Named {
    table: String,
    #[command(flatten)]
    target: Target,
}

pub async fn run(options: Options) -> Result<()> {
    match options {
        Options::Status { table, watch, output } => status(&table, watch, output).await,
        Options::Pause(table) => set_paused(&table, true).await,
        Options::Resume(table) => set_paused(&table, false).await,
        Options::Undo(Named { table, target }) => {
            let mut declaration = Declaration::read(&target, &table).await?;
            ensure!(
                declaration.is_current,
                "the store has not taken the latest spec of {table}, so there is nothing to undo yet"
            );
            let previous = declaration.status.rollout.take().and_then(|rollout| rollout.previous);
            let previous = previous.with_context(|| format!("{table} has had no other version"))?;
            declaration.spec = Schema {
                version: previous.version,
                fields: previous.fields,
                indexes: previous.indexes,
                paused: false,
                ..declaration.spec
            };
            declaration.save(&target, &table).await?;
            say(format_args!(
                "{table} goes back to version {}. Change its manifest too, or the next apply rolls it out again.",
                previous.version
            ))
        }
        Options::DryRun { files, target } => {
            let manifests = read_manifests(&files)?;
            let sidecar = target.sidecar().await?;
            ensure!(!manifests.tables.is_empty(), "no ReplicatedTable was found in {files:?}");
            for (name, spec) in manifests.tables.iter().filter(|(_, table)| table.purpose.is_none()) {
                dry_run(&sidecar, name, &spec.schema).await.with_context(|| format!("table {name}"))?;
            }
            Ok(())
        }
    }
}

async fn set_paused(Named { table, target }: &Named, paused: bool) -> Result<()> {
    let mut declaration = Declaration::read(target, table).await?;
    declaration.spec.paused = paused;
    declaration.save(target, table).await?;
    say(format_args!("Rollouts of {table} are {}.", if paused { "paused" } else { "resumed" }))
}

async fn status(Named { table, target }: &Named, watch: bool, format: Format) -> Result<()> {
    let mut shown = String::new();
    loop {
        let declaration = Declaration::read(target, table).await?;
        let text = if format == Format::Json {
            serde_json::to_string(&declaration.status)?
        } else {
            describe(table, &declaration)
        };
        if text != shown {
            say(&text)?;
            shown = text;
        }
        match declaration.status.rollout.map_or(RolloutPhase::Complete, |rollout| rollout.phase) {
            _ if !watch => return Ok(()),
            _ if declaration.is_refused => bail!("the store has refused the spec of {table}"),
            RolloutPhase::Complete if declaration.is_current => return Ok(()),
            RolloutPhase::Blocked if declaration.is_current => bail!("the rollout of {table} is blocked"),
            _ => tokio::time::sleep(POLL).await,
        }
    }
}

fn describe(table: &str, Declaration { spec, status, trouble, .. }: &Declaration) -> String {
    let mut lines = vec![match &status.rollout {
        None => {
            format!("{table} is at version {}, and has had no rollout", status.version.unwrap_or(spec.version.into()))
        }
        Some(RolloutReport { phase, from, to, rows_done, rows_total, .. }) => {
            format!(
                "{table}: version {from} to {to}, {phase:?}{}, {rows_done} of {rows_total} rows",
                if spec.paused { " (paused)" } else { "" }
            )
        }
    }];
    match status.rollout.as_ref().filter(|rollout| !rollout.obstacles.is_empty()) {
        Some(rollout) => lines.extend(rollout.obstacles.iter().cloned()),
        None => lines.extend(trouble.clone()),
    }
    lines.extend(status.pins.iter().map(|pin| format!("version {} is pinned by {}", pin.version, pin.pods.join(", "))));
    lines.join("\n  ")
}

async fn dry_run(sidecar: &Client, table: &str, spec: &Schema) -> Result<()> {
    #[derive(Deserialize)]
    struct Sample {
        before: Box<RawValue>,
        after: Box<RawValue>,
    }
    #[derive(Deserialize)]
    struct Page {
        from: u32,
        rows: u64,
        samples: Vec<Sample>,
        obstacles: Vec<String>,
        cursor: Option<String>,
    }
    let mut cursor = Some(String::new());
    let mut rows = 0;
    while let Some(above) = cursor {
        let request = sidecar.request(Method::POST, &["tables", table, "dry-run"]).parameter("cursor", &above);
        let page: Page = request.json(spec)?.call().await?;
        if above.is_empty() {
            say(format_args!("{table}, from version {} to {}:", page.from, spec.version))?;
            terminal::table(
                ["BEFORE", "AFTER"],
                page.samples.iter().map(|sample| [sample.before.to_string(), sample.after.to_string()]),
            )?;
        }
        ensure!(page.obstacles.is_empty(), "these rows would block the rollout:\n  {}", page.obstacles.join("\n  "));
        cursor = page.cursor;
        rows += page.rows;
    }
    say(format_args!("All {rows} rows can be converted."))
}
