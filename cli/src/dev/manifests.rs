//! Reads the user's manifests, and again when they change.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use podtable_crds::Manifests;

const FILE_BYTES: u64 = 16 << 20;

type Files = Vec<(PathBuf, Vec<u8>)>;

pub struct Watched {
    paths: Vec<PathBuf>,
    current: Manifests,
    /// What the latest look found, and whether that has been dealt with.
    seen: Result<Files, String>,
    handled: bool,
}

impl Watched {
    pub fn load(paths: Vec<PathBuf>, serves_redis: bool) -> Result<Watched> {
        let files = read(&paths)?;
        let mut current = parse(&files)?;
        if serves_redis {
            current.redis_table.get_or_insert_with(|| "redis".into());
        } else if current.redis_table.is_some() {
            tracing::info!("spec.redis opens no port here unless --redis-port gives one");
        }
        let current = current.with_redis_table()?;
        ensure!(current.store.is_some(), "none of podtable's resources was found in {paths:?}");
        Ok(Watched { paths, current, seen: Ok(files), handled: true })
    }

    pub fn current(&self) -> &Manifests {
        &self.current
    }

    /// Takes a change only when two looks agree, so never a file that an editor is halfway through saving.
    pub fn reload(&mut self) {
        let files = read(&self.paths).map_err(|error| format!("{error:#}"));
        if files != self.seen {
            self.seen = files;
            self.handled = false;
        } else if !std::mem::replace(&mut self.handled, true) {
            // The sidecars keep the table that they were started with.
            let complete =
                |new| Ok(Manifests { redis_table: self.current.redis_table.clone(), ..new }.with_redis_table()?);
            match files.map_err(anyhow::Error::msg).and_then(|files| parse(&files)).and_then(complete) {
                Ok(manifests) => self.current = manifests,
                Err(error) => tracing::error!("{error:#}; the tables stay as they were"),
            }
        }
    }
}

pub fn read_manifests(paths: &[PathBuf]) -> Result<Manifests> {
    parse(&read(paths)?)
}

fn read(paths: &[PathBuf]) -> Result<Files> {
    let mut files = Vec::new();
    for path in paths {
        for file in files_in(path).with_context(|| format!("cannot read {}", path.display()))? {
            let size = fs::metadata(&file).with_context(|| format!("cannot read {}", file.display()))?.len();
            ensure!(size <= FILE_BYTES, "{} has {size} bytes; the limit is {FILE_BYTES}", file.display());
            let bytes = fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
            files.push((file, bytes));
        }
    }
    Ok(files)
}

/// As kubectl does, takes a folder's YAML and JSON files, and does not descend.
fn files_in(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    let is_manifest =
        |ending: &std::ffi::OsStr| ["yaml", "yml", "json"].iter().any(|known| ending.eq_ignore_ascii_case(known));
    files.retain(|file| file.is_file() && file.extension().is_some_and(is_manifest));
    files.sort();
    Ok(files)
}

fn parse(files: &Files) -> Result<Manifests> {
    let mut manifests = Manifests::default();
    for (path, bytes) in files {
        manifests.add_file(bytes).with_context(|| path.display().to_string())?;
    }
    Ok(manifests)
}
