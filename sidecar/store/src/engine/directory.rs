//! The folder that holds a member's databases: numbered ones, and a file `ACTIVE` that names the one in use.
//!
//! A snapshot is written to a new database and made active by one rename, so a crash leaves the old copy or the new one.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fs, io};

use podtable_environment::Environment;

use super::failure::Fault;

const ACTIVE: &str = "ACTIVE";

pub struct Directory {
    pub path: PathBuf,
    newest: AtomicU64,
}

impl Directory {
    /// Also returns the active database's number, and deletes the others.
    pub fn open(path: &Path) -> Result<(Directory, u64), Fault> {
        fs::create_dir_all(path)?;
        let active = match fs::read_to_string(path.join(ACTIVE)) {
            Ok(text) => text.parse().map_err(|_| Fault::Damaged(format!("{ACTIVE} holds {text:?}, not a number")))?,
            Err(error) if error.kind() == ErrorKind::NotFound => 0,
            Err(error) => return Err(error.into()),
        };
        let directory = Directory { path: path.to_owned(), newest: AtomicU64::new(active) };
        directory.remove_all_but(Some(active))?;
        Ok((directory, active))
    }

    pub fn remove_all_but(&self, kept: Option<u64>) -> io::Result<()> {
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?.path();
            if entry.is_dir() && kept.is_none_or(|kept| entry != self.database(kept)) {
                fs::remove_dir_all(entry)?;
            }
        }
        Ok(())
    }

    pub fn database(&self, number: u64) -> PathBuf {
        self.path.join(number.to_string())
    }

    pub fn unused_number(&self) -> u64 {
        self.newest.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn activate(&self, number: u64, environment: &Environment) -> io::Result<()> {
        environment.disk.write_durably(&self.path.join(ACTIVE), number.to_string().as_bytes())
    }
}
