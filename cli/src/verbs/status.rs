//! `podtable status`: members, islands, tables and rollouts at a glance.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use itertools::Itertools;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use podtable_client::Method;
use podtable_crds::{DEGRADED, PODS_CURRENT, READY, TableStore};
use podtable_model::{MemberSummary, Members, Phase, REGISTRY, RolloutPhase, SplitReport};
use serde::Deserialize;
use serde_json::{Value, json};

use super::cluster;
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

fn is_trouble(condition: &Condition) -> bool {
    [(READY, "False"), (DEGRADED, "True"), (PODS_CURRENT, "False")].contains(&(&condition.type_, &condition.status))
}

fn member_line(member: &MemberSummary) -> [String; 4] {
    let state = match (member.silent_seconds, member.lag) {
        (Some(seconds), _) => format!("silent for {seconds}s"),
        (None, None) => "silent".into(),
        (None, Some(_)) => "in touch".into(),
    };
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
    let mut members = get("members").call::<Members>().await;
    let mut conditions = Vec::new();
    if let Some(store) = &target.store {
        if let Ok(known) = &mut members {
            let pods = target.pod_names(store).await?;
            cluster::match_pods(&mut known.members, |member| member, &pods, None);
        }
        // Someone who may only forward ports gets the rest.
        let resource = target.api::<TableStore>().await?.get(store).await.ok();
        conditions = resource.and_then(|store| store.status).unwrap_or_default().conditions;
    }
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
            json!({"sidecar": own, "members": members.as_ref().ok().map(|known| &known.members), "splits": splits, "tables": tables, "conditions": conditions}),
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
    for condition in conditions.iter().filter(|condition| is_trouble(condition)) {
        say(format_args!("{}: {}", condition.reason, terminal::harmless(&condition.message)))?;
    }
    for split in &splits {
        let islands =
            split.islands.iter().map(|island| format!("{} ({})", island.name, island.members.join(", "))).join(", ");
        say(format_args!(
            "Split {} is {:?}: {islands}. See `podtable recover{}`.",
            split.id,
            split.phase,
            target.flags()
        ))?;
    }
    if let Ok(known) = &members {
        say("")?;
        terminal::table(["MEMBER", "ROLE", "LAG", "STATE"], known.members.iter().map(member_line))?;
    }
    say("")?;
    terminal::table(["TABLE", "ROWS", "VERSION", "COPY HERE", "NOW"], tables.iter().map(table_line))?;
    Ok(members.map(drop)?)
}
