//! What faults do to a member's folder.
//!
//! The files are real. All but RocksDB's write-ahead logs are durable once they are written, as on a real disk, where RocksDB and
//! `write_durably` sync them. For the logs, a note beside them says how much has been synced, and a power cut takes the rest.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rand::prelude::*;

/// Has a line for each write-ahead log, with its name and the length that is synced. RocksDB passes over it.
const SYNCED: &str = "synced";

/// In order. RocksDB deletes its obsolete files in the background, so any may be gone a moment later.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn files_ending_in(ending: &str, folder: &Path) -> Vec<PathBuf> {
    let within = |path: PathBuf| match path.extension() {
        _ if path.is_dir() => files_ending_in(ending, &path),
        Some(own) if own == ending => vec![path],
        _ => Vec::new(),
    };
    entries(folder).into_iter().flat_map(within).collect()
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

pub fn note_synced(database: &Path) {
    let logs = entries(database).into_iter().filter(|path| path.extension().is_some_and(|ending| ending == "log"));
    let lines: String =
        logs.filter_map(|log| Some(format!("{} {}\n", name(&log), log.metadata().ok()?.len()))).collect();
    fs::write(database.join(SYNCED), lines).unwrap();
}

/// Of what was not synced, none or some stays, and its last record may be torn. The member must not be running.
pub fn lose_unsynced(folder: &Path, random: &mut StdRng) {
    let share_kept = if random.random() { 0.0 } else { random.random::<f64>() };
    for log in files_ending_in("log", folder) {
        let notes = fs::read_to_string(log.with_file_name(SYNCED)).unwrap_or_default();
        let synced = notes.lines().find_map(|line| line.strip_prefix(name(&log))?.trim().parse().ok()).unwrap_or(0);
        let file = File::options().write(true).open(&log).unwrap();
        let unsynced = file.metadata().unwrap().len() - synced;
        file.set_len(synced + (unsynced as f64 * share_kept) as u64).unwrap();
    }
}

pub fn table_files(folder: &Path) -> Vec<PathBuf> {
    files_ending_in("sst", &folder.join("state"))
}

/// Spoils the first block of each of the tables' files.
pub fn damage(folder: &Path) {
    for table in table_files(folder) {
        if let Ok(file) = File::options().write(true).open(table) {
            file.write_all_at(b"damaged", 8).unwrap();
        }
    }
}

pub fn wipe(folder: &Path) {
    fs::remove_dir_all(folder).ok();
}

/// Also of a running member, as a snapshot of its volume would.
pub fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in entries(from) {
        let target = to.join(name(&entry));
        if entry.is_dir() { copy(&entry, &target) } else { drop(fs::copy(&entry, target)) }
    }
}

/// Puts `earlier` back so that the voter cannot tell: the log's folder stays the one that the file system knew.
pub fn roll_back(folder: &Path, earlier: &Path) {
    let log = folder.join("log");
    for entry in entries(folder).into_iter().filter(|entry| *entry != log).chain(entries(&log)) {
        fs::remove_dir_all(&entry).or_else(|_| fs::remove_file(&entry)).unwrap();
    }
    copy(earlier, folder);
}
