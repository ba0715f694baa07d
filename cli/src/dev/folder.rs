//! The data folder. It holds what the operator would keep in Secrets, and a subfolder and a log for each member.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use podtable_environment::write_durably;
use podtable_operator::certificates::{Authority, Lifetimes, new_store_id};
use podtable_rpc::{Credentials, Role};
use serde_json::Value;

pub const MEMBERS: &str = "members.json";
const FOUNDED: &str = "authority/founded";
const EPOCH: &str = "authority/epoch";

pub struct Folder {
    pub path: PathBuf,
    pub authority: Authority,
    lifetimes: Lifetimes,
    listed: Option<Value>,
    _lock: File,
}

impl Folder {
    pub fn open(path: &Path, lifetimes: Lifetimes) -> Result<Folder> {
        fs::create_dir_all(path).with_context(|| format!("cannot create {}", path.display()))?;
        let path = std::path::absolute(path)?;
        let lock = File::create(path.join("lock")).with_context(|| format!("cannot write to {}", path.display()))?;
        lock.try_lock().ok().with_context(|| format!("another `podtable dev` is using {}", path.display()))?;

        let secrets = path.join("authority");
        if !secrets.exists() {
            let partial = path.join("authority.partial");
            write_private(&partial, [Authority::generate(new_store_id(), lifetimes)?.file()])?;
            fs::rename(partial, &secrets)?;
        }
        let mut folder = Folder { authority: read_authority(&path)?, lifetimes, path, listed: None, _lock: lock };
        folder.renew_certificates()?;
        folder.withdraw_members();
        Ok(folder)
    }

    /// Whether any was due.
    pub fn renew_certificates(&mut self) -> Result<bool> {
        let now = SystemTime::now().into();
        let mut was_due = false;
        if let Some(renewed) = self.authority.renewed(self.lifetimes, now)? {
            write_private(&self.path.join("authority"), [renewed.file()])?;
            self.authority = renewed;
        }
        for role in [Role::Voter, Role::Sidecar] {
            let folder = self.credentials(role);
            let is_sound = |own: Credentials| self.authority.vouches_for(&own, now) && own.open_server_config().is_ok();
            if !Credentials::read(&folder).is_ok_and(is_sound) {
                write_private(&folder, self.authority.issue(role)?.files())?;
                was_due = true;
            }
        }
        Ok(was_due)
    }

    pub fn credentials(&self, role: Role) -> PathBuf {
        self.path.join("credentials").join(role.name())
    }

    pub fn is_founded(&self) -> bool {
        self.path.join(FOUNDED).exists()
    }

    pub fn record_founded(&self) -> Result<()> {
        Ok(write_durably(&self.path.join(FOUNDED), b"")?)
    }

    pub fn epoch(&self) -> u64 {
        fs::read_to_string(self.path.join(EPOCH)).ok().and_then(|text| text.parse().ok()).unwrap_or(0)
    }

    pub fn record_epoch(&self, epoch: u64) -> Result<()> {
        Ok(write_durably(&self.path.join(EPOCH), epoch.to_string().as_bytes())?)
    }

    pub fn list_members(&mut self, listing: &Value) -> Result<()> {
        if self.listed.as_ref() != Some(listing) {
            write_durably(&self.path.join(MEMBERS), format!("{listing:#}\n").as_bytes())?;
            self.listed = Some(listing.clone());
        }
        Ok(())
    }

    /// Scripts take the list's presence to mean that the store is up.
    pub fn withdraw_members(&self) {
        fs::remove_file(self.path.join(MEMBERS)).ok();
    }
}

pub fn read_authority(data: &Path) -> Result<Authority> {
    let secrets = data.join("authority");
    Authority::from_file(|name| {
        fs::read_to_string(secrets.join(name)).with_context(|| format!("cannot read {name} in {}", secrets.display()))
    })
}

fn write_private(folder: &Path, files: impl IntoIterator<Item = (&'static str, impl AsRef<[u8]>)>) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    Ok(files.into_iter().try_for_each(|(name, text)| write_durably(&folder.join(name), text.as_ref()))?)
}
