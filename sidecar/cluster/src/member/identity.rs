//! Who a data folder belongs to, and what it is fit for. A member's id lives with its data, so an empty disk is always a new
//! member.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use podtable_environment::Environment;
use podtable_model::StoreVersion;
use podtable_store::Fault;
use serde::{Deserialize, Serialize};

use super::MemberConfig;

pub const FILE: &str = "member.json";

#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Identity {
    /// The highest store version that anything in the folder may be in. An earlier release refuses the folder by this.
    format: u32,
    pub store_id: String,
    pub member_id: u64,
    /// Voters only, as is the rest.
    pub epoch: u64,
    /// A later epoch that it has heard of. It then serves nobody but the operator.
    pub superseded_by: Option<u64>,
    /// What the file system knew the log's folder by when this voter last had all that it had acknowledged. A copy differs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_folder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub withdrawal: Option<Withdrawal>,
}

/// Why a voter whose files can be read takes no part with them.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Withdrawal {
    pub cause: String,
    /// Its revision, if it has writes that the store has lost.
    pub lost_revision: Option<u64>,
}

impl Identity {
    pub fn new(store_id: &str, environment: &Environment) -> Identity {
        Identity {
            format: StoreVersion::FIRST.number(),
            store_id: store_id.to_owned(),
            member_id: environment.new_id(),
            ..Identity::default()
        }
    }

    pub fn read(data: &Path) -> Result<Option<Identity>> {
        let path = data.join(FILE);
        let json = match std::fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let identity: Identity = serde_json::from_slice(&json)
            .map_err(Fault::from)
            .with_context(|| format!("{} is damaged", path.display()))?;
        let format = identity.format;
        let latest = StoreVersion::LATEST.number();
        ensure!(format <= latest, "{} has format {format}, and this release reads up to {latest}", data.display());
        Ok(Some(identity))
    }

    pub fn save_in(&self, data: &Path, environment: &Environment) -> Result<(), Fault> {
        Ok(environment.disk.write_durably(&data.join(FILE), &serde_json::to_vec(self)?)?)
    }
}

/// A running member's identity, and its file.
pub struct IdentityFile {
    data: PathBuf,
    environment: Environment,
    saved: Mutex<Identity>,
}

impl IdentityFile {
    pub fn new(member: &MemberConfig, saved: Identity) -> IdentityFile {
        IdentityFile { data: member.data.clone(), environment: member.environment.clone(), saved: Mutex::new(saved) }
    }

    pub fn get(&self) -> Identity {
        self.saved.lock().clone()
    }

    /// Blocks on the disk if `change` changes anything.
    pub fn update(&self, change: impl FnOnce(&mut Identity)) -> Result<(), Fault> {
        let mut saved = self.saved.lock();
        let mut changed = saved.clone();
        change(&mut changed);
        if changed != *saved {
            changed.save_in(&self.data, &self.environment)?;
            *saved = changed;
        }
        Ok(())
    }

    pub fn format(&self) -> StoreVersion {
        StoreVersion::from_wire(self.saved.lock().format)
    }

    /// Comes before anything in that version is written to the folder.
    pub fn raise_format(&self, version: StoreVersion) -> Result<(), Fault> {
        if self.format() >= version {
            return Ok(());
        }
        self.update(|identity| identity.format = identity.format.max(version.number()))
    }
}
