//! `podtable backup` and `podtable restore`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStoreExt, WriteMultipart};
use podtable_client::{Answer, Method};
use podtable_crds::BackupReport;
use podtable_model::backup::Decoder;
use podtable_model::wire::{BackupHead, BackupRows, LoadStep, load_step};
use prost::Message;

use super::repository::Repository;
use super::target::Target;
use super::terminal::{self, Format, say};

/// S3 takes 10,000 parts, so a file can have 160 GiB.
const PART_BYTES: usize = 16 << 20;
const PARTS_AT_ONCE: usize = 2;
const STEP_WAIT: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct Common {
    /// A file, a folder, or s3://BUCKET/PATH. A folder's name ends in a slash, unless it exists on this machine.
    #[arg(value_name = "FILE")]
    place: String,
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
    /// Write the summary to this file too, as JSON.
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct BackupOptions {
    #[command(flatten)]
    common: Common,
    /// In a folder, delete all of this store's backups but this many, once the new one has been read back.
    #[arg(long, value_name = "COUNT")]
    keep: Option<std::num::NonZeroUsize>,
}

#[derive(Args)]
pub struct RestoreOptions {
    #[command(flatten)]
    common: Common,
    /// Only check the file. This needs no store.
    #[arg(long)]
    check: bool,
}

/// Checks a whole file, and passes its rows on as it goes.
async fn read(
    repository: &Repository,
    file: &Path,
    mut take: impl AsyncFnMut(BackupRows) -> Result<()>,
) -> Result<(BackupHead, BackupReport)> {
    let mut pieces = repository.read(file).await?;
    let mut decoder = Decoder::default();
    let mut rows = 0;
    let mut bytes = 0;
    while let Some(piece) = pieces.try_next().await? {
        bytes += piece.len();
        decoder.push(&piece);
        while let Some(next) = decoder.next_rows()? {
            rows += next.rows.len();
            take(next).await?;
        }
    }
    let (head, checksum) = decoder.finish()?;
    let report = BackupReport {
        file: file.filename().unwrap_or_default().to_owned(),
        time: podtable_model::rfc3339(head.time),
        revision: head.revision.cast_signed(),
        tables: head.tables.len() as i64,
        rows: rows as i64,
        bytes: bytes as i64,
        sha256: format!("{checksum:x}"),
    };
    Ok((head, report))
}

impl Common {
    fn tell(&self, verb: &str, report: &BackupReport) -> Result<()> {
        let json = serde_json::to_string(report)?;
        let BackupReport { file, time, revision, tables, rows, bytes, .. } = report;
        self.report.iter().try_for_each(|path| std::fs::write(path, &json)).context("cannot write the report")?;
        match self.output {
            Format::Json => say(json),
            Format::Table => say(format_args!(
                "{verb} {file}: {tables} tables, {rows} rows, {bytes} bytes, as of revision {revision} at {time}"
            )),
        }
    }
}

/// The file gets its name only when all of it is there.
async fn save(mut response: Answer, repository: &Repository, file: &Path) -> Result<()> {
    let mut upload = WriteMultipart::new_with_chunk_size(repository.store.put_multipart(file).await?, PART_BYTES);
    let bar = terminal::progress("Writing", "bytes", None);
    let copying = async {
        let mut decoder = Decoder::default();
        while let Some(piece) = response.chunk().await.context("the backup broke off; the sidecar's log says why")? {
            upload.wait_for_capacity(PARTS_AT_ONCE).await?;
            upload.write(&piece);
            decoder.push(&piece);
            while decoder.next_rows()?.is_some() {}
            bar.inc(piece.len() as u64);
        }
        anyhow::Ok(decoder.finish().map(drop)?)
    };
    match copying.await {
        Ok(()) => Ok(upload.finish().await.map(drop)?),
        Err(error) => Err((upload.abort().await.ok(), error).1),
    }
}

pub async fn back_up(BackupOptions { common, keep }: BackupOptions) -> Result<()> {
    let repository = Repository::at(&common.place)?;
    ensure!(keep.is_none() || repository.is_folder, "--keep is for a folder; end its name with a slash");
    let sidecar = common.target.sidecar().await?;
    let file = repository.new_file();
    let response = sidecar.request(Method::GET, &["backup"]).patience(STEP_WAIT).send().await?;
    save(response, &repository, &file).await.with_context(|| format!("cannot write to {}", common.place))?;
    let read_back = read(&repository, &file, async |_| Ok(())).await;
    let (head, report) = read_back.with_context(|| format!("{file} was written, but cannot be read back"))?;
    if let Some(keep) = keep {
        repository.prune(keep.get(), &file, &head.store_id).await?;
    }
    common.tell("Wrote", &report)
}

pub async fn restore(RestoreOptions { common, check }: RestoreOptions) -> Result<()> {
    let repository = Repository::at(&common.place)?;
    let checking = async {
        let file = repository.newest().await?;
        read(&repository, &file, async |_| Ok(())).await.map(|read| (file, read))
    };
    let (file, (head, report)) =
        checking.await.with_context(|| format!("cannot restore {}, so nothing was changed", common.place))?;
    if check {
        return common.tell("Checked", &report);
    }
    let sidecar = common.target.sidecar().await?.retry_for(STEP_WAIT);
    let attempt = rand::random();
    let take = async |kind| {
        let step = LoadStep { attempt, kind: Some(kind) }.encode_to_vec();
        anyhow::Ok(
            sidecar.request(Method::POST, &["restore"]).body(step).call::<serde::de::IgnoredAny>().await.map(drop)?,
        )
    };
    take(load_step::Kind::Begin(head.clone())).await?;
    let bar = terminal::progress("Restoring", "rows", Some(report.rows.cast_unsigned()));
    let load = async |rows: BackupRows| {
        bar.inc(rows.rows.len() as u64);
        take(load_step::Kind::Rows(rows)).await
    };
    let loading = async {
        let (_, again) = read(&repository, &file, load).await?;
        ensure!(again == report, "the file changed while it was read");
        take(load_step::Kind::Finish(head)).await
    };
    loading.await.context("the restore broke off, and its tables cannot be used until it is run again")?;
    drop(bar);
    common.tell("Restored", &report)
}
