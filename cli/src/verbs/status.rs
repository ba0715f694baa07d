//! `podtable status`: members, islands, tables and rollouts at a glance.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use itertools::Itertools;
use podtable_client::Method;
use podtable_model::{MemberSummary, Members, Phase, REGISTRY, RolloutPhase, SplitReport};
use serde::Deserialize;
use serde_json::{Value, json};

use super::info::Info;
use super::target::Target;
use super::terminal::{self, Format, say};

#[derive(Args)]
pub struct Options {
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Splits {
    splits: Vec<SplitReport>,
}

fn member_line(member: &MemberSummary) -> [String; 4] {
    let state = member.silent_seconds.map_or("in touch".into(), |seconds| format!("silent for {seconds}s"));
    [member.name.clone(), format!("{:?}", member.role), member.lag.map_or("-".into(), |lag| lag.to_string()), state]
}

fn table_line(info: &Info) -> [String; 5] {
    let rollout = info.rollout.as_ref().filter(|rollout| rollout.phase != RolloutPhase::Complete);
    let rollout = rollout.map(|it| {
        format!("{:?}, version {} to {}, {} of {} rows", it.phase, it.from, it.to, it.rows_done, it.rows_total)
    });
    let counts =
        || info.messages.as_object().into_iter().flatten().map(|(name, count)| format!("{name} {count}")).join(", ");
    let copy = if info.copy["loading"] == true { "arriving" } else { info.copy["storage"].as_str().unwrap_or("none") };
    [
        info.name.clone(),
        info.rows.to_string(),
        info.version.to_string(),
        copy.to_owned(),
        rollout.unwrap_or_else(counts),
    ]
}

/// Fails, after showing what this sidecar knows, if no leader answers.
pub async fn run(Options { output, target }: Options) -> Result<()> {
    let sidecar = target.sidecar().await?.retry_for(Duration::ZERO);
    let get = |route| sidecar.request(Method::GET, &[route]);
    let own = get("status").call::<Value>().await?;
    let members = get("members").call::<Members>().await;
    let mut splits = if members.is_ok() { get("splits").call::<Splits>().await?.splits } else { Vec::new() };
    splits.retain(|split| split.phase != Phase::Complete);
    let mut tables = Vec::new();
    for copy in own["tables"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|copy| copy["name"] != REGISTRY && (members.is_ok() || !copy["rows"].is_null()))
    {
        tables.push(Info::of(&sidecar, copy["name"].as_str().unwrap_or_default()).await?);
    }
    if output == Format::Json {
        say(
            json!({"sidecar": own, "members": members.as_ref().ok().map(|known| &known.members), "splits": splits, "tables": tables}),
        )?;
        return Ok(members.map(drop)?);
    }
    let names = |list: &Value| list.as_array().into_iter().flatten().filter_map(Value::as_str).join(", ");
    say(format_args!(
        "{} is at revision {}, with {} writes in its outbox.",
        own["member"].as_str().unwrap_or_default(),
        own["revision"],
        own["outbox"]["writes"]
    ))?;
    if !own["staleSeconds"].is_null() {
        say(format_args!("It has been cut off for {}s. Its island: {}.", own["staleSeconds"], names(&own["island"])))?;
    }
    for split in &splits {
        let islands =
            split.islands.iter().map(|island| format!("{} ({})", island.name, island.members.join(", "))).join(", ");
        say(format_args!("Split {} is {:?}: {islands}. See podtable recover.", split.id, split.phase))?;
    }
    if let Ok(known) = &members {
        say("")?;
        terminal::table(["MEMBER", "ROLE", "LAG", "STATE"], known.members.iter().map(member_line))?;
    }
    say("")?;
    terminal::table(["TABLE", "ROWS", "VERSION", "COPY HERE", "NOW"], tables.iter().map(table_line))?;
    Ok(members.map(drop)?)
}
