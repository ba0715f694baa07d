//! `podtable conflicts`: lists the writes that lost, and restores them.

use anyhow::{Context, Result};
use clap::Args;
use podtable_client::{Client, Method};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::target::Target;
use super::terminal::{self, Format, say};

#[derive(Args)]
pub struct Options {
    table: String,
    /// Write what this entry lost. The row that it replaces gets an entry in its turn.
    #[arg(long, value_name = "ID", conflicts_with = "dismiss")]
    restore: Option<u64>,
    /// Delete this entry.
    #[arg(long, value_name = "ID")]
    dismiss: Option<u64>,
    /// Do not ask before changing anything.
    #[arg(short, long)]
    yes: bool,
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
pub struct Conflict {
    id: u64,
    key: Box<RawValue>,
    kept: Box<RawValue>,
    lost: Box<RawValue>,
    member: String,
    reason: String,
}

#[derive(Deserialize)]
struct Page<T> {
    conflicts: Vec<T>,
    cursor: Option<String>,
}

fn row(json: &RawValue) -> String {
    if json.get() == "null" { "(no row)".into() } else { json.to_string() }
}

pub fn show(conflicts: &[Conflict], with_ids: bool) -> Result<()> {
    let cells = |c: &Conflict| [c.key.to_string(), c.reason.clone(), c.member.clone(), row(&c.kept), row(&c.lost)];
    if !with_ids {
        return terminal::table(["KEY", "REASON", "MEMBER", "KEPT", "LOST"], conflicts.iter().map(cells));
    }
    let numbered = conflicts.iter().map(|conflict| {
        let [key, reason, member, kept, lost] = cells(conflict);
        [conflict.id.to_string(), key, reason, member, kept, lost]
    });
    terminal::table(["ID", "KEY", "REASON", "MEMBER", "KEPT", "LOST"], numbered)
}

pub async fn run(options: Options) -> Result<()> {
    let sidecar = options.target.sidecar().await?;
    let table = options.table.as_str();
    let Some(id) = options.restore.or(options.dismiss) else { return list(&sidecar, table, options.output).await };
    let entries = sidecar.request(Method::GET, &["tables", table, "conflicts"]);
    let page: Page<Conflict> = entries.parameter("cursor", id.saturating_sub(1)).parameter("limit", 1).call().await?;
    let conflict = page.conflicts.into_iter().find(|conflict| conflict.id == id);
    let conflict = conflict.with_context(|| format!("the conflict log of {table:?} has no entry {id}"))?;
    let id = &id.to_string();
    let request = if options.restore.is_some() {
        say(format_args!(
            "Key:      {}\nNow:      {}\nRestored: {}",
            conflict.key,
            current(&sidecar, table, &conflict).await?,
            row(&conflict.lost)
        ))?;
        sidecar.request(Method::POST, &["tables", table, "conflicts", id, "restore"])
    } else {
        say(format_args!("Key:       {}\nForgotten: {}", conflict.key, row(&conflict.lost)))?;
        sidecar.request(Method::DELETE, &["tables", table, "conflicts", id])
    };
    terminal::confirm(options.yes).await?;
    request.call::<IgnoredAny>().await?;
    say("Done.")
}

async fn current(sidecar: &Client, table: &str, conflict: &Conflict) -> Result<String> {
    #[derive(Deserialize)]
    struct Rows {
        rows: Vec<Box<RawValue>>,
    }
    let request = sidecar.request(Method::POST, &["tables", table, "query"]).parameter("consistency", "linearizable");
    let Rows { rows } =
        request.body(format!("{{\"from\":{0},\"through\":{0},\"limit\":10}}", conflict.key)).call().await?;
    Ok(if rows.is_empty() {
        row(RawValue::NULL)
    } else {
        rows.iter().map(|row| row.get()).collect::<Vec<_>>().join(" ")
    })
}

async fn list(sidecar: &Client, table: &str, format: Format) -> Result<()> {
    let mut cursor = Some("0".to_owned());
    while let Some(above) = cursor {
        let page: Page<Box<RawValue>> =
            sidecar.request(Method::GET, &["tables", table, "conflicts"]).parameter("cursor", above).call().await?;
        match format {
            // A patch is kept as it was sent, and JSON has line breaks only between tokens.
            Format::Json => page.conflicts.iter().try_for_each(|json| say(json.get().replace(['\n', '\r'], " ")))?,
            Format::Table if page.conflicts.is_empty() => say(format_args!("The conflict log of {table} is empty."))?,
            Format::Table => show(
                &page.conflicts.iter().map(|json| serde_json::from_str(json.get())).collect::<Result<Vec<_>, _>>()?,
                true,
            )?,
        }
        cursor = page.cursor;
    }
    Ok(())
}
