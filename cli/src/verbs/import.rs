//! `podtable import` and `podtable infer`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use podtable_client::Method;
use podtable_files::{DataFile, Findings, Import, Reading};
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::info::Info;
use super::target::Target;
use super::terminal::{self, Format, harmless, say};
use crate::exit::Unfit;

const BATCH_ROWS: u64 = 1_000;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Args)]
pub struct Options {
    table: String,
    /// JSON, JSON Lines, CSV or TSV; - for standard input.
    file: PathBuf,
    /// Puts a column into a field of another name. With no field, leaves it out.
    #[arg(long, value_name = "COLUMN=FIELD")]
    column: Vec<String>,
    /// Only check the file.
    #[arg(long)]
    dry_run: bool,
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct InferOptions {
    /// JSON, JSON Lines, CSV or TSV; - for standard input.
    file: PathBuf,
    /// The table's name; the file's if left out.
    #[arg(long)]
    name: Option<String>,
    /// The TableStore that it is for.
    #[arg(long, default_value = "default")]
    store: String,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Default)]
struct Batch {
    ops: String,
    rows: u64,
    first_line: usize,
}

fn unfit(file: &Path, error: anyhow::Error) -> anyhow::Error {
    match error.is::<std::io::Error>() {
        true => error.context(format!("cannot read {}", file.display())),
        false => Unfit(format!("{}: {}", file.display(), harmless(&error.to_string()))).into(),
    }
}

fn cut_into_batches(import: &Import, table: &str, batches: &mpsc::Sender<Batch>) -> Result<()> {
    let (mut batch, start) = (Batch::default(), format!(",{{\"op\":\"put\",\"table\":{},\"row\":", json!(table)));
    let send = |batch: Batch| {
        if batch.rows == 0 { Ok(()) } else { batches.blocking_send(batch).ok().context("the import has ended") }
    };
    import.rows(|line, json| {
        batch.first_line = if batch.rows == 0 { line } else { batch.first_line };
        batch.ops.extend([&start, json, "}"]);
        batch.rows += 1;
        if batch.rows < BATCH_ROWS && batch.ops.len() < BATCH_BYTES { Ok(()) } else { send(std::mem::take(&mut batch)) }
    })?;
    send(batch)
}

pub async fn run(Options { table, file, column, dry_run, output, reading, target }: Options) -> Result<()> {
    let sidecar = target.sidecar().await?;
    let info = Info::of(&sidecar, &table).await?;
    let (path, schema) = (file.clone(), info.schema.clone());
    let checking = spawn_blocking(move || {
        let (import, bar) = (
            Import::new(DataFile::open(&path, reading)?, schema, &column)?,
            terminal::progress("Checking", "rows", None),
        );
        import.check(|| bar.inc(1)).map(|findings| (import, findings))
    });
    let (import, Findings { rows, bad_rows, problems }) = checking.await?.map_err(|error| unfit(&file, error))?;
    import.file.notes.iter().for_each(|note| eprintln!("{note}"));
    if bad_rows > 0 {
        problems.iter().for_each(|problem| eprintln!("{}: {}", file.display(), harmless(problem)));
        return Err(Unfit(format!("{bad_rows} of {rows} rows cannot be imported, so nothing was written")).into());
    }
    if !dry_run {
        let ((sender, mut receiver), bar) = (mpsc::channel(1), terminal::progress("Importing", "rows", Some(rows)));
        let name = table.clone();
        let cutting = spawn_blocking(move || cut_into_batches(&import, &name, &sender));
        let commit = async |batch: Batch| {
            let request =
                info.request(&sidecar, Method::POST, &["txn"]).body(format!("{{\"ops\":[{}]}}", &batch.ops[1..]));
            let stopped = || {
                format!(
                    "stopped in the {} rows from line {} on, with the rows before them written",
                    batch.rows, batch.first_line
                )
            };
            request.call::<IgnoredAny>().await.map(|_| bar.inc(batch.rows)).with_context(stopped)
        };
        // Generated keys must follow the file's order.
        let at_once = if info.schema.auto_increment { 1 } else { 3 };
        stream::poll_fn(move |context| receiver.poll_recv(context))
            .map(commit)
            .buffered(at_once)
            .try_collect::<()>()
            .await?;
        cutting.await?.context("the file has changed meanwhile, and is imported in part")?;
    }
    match output {
        Format::Json => say(json!({"table": table, "rows": rows, "written": !dry_run})),
        Format::Table if dry_run => say(format_args!("All {rows} rows fit {table}. Nothing was written.")),
        Format::Table => say(format_args!("Imported {rows} rows into {table}.")),
    }
}

pub async fn infer(InferOptions { file, name, store, reading }: InferOptions) -> Result<()> {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let own = stem.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).join("-");
    let name = name.unwrap_or(if own.is_empty() { "rows".into() } else { own });
    let inferring = spawn_blocking(move || {
        let manifest = DataFile::open(&file, reading).and_then(|mut data| {
            podtable_files::infer(&mut data, &name, &store)
                .inspect(|_| data.notes.iter().for_each(|note| eprintln!("{note}")))
        });
        manifest.map_err(|error| unfit(&file, error))
    });
    say(inferring.await??.trim_end())
}
