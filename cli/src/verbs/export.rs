//! `podtable export`.

use std::fs::Permissions;
use std::io::{BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use podtable_files::{Exporter, Format};

use super::info::Info;
use super::rows::Selection;
use super::target::Target;
use super::terminal;

#[derive(Args)]
pub struct Options {
    table: String,
    /// It is replaced once all rows are there. Standard output if left out.
    file: Option<PathBuf>,
    /// By the file's ending, or else jsonl, if left out.
    #[arg(long, value_enum)]
    format: Option<Format>,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    target: Target,
}

impl Options {
    async fn write(&self, format: Format, output: impl Write) -> Result<()> {
        let sidecar = self.target.sidecar().await?;
        let info = Info::of(&sidecar, &self.table).await?;
        let mut exporter = Exporter::new(info.schema.clone(), format, BufWriter::new(output))?;
        let bar = terminal::progress("Exporting", "rows", Some(info.rows));
        if self.file.is_none() && std::io::stdout().is_terminal() {
            bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
        }
        let query = self.selection.query(&info.schema)?;
        let most = self.selection.limit.unwrap_or(u64::MAX);
        info.pages(&sidecar, &query, most, |rows| {
            rows.iter().try_for_each(|row| exporter.row(row.get())).inspect(|()| bar.inc(rows.len() as u64))
        })
        .await?;
        exporter.finish()
    }
}

pub async fn run(options: Options) -> Result<()> {
    let format = options.format.or(options.file.as_deref().and_then(Format::of)).unwrap_or(Format::Jsonl);
    let Some(path) = options.file.as_ref().filter(|path| *path != "-") else {
        return options.write(format, std::io::stdout()).await;
    };
    let cannot = || format!("cannot write {}", path.display());
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let old = path.metadata().ok();
    ensure!(old.as_ref().is_none_or(|old| old.is_file()), "{} is not a plain file", path.display());
    let permissions = old.map_or(Permissions::from_mode(0o666), |old| old.permissions());
    let mut file = tempfile::Builder::new()
        .permissions(permissions)
        .tempfile_in(path.parent().unwrap_or(&path))
        .with_context(cannot)?;
    file.write_all(format.byte_order_mark().as_bytes())?;
    options.write(format, &mut file).await?;
    file.as_file().sync_all().with_context(cannot)?;
    file.persist(&path).map(drop).with_context(cannot)
}
