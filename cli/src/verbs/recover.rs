//! `podtable recover`: shows what a recovery would keep and lose, and then decides or approves it.

use anyhow::{Context, Result, ensure};
use clap::Args;
use kube::ResourceExt;
use podtable_client::{Client, Method};
use podtable_crds::{Cause, Decision, SplitRecovery, SplitRecoveryStatus};
use podtable_model::{Phase, SplitPolicy, TableReport};
use serde::Deserialize;

use super::conflicts::{self, Conflict};
use super::recoveries::{Recoveries, awaits_decision};
use super::target::Target;
use super::terminal::{self, Format, say};

#[derive(Args)]
pub struct Options {
    /// The recovery to show. All are listed if it is left out.
    name: Option<String>,
    /// Settle a table's held writes by Merge, KeepMajority or KeepOldest.
    #[arg(long, value_name = "TABLE=POLICY", value_parser = parse_decision, requires = "name")]
    decide: Vec<(String, Decision)>,
    /// Found the store anew after its majority has been lost, or accept that writes have been.
    #[arg(long, requires = "name", conflicts_with = "decide")]
    approve: bool,
    /// Do not ask before changing anything.
    #[arg(short, long)]
    yes: bool,
    #[arg(short, long, value_enum, default_value_t, conflicts_with_all = ["decide", "approve"])]
    output: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Plan {
    table: TableReport,
    partial: bool,
    conflicts: Vec<Conflict>,
}

fn parse_decision(text: &str) -> Result<(String, Decision)> {
    let (table, policy) = text.split_once('=').context("expected TABLE=POLICY")?;
    Ok((table.to_owned(), serde_json::from_value(policy.parse::<SplitPolicy>()?.to_string().into())?))
}

pub async fn run(options: Options) -> Result<()> {
    let recoveries = Recoveries::of(&options.target).await?;
    let mut all = recoveries.list().await?;
    all.retain(|recovery| options.name.as_ref().is_none_or(|name| *name == recovery.name_any()));
    let Some(name) = &options.name else { return list(&all, options.output) };
    let flags = options.target.flags();
    let mut recovery =
        all.pop().with_context(|| format!("there is no recovery {name:?}; `podtable recover{flags}` lists them"))?;
    if options.output == Format::Json {
        return list(&[recovery], Format::Json);
    }
    let status = recovery.status.clone().unwrap_or_default();
    describe(name, &status)?;
    if options.approve {
        ensure!(status.report.phase == Phase::AwaitingApproval, "{name} does not await approval");
        recovery.spec.approved = true;
    } else if options.decide.is_empty() {
        for table in status.report.tables.iter().filter(|table| awaits_decision(&status, &table.name)) {
            let sidecar = options.target.sidecar().await?;
            for policy in SplitPolicy::DECISIONS {
                if let Err(error) = show_plan(&sidecar, status.report.id, &table.name, policy).await {
                    say(format_args!("\n{}={policy} is not possible: {error}", table.name))?;
                }
            }
        }
        return Ok(());
    }
    for (table, decision) in options.decide {
        ensure!(awaits_decision(&status, &table), "{name} holds no writes for {table:?}");
        show_plan(&options.target.sidecar().await?, status.report.id, &table, decision.into()).await?;
        recovery.spec.decisions.insert(table, decision);
    }
    terminal::confirm(options.yes).await?;
    recoveries.save_spec(&recovery).await?;
    say(format_args!("\nRecorded. `podtable recover {name}{flags}` shows how far it is."))
}

fn list(recoveries: &[SplitRecovery], format: Format) -> Result<()> {
    let row = |recovery: &SplitRecovery| {
        let SplitRecoveryStatus { cause, report, .. } = recovery.status.clone().unwrap_or_default();
        [recovery.name_any(), format!("{cause:?}"), format!("{:?}", report.phase), report.began]
    };
    match format {
        Format::Json => recoveries.iter().try_for_each(|recovery| say(serde_json::to_string(recovery)?)),
        Format::Table if recoveries.is_empty() => say("There is nothing to recover."),
        Format::Table => terminal::table(["NAME", "CAUSE", "PHASE", "BEGAN"], recoveries.iter().map(row)),
    }
}

fn describe(name: &str, status: &SplitRecoveryStatus) -> Result<()> {
    let report = &status.report;
    let message = status.conditions.first().map_or("", |ready| &ready.message);
    say(format_args!("{name}: {:?} since {}, {:?}\n{message}", status.cause, report.began, report.phase))?;
    if status.cause != Cause::Split {
        return Ok(());
    }
    say("")?;
    let islands =
        report.islands.iter().map(|island| [island.name.clone(), island.writes.to_string(), island.members.join(", ")]);
    terminal::table(["ISLAND", "WRITES", "MEMBERS"], islands)?;
    say("")?;
    let row = |table: &TableReport| {
        let [merged, flushed, held] = [table.merged, table.flushed, table.held].map(|count| count.to_string());
        let [winner, obstacle] = [&table.winner, &table.obstacle].map(|text| text.clone().unwrap_or_default());
        [
            table.name.clone(),
            table.settled_by.unwrap_or(table.policy).to_string(),
            winner,
            merged,
            flushed,
            held,
            obstacle,
        ]
    };
    terminal::table(["TABLE", "POLICY", "WINNER", "MERGED", "FLUSHED", "HELD", "NOTE"], report.tables.iter().map(row))
}

async fn show_plan(sidecar: &Client, split: i64, table: &str, policy: SplitPolicy) -> Result<()> {
    let request = sidecar.request(Method::GET, &["splits", &split.to_string(), "tables", table, "plan"]);
    let plan: Plan = request.parameter("policy", policy).call().await?;
    let TableReport { merged, flushed, winner, .. } = plan.table;
    let least = if plan.partial { "at least " } else { "" };
    let winner = winner.map(|winner| format!("{winner} wins, ")).unwrap_or_default();
    say(format_args!(
        "\nWith {table}={policy}, {winner}{least}{merged} held writes are kept and {least}{flushed} writes go to the conflict log."
    ))?;
    if !plan.conflicts.is_empty() {
        conflicts::show(&plan.conflicts, false)?;
    }
    match flushed - plan.conflicts.len() as i64 {
        ..=0 => Ok(()),
        more => say(format_args!("and {more} more")),
    }
}
