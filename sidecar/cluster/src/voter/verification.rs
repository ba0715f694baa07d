//! Finds out whether a voter that has just started has all that it once acknowledged. `raft/eligibility.rs` says what it may do
//! until then.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use openraft::type_config::alias::LogIdOf;
use podtable_rpc::wire;

use super::{Voter, succession};
use crate::raft::{Addressee, Types, codec};

const LOOK_INTERVAL: Duration = Duration::from_millis(100);
const ANSWER_WAIT: Duration = Duration::from_secs(1);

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
            if self.group.eligibility.abstains()
                && let Some(furthest) = self.furthest_log().await
            {
                tracing::info!("every other voter has answered, so this one takes part in elections");
                self.group.eligibility.stop_abstaining(furthest);
            }
            tokio::time::sleep(LOOK_INTERVAL).await;
        }
        self.group.eligibility.note_verified();
        let folder = log_folder_id(&self.config.member.data)?;
        match self.identity.update(|identity| identity.log_folder = Some(folder)) {
            // It then only takes itself for a copy again at its next start.
            Err(fault) if fault.is_lack_of_space() => Ok(()),
            saved => Ok(saved?),
        }
    }

    /// Where the longest of the other voters' logs ends, if they all answer.
    async fn furthest_log(&self) -> Option<Option<LogIdOf<Types>>> {
        let membership = self.group.inspect(|metrics| metrics.membership_config.clone());
        let membership = membership.membership();
        let asking = membership.voter_ids().filter(|id| *id != self.group.id).map(|member| async move {
            // A trial of the lowest vote changes nothing, and its refusal says where the log ends.
            let trial = wire::VoteRequest { pre_vote: true, ..wire::VoteRequest::default() };
            let request = Addressee { member, store_version: self.view().store_version() }.on(trial);
            let mut client = self.dialer.client(&membership.get_node(&member)?.addr);
            let reply = tokio::time::timeout(ANSWER_WAIT, client.request_vote(request)).await.ok()?.ok()?;
            Some(reply.into_inner().last.map(codec::decode_log_id))
        });
        let ends = futures::future::join_all(asking).await.into_iter().collect::<Option<Vec<_>>>()?;
        Some(ends.into_iter().flatten().max())
    }
}
