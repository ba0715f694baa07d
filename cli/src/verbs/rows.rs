//! `podtable get`, `put`, `delete`, `query` and `watch`.

use std::io::Read;

use anyhow::{Context, Result};
use clap::Args;
use futures::TryStreamExt;
use podtable_client::{Client, Method, Watch};
use podtable_model::{Field, FieldType, Schema, limits};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::info::Info;
use super::target::Target;
use super::terminal::{self, Format, harmless, say};

type Json = Box<RawValue>;

#[derive(Args)]
pub struct Common {
    table: String,
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
}

#[derive(Args)]
pub struct KeyOptions {
    #[command(flatten)]
    common: Common,
    /// One value for each field of the key.
    #[arg(required = true, allow_negative_numbers = true)]
    key: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct PutOptions {
    #[command(flatten)]
    common: Common,
    /// A JSON object, or - to read one, or FIELD=VALUE for each field.
    #[arg(required = true)]
    row: Vec<String>,
    /// How long the row lives, such as 30m.
    #[arg(long, value_name = "DURATION")]
    ttl: Option<String>,
    /// Write only if the row has this revision; 0 for only if there is none.
    #[arg(long, value_name = "REVISION")]
    if_revision: Option<u64>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct Selection {
    /// Only rows with this value.
    #[arg(long = "match", value_name = "FIELD=VALUE")]
    matching: Vec<String>,
    /// Only rows that pass, such as 'row.logins > 10'.
    #[arg(long = "where", value_name = "CEL")]
    condition: Option<String>,
    /// The index to sort by; the key if left out.
    #[arg(long)]
    index: Option<String>,
    /// The lowest value of the key's or the index's first field.
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    from: Option<String>,
    /// The value to stop before.
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    to: Option<String>,
    /// From the top down.
    #[arg(long)]
    reverse: bool,
    /// The most rows in all.
    #[arg(long, value_name = "ROWS")]
    pub limit: Option<u64>,
}

#[derive(Args)]
pub struct QueryOptions {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    selection: Selection,
    /// The fields to show.
    #[arg(long, value_name = "FIELD,…", value_delimiter = ',')]
    select: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct WatchOptions {
    #[command(flatten)]
    common: Common,
    /// Only rows that pass.
    #[arg(long = "where", value_name = "CEL")]
    condition: Option<String>,
    /// Start after this revision rather than now.
    #[arg(long, value_name = "REVISION", conflicts_with = "initial")]
    after: Option<u64>,
    /// Start with the rows that there are.
    #[arg(long)]
    initial: bool,
    #[command(flatten)]
    target: Target,
}

/// Text stays text where the field takes it, so 007 is not a number there.
fn typed(field: &Field, text: &str) -> String {
    let is_text = matches!(field.kind, FieldType::String | FieldType::Bytes | FieldType::Timestamp | FieldType::Sketch);
    if !is_text && serde_json::from_str::<&RawValue>(text).is_ok() { text.to_owned() } else { json!(text).to_string() }
}

fn object(schema: &Schema, pairs: &[String]) -> Result<String> {
    let member = |pair: &String| {
        let (name, text) = pair.split_once('=').with_context(|| format!("expected FIELD=VALUE, got {pair:?}"))?;
        anyhow::Ok(format!("\"{name}\":{}", typed(schema.known_field(name)?, text)))
    };
    Ok(format!("{{{}}}", pairs.iter().map(member).collect::<Result<Vec<_>>>()?.join(",")))
}

impl Selection {
    /// The members of a query.
    pub fn query(&self, schema: &Schema) -> Result<Vec<String>> {
        let index = schema.indexes.iter().find(|index| Some(&index.name) == self.index.as_ref());
        let sorted_by = schema.known_field(&index.map_or(&schema.key, |index| &index.fields)[0])?;
        let bounds = [("from", &self.from), ("to", &self.to)]
            .into_iter()
            .filter_map(|(name, bound)| Some(format!("\"{name}\":{}", typed(sorted_by, bound.as_ref()?))));
        let plain =
            format!("\"index\":{},\"where\":{},\"reverse\":{}", json!(self.index), json!(self.condition), self.reverse);
        Ok(bounds.chain([plain, format!("\"match\":{}", object(schema, &self.matching)?)]).collect())
    }
}

impl Common {
    async fn reach(&self, target: &Target) -> Result<(Client, Info)> {
        let sidecar = target.sidecar().await?;
        Info::of(&sidecar, &self.table).await.map(|info| (sidecar, info))
    }

    /// Of all fields, if none is `selected`.
    fn show(&self, schema: &Schema, selected: &[String], rows: &[Json]) -> Result<()> {
        if self.output == Format::Json {
            return rows.iter().try_for_each(say);
        }
        let names: Vec<&String> = if selected.is_empty() {
            schema.fields.iter().map(|field| &field.name).collect()
        } else {
            selected.iter().collect()
        };
        let cells = |row: &Json| {
            let values = schema.values(row.get().as_bytes())?;
            let json = |name: &&String| schema.value(&values, name).unwrap_or("");
            anyhow::Ok(
                names
                    .iter()
                    .map(json)
                    .map(|json| serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()))
                    .collect::<Vec<String>>(),
            )
        };
        terminal::table(
            names.iter().map(|name| name.to_uppercase()),
            rows.iter().map(cells).collect::<Result<Vec<_>>>()?,
        )
    }
}

#[derive(Deserialize)]
struct Found {
    row: Option<Json>,
    #[serde(default)]
    rows: Vec<Json>,
    revision: Option<u64>,
}

impl Found {
    fn show(self, common: &Common, schema: &Schema) -> Result<()> {
        common.show(schema, &[], &self.rows.into_iter().chain(self.row).collect::<Vec<_>>())?;
        if common.output == Format::Table {
            eprintln!(
                "{}",
                self.revision.map_or("Not committed yet.".into(), |revision| format!("Revision {revision}."))
            );
        }
        Ok(())
    }
}

/// `GET` or `DELETE`.
pub async fn by_key(method: Method, KeyOptions { common, key, target }: KeyOptions) -> Result<()> {
    let (sidecar, info) = common.reach(&target).await?;
    let key = info.schema.key_from_segments(&key.iter().map(String::as_str).collect::<Vec<_>>())?.to_json();
    let found: Found =
        info.request(&sidecar, method.clone(), &["tables", &info.name, "rows"]).parameter("key", key).call().await?;
    match (method, common.output) {
        (Method::GET, _) => found.show(&common, &info.schema),
        (_, Format::Json) => say(json!({"revision": found.revision})),
        (_, Format::Table) => say("Deleted."),
    }
}

pub async fn put(PutOptions { common, row, ttl, if_revision, target }: PutOptions) -> Result<()> {
    let (sidecar, info) = common.reach(&target).await?;
    let row = match &row[..] {
        [only] if only == "-" => std::io::read_to_string(std::io::stdin().take(limits::REQUEST_BYTES as u64))?,
        [only] if only.trim_start().starts_with('{') => only.clone(),
        pairs => object(&info.schema, pairs)?,
    };
    let request = info.request(&sidecar, Method::POST, &["tables", &info.name, "rows"]).optional("ttl", ttl).body(row);
    let request =
        if_revision.into_iter().fold(request, |request, revision| request.header(http::header::IF_MATCH, revision));
    request.call::<Found>().await?.show(&common, &info.schema)
}

pub async fn query(QueryOptions { common, selection, select, target }: QueryOptions) -> Result<()> {
    let (sidecar, info) = common.reach(&target).await?;
    let mut query = selection.query(&info.schema)?;
    let mut count = 0;
    query.extend((!select.is_empty()).then(|| format!("\"select\":{}", Value::from(select.clone()))));
    let show = |rows: &[Json]| {
        count += rows.len();
        if rows.is_empty() { Ok(()) } else { common.show(&info.schema, &select, rows) }
    };
    info.pages(&sidecar, &query, selection.limit.unwrap_or(u64::MAX), show).await?;
    if count == 0 && common.output == Format::Table {
        eprintln!("No rows.");
    }
    Ok(())
}

pub async fn watch(WatchOptions { common, condition, after, initial, target }: WatchOptions) -> Result<()> {
    let table = target.sidecar().await?.table::<Json, Json>(&common.table);
    let mut events = std::pin::pin!(table.watch(Watch { after, initial, filter: condition }));
    while let Some(event) = events.try_next().await? {
        if common.output == Format::Json {
            say(serde_json::to_string(&event)?)?;
            continue;
        }
        for change in event.changes {
            let revision = event.revision.map_or("-".into(), |revision| revision.to_string());
            let op = format!("{:?}", change.op);
            say(harmless(&format!(
                "{revision:<8}  {:<6}  {}",
                op.to_lowercase(),
                change.new.or(change.old).as_deref().map_or("", RawValue::get)
            )))?;
        }
    }
    Ok(())
}
