//! A folder in memory for what the sidecars share with their apps: mapped tables and Unix sockets. In a pod, those are volumes.
//!
//! Its name is random, since any user can write beside it. The data folder links to it, so that the next run finds what a killed one has left.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

const LINK: &str = "memory";
const PREFIX: &str = "podtable-dev-";

/// It is removed when this is dropped.
pub struct MemoryFolder {
    path: PathBuf,
    link: PathBuf,
}

fn is_ours(folder: &Path) -> bool {
    let is_named_so = folder.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PREFIX));
    let user = rustix::process::geteuid().as_raw();
    is_named_so && fs::symlink_metadata(folder).is_ok_and(|found| found.is_dir() && found.uid() == user)
}

/// Whether it was made for this data folder, and not for one that this is a copy of.
fn belongs_to(folder: &Path, data: &Path) -> bool {
    fs::read_link(folder.join("data")).is_ok_and(|owner| owner == data)
}

impl MemoryFolder {
    pub fn open(data: &Path) -> Result<MemoryFolder> {
        let link = data.join(LINK);
        if let Some(path) = fs::read_link(&link).ok().filter(|path| is_ours(path) && belongs_to(path, data)) {
            return Ok(MemoryFolder { path, link });
        }
        let mut builder = tempfile::Builder::new();
        // An app may run as any user, as it may to reach the ports.
        builder.prefix(PREFIX).permissions(Permissions::from_mode(0o755));
        let made = builder.tempdir_in("/dev/shm").or_else(|_| builder.tempdir());
        let path = made.context("cannot make a folder in /dev/shm, or a temporary one")?.keep();
        let folder = MemoryFolder { path, link };
        symlink(data, folder.path.join("data"))?;
        fs::remove_file(&folder.link).ok();
        // Some file systems have no links. A run that is killed then leaves its folder behind.
        symlink(&folder.path, &folder.link).ok();
        Ok(folder)
    }

    /// The member's own part of it.
    pub fn of(&self, member: &str) -> Result<PathBuf> {
        let path = self.path.join(member);
        fs::create_dir_all(&path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(path)
    }
}

impl Drop for MemoryFolder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.path).ok();
        fs::remove_file(&self.link).ok();
    }
}
