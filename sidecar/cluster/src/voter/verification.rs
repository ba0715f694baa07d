//! Finds out whether a voter that has just started has all that it once acknowledged. `raft/eligibility.rs` says what it may do
//! until then.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use podtable_rpc::wire::Vouching;
use tonic::Status;

use super::service::other_member;
use super::{Voter, succession};
use crate::raft::codec;

const LOOK_INTERVAL: Duration = Duration::from_millis(100);

/// What the file system knows the log's folder by. Renaming keeps that, and copying does not.
pub fn log_folder_id(data: &Path) -> std::io::Result<String> {
    let folder = data.join(succession::LOG).metadata()?;
    let born = folder.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
    Ok(format!("{}/{}", folder.ino(), born.as_nanos()))
}

impl Voter {
    /// Returns once this voter has been verified.
    pub(super) async fn verify(&self) -> Result<()> {
        let unverified_since = self.group.eligibility.unverified_since();
        while let Some(started) = unverified_since
            && self.group.contact.age().is_none_or(|age| age > started.elapsed())
        {
            self.stand_if_eligible()?;
            tokio::time::sleep(LOOK_INTERVAL).await;
        }
        self.group.eligibility.note_verified();
        self.stand_if_eligible()?;
        let folder = log_folder_id(&self.config.member.data)?;
        match self.identity.update(|identity| identity.log_folder = Some(folder)) {
            // It then only takes itself for a copy again at its next start.
            Err(fault) if fault.is_lack_of_space() => Ok(()),
            saved => Ok(saved?),
        }
    }

    /// The operator has heard from every voter. This one could not ask them itself: its log may not say who they are by now.
    pub(super) fn accept_vouching(&self, vouching: Vouching) -> Result<(), Status> {
        if vouching.member != self.group.id {
            return Err(other_member());
        }
        tracing::info!("every other voter has answered, so this one takes part in elections");
        self.group.eligibility.stop_abstaining(vouching.furthest.map(codec::decode_log_id));
        Ok(())
    }

    /// A voter that its log makes the only one asks nobody for a vote, so it must be kept from standing at all.
    fn stand_if_eligible(&self) -> Result<()> {
        let last = self.group.log.last_id()?.map(codec::decode_log_id);
        let is_fenced = self.dialer.epoch.superseded_by().is_some();
        self.group
            .raft
            .runtime_config()
            .elect(self.group.eligibility.may_support(last) && !is_fenced && !self.is_leaving.load(Ordering::Relaxed));
        Ok(())
    }
}
