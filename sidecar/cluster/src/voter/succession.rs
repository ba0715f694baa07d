//! Replaces a voter's files with others, or with none, and keeps the old ones aside.
//!
//! The new files are made in a folder of their own while the voter runs. One rename makes them final, and they are put in
//! place as the process starts again. Each step can be repeated after a crash.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, io};

use podtable_rpc::wire::Member;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::service::internal;
use crate::member::identity;

pub const LOG: &str = "log";
pub const STATE: &str = "state";
pub const SET_ASIDE: &str = "set-aside";
const PARTIAL: &str = "next.partial";
const NEXT: &str = "next";
const ARRIVING: &str = "arriving";
/// For the answer to the call that asked for it.
const LINGER: Duration = Duration::from_millis(100);

pub struct Succession {
    data: PathBuf,
    is_under_way: AtomicBool,
    prepared: CancellationToken,
}

fn sync(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

fn remove(folder: &Path) -> io::Result<()> {
    if folder.exists() { fs::remove_dir_all(folder) } else { Ok(()) }
}

impl Succession {
    pub fn new(data: &Path) -> Succession {
        Succession { data: data.to_owned(), is_under_way: AtomicBool::new(false), prepared: CancellationToken::new() }
    }

    /// An empty folder for the next files, unless they are already being made.
    pub fn begin(&self) -> io::Result<Option<PathBuf>> {
        if self.is_under_way.swap(true, Ordering::SeqCst) {
            return Ok(None);
        }
        let folder = self.data.join(PARTIAL);
        remove(&folder).and_then(|()| fs::create_dir(&folder)).inspect_err(|_| self.abandon())?;
        Ok(Some(folder))
    }

    pub fn abandon(&self) {
        self.is_under_way.store(false, Ordering::SeqCst);
    }

    pub fn finish(&self) -> io::Result<()> {
        let folder = self.data.join(PARTIAL);
        sync(&folder).and_then(|()| fs::rename(&folder, self.data.join(NEXT))).inspect_err(|_| self.abandon())?;
        self.prepared.cancel();
        sync(&self.data)
    }

    pub fn set_aside(&self, own_id: u64, order: &Member) -> Result<(), Status> {
        if order.id != own_id {
            return Err(super::service::other_member());
        }
        tracing::warn!("this voter's files are being set aside, and it starts again as a new member");
        self.begin().and_then(|begun| begun.map_or(Ok(()), |_| self.finish())).map_err(internal)
    }

    /// Returns when the process should start again.
    pub async fn prepared(&self) {
        self.prepared.cancelled().await;
        tokio::time::sleep(LINGER).await;
    }
}

/// Puts the next files in place, if there are any. Those that they replace go to a folder that is named for `now`.
pub fn complete(data: &Path, now: Duration) -> io::Result<()> {
    let next = data.join(NEXT);
    let arriving = data.join(ARRIVING);
    let move_all = |from: &Path, to: &Path| {
        let mut present = [identity::FILE, LOG, STATE].into_iter().filter(|name| from.join(name).exists());
        present
            .try_for_each(|name| fs::rename(from.join(name), to.join(name)))
            .and_then(|()| sync(to))
            .and_then(|()| sync(from))
    };
    remove(&data.join(PARTIAL))?;
    if next.exists() {
        let aside = data.join(SET_ASIDE).join(now.as_millis().to_string());
        fs::create_dir_all(&aside)?;
        move_all(data, &aside)?;
        fs::rename(next, &arriving)?;
        sync(data)?;
    }
    if arriving.exists() {
        move_all(&arriving, data)?;
        fs::remove_dir_all(arriving)?;
    }
    Ok(())
}
