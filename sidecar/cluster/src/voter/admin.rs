//! What a voter tells the operator of itself and the store.

use std::time::Duration;

use podtable_model::wire::Catalog;
use podtable_rpc::wire::VoterStatus;
use podtable_store::feed::parts;
use podtable_store::kinds::plugins;
use podtable_store::splits::records;
use tonic::Status;

use super::Voter;
use super::service::internal;
use crate::member::samples;
use crate::raft::codec;

const CONFIRM_WAIT: Duration = Duration::from_secs(1);

impl Voter {
    /// `known_tables` is the tag of an earlier status that the caller still has.
    pub(super) async fn status(&self, known_tables: Option<u64>) -> Result<VoterStatus, Status> {
        let leads =
            tokio::time::timeout(CONFIRM_WAIT, self.group.linearized_view()).await.is_ok_and(|view| view.is_ok());
        let (stored, committed) = self
            .group
            .inspect(|metrics| (metrics.membership_config.clone(), *metrics.committed_membership_config.log_id()));
        let caught_up = self.group.caught_up().into_iter().chain([self.group.id]).filter(|_| leads).collect();
        let view = self.view();
        let plugins =
            if leads { plugins::registry(&view).map_err(internal)?.unwrap_or_default().0 } else { Vec::new() };
        // Files that have been altered show other tables at the same revision, but only to another run.
        let tables_tag = Some(self.run_id.wrapping_add(view.revision()));
        let is_news = tables_tag != known_tables;
        let whole = view.clone();
        let describing =
            move || is_news.then(|| parts::catalog(&whole).map(|catalog| (catalog, samples(&whole)))).transpose();
        let tables = self.environment().blocking_if(is_news, describing).await.map_err(internal)?;
        let (catalog, samples) = tables.unzip();
        Ok(VoterStatus {
            tables_tag,
            id: self.group.id,
            membership: stored.log_id().map(|_| codec::encode_membership(stored.membership())),
            membership_id: stored.log_id().as_ref().map(codec::encode_log_id),
            membership_committed: *stored.log_id() == committed,
            leads,
            caught_up,
            catalog: catalog.map(|catalog| Catalog { origins: Vec::new(), ..catalog }),
            epoch: self.dialer.epoch.get(),
            blank: self.group.log.is_blank(),
            damage: None,
            abstains: self.group.eligibility.abstains(),
            last_log: self.group.log.last_id().map_err(internal)?,
            samples: samples.unwrap_or_default(),
            splits: serde_json::to_vec(&records::reports(&view).map_err(internal)?).map_err(internal)?.into(),
            settings: Some(view.settings()),
            remarks: self.roster.remarks(),
            pins: self.roster.pins(),
            plugins: serde_json::to_vec(&plugins).map_err(internal)?.into(),
            disk_full: self.is_any_disk_full(),
            store_version: view.store_version().number(),
            held_back_by: if leads { self.held_back_by() } else { Vec::new() },
            losses: self.roster.losses(),
            copies: self.followers.copies(),
            followers: self.follower_count() as u32,
        })
    }
}
