//! `podtable import` and `podtable infer`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use podtable_client::{Error, Method};
use podtable_files::{DataFile, Findings, Import, Reading, Sorting};
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::info::Info;
use super::target::Target;
use super::terminal::{self, Format, harmless, say};
use crate::exit::Unfit;

const BATCH_ROWS: usize = 1_000;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_AT_ONCE: usize = 3;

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
    /// Of each row.
    lines: Vec<usize>,
}

impl Batch {
    /// A refusal names its row by the place in the batch, which says nothing of where it is in the file.
    fn with_line(&self, mut error: Error) -> Error {
        if let Error::Refused { detail, .. } = &mut error
            && let Some((at, cause)) = detail.strip_prefix("ops[").and_then(|rest| rest.split_once("]: "))
            && let Some(line) = at.parse().ok().and_then(|at: usize| self.lines.get(at))
        {
            *detail = format!("line {line}: {cause}");
        }
        error
    }
}

fn unfit(file: &Path, error: anyhow::Error) -> anyhow::Error {
    match error.is::<std::io::Error>() {
        true => error.context(format!("cannot read {}", file.display())),
        false => Unfit(format!("{}: {}", file.display(), harmless(&error.to_string()))).into(),
    }
}

fn cut_into_batches(sorting: Sorting, table: &str, batches: &mpsc::Sender<Batch>) -> Result<()> {
    let mut batch = Batch::default();
    let start = format!(",{{\"op\":\"put\",\"table\":{},\"row\":", json!(table));
    let send = |batch: Batch| {
        if batch.lines.is_empty() { Ok(()) } else { batches.blocking_send(batch).ok().context("the import has ended") }
    };
    sorting.rows(&mut |line, json| {
        batch.ops.extend([&start, json, "}"]);
        batch.lines.push(line);
        if batch.lines.len() < BATCH_ROWS && batch.ops.len() < BATCH_BYTES {
            Ok(())
        } else {
            send(std::mem::take(&mut batch))
        }
    })?;
    send(batch)
}

pub async fn run(Options { table, file, column, dry_run, output, reading, target }: Options) -> Result<()> {
    let sidecar = target.sidecar().await?;
    let info = Info::of(&sidecar, &table).await?;
    let path = file.clone();
    let schema = info.schema.clone();
    // Generated keys must follow the file's order, and a row may take a unique value that an earlier one gives up.
    let keeps_order = schema.auto_increment || schema.indexes.iter().any(|index| index.unique);
    let checking = spawn_blocking(move || {
        let import = Import::new(DataFile::open(&path, reading)?, schema, &column)?;
        let mut sorting = (!dry_run).then(Sorting::default);
        let bar = terminal::progress("Checking", "rows", None);
        let findings = import.check(&|| bar.inc(1), &mut |line, key, json| {
            if let Some(sorting) = &mut sorting {
                sorting.add(line, if keeps_order { &[] } else { key }, json);
            }
        })?;
        Ok((findings, sorting))
    });
    let (Findings { rows, bad_rows, problems, notes }, sorting) =
        checking.await?.map_err(|error| unfit(&file, error))?;
    notes.iter().for_each(|note| eprintln!("{note}"));
    if bad_rows > 0 {
        problems.iter().for_each(|problem| eprintln!("{}: {}", file.display(), harmless(problem)));
        return Err(Unfit(format!("{bad_rows} of {rows} rows cannot be imported, so nothing was written")).into());
    }
    if let Some(sorting) = sorting {
        let (sender, mut receiver) = mpsc::channel(1);
        let bar = terminal::progress("Importing", "rows", Some(rows));
        let name = table.clone();
        let cutting = spawn_blocking(move || cut_into_batches(sorting, &name, &sender));
        let commit = async |batch: Batch| {
            let request =
                info.request(&sidecar, Method::POST, &["txn"]).body(format!("{{\"ops\":[{}]}}", &batch.ops[1..]));
            let stopped = || match keeps_order {
                true => format!(
                    "stopped in the {} rows from line {} on, with the rows before them written",
                    batch.lines.len(),
                    batch.lines[0]
                ),
                false => format!("stopped with at least {} of {rows} rows written", bar.position()),
            };
            let answer = request.call::<IgnoredAny>().await.map_err(|error| batch.with_line(error));
            answer.map(|_| bar.inc(batch.lines.len() as u64)).with_context(stopped)
        };
        stream::poll_fn(move |context| receiver.poll_recv(context))
            .map(commit)
            .buffered(if keeps_order { 1 } else { BATCHES_AT_ONCE })
            .try_collect::<()>()
            .await?;
        cutting.await?.with_context(|| format!("stopped with {} of {rows} rows written", bar.position()))?;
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
