//! Keeps a voter from helping to elect a leader that lacks what the voter once acknowledged.
//!
//! Raft trusts each voter's disk, but a volume can be put back from an older copy. So a voter that has just started is
//! *unverified* until it has been seen to have every committed entry. Meanwhile:
//!
//! | it | then it |
//! |---|---|
//! | has heard from a leader how far the log is committed | supports no candidate, itself included, that has less |
//! | finds that its files are copies, or that damage has cost its log its end | supports nobody until a leader has caught it up, or every other voter has said what it has |
//! | cannot tell | votes, and says that it is unverified. The winner leaves a gap in the revisions, which shows up any loss |

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use openraft::type_config::alias::LogIdOf;
use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_rpc::wire;

use super::{Voter, succession};
use crate::raft::{Addressee, Types, codec};

const LOOK_INTERVAL: Duration = Duration::from_millis(100);
const ANSWER_WAIT: Duration = Duration::from_secs(1);

pub struct Eligibility(Mutex<State>);

#[derive(Default)]
struct State {
    /// When it started, while it is unverified.
    unverified_since: Option<Instant>,
    abstains: bool,
    /// What a candidate's log must reach.
    floor: Option<LogIdOf<Types>>,
    doubted_term: u64,
}

/// What the file system knows the log's folder by. Renaming keeps that, and copying does not.
pub fn log_folder_id(data: &Path) -> std::io::Result<String> {
    let folder = data.join(succession::LOG).metadata()?;
    let born = folder.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
    Ok(format!("{}/{}", folder.ino(), born.as_nanos()))
}

impl Eligibility {
    /// A blank voter has acknowledged nothing.
    pub fn new(is_blank: bool, is_copy: bool) -> Eligibility {
        let unverified_since = (!is_blank).then(Instant::now);
        Eligibility(Mutex::new(State { unverified_since, abstains: is_copy && !is_blank, ..State::default() }))
    }

    pub fn is_verified(&self) -> bool {
        self.0.lock().unverified_since.is_none()
    }

    /// Whether a candidate whose log ends at `last` may have this voter's vote.
    pub fn may_support(&self, last: Option<LogIdOf<Types>>) -> bool {
        let state = self.0.lock();
        !state.abstains && last >= state.floor
    }

    /// Notes an entry that any leader must have.
    pub fn require(&self, entry: Option<LogIdOf<Types>>) {
        let mut state = self.0.lock();
        if state.unverified_since.is_some() {
            state.floor = state.floor.max(entry);
        }
    }

    /// Notes that an unverified voter has voted for this one.
    pub fn doubt(&self, term: u64) {
        self.0.lock().doubted_term = term;
    }

    /// For this voter as the leader of `term`: that term if it owes it to an unverified voter, and else zero.
    pub fn doubted(&self, term: u64) -> u64 {
        let state = self.0.lock();
        if state.unverified_since.is_some() || state.doubted_term == term { term } else { 0 }
    }
}

impl Voter {
    /// Returns once this voter has been verified.
    pub(super) async fn verify(&self) -> Result<()> {
        let state = || self.eligibility.0.lock();
        let unverified_since = state().unverified_since;
        while let Some(started) = unverified_since
            && self.contact.age().is_none_or(|age| age > started.elapsed())
        {
            let abstains = state().abstains;
            if abstains && let Some(furthest) = self.furthest_log().await {
                tracing::info!("every other voter has answered, so this one takes part in elections");
                self.eligibility.require(furthest);
                state().abstains = false;
            }
            tokio::time::sleep(LOOK_INTERVAL).await;
        }
        {
            let mut state = state();
            *state = State { doubted_term: state.doubted_term, ..State::default() };
        }
        let folder = log_folder_id(&self.config.member.data)?;
        match self.identity.update(|identity| identity.log_folder = Some(folder)) {
            // It then only takes itself for a copy again at its next start.
            Err(fault) if fault.is_lack_of_space() => Ok(()),
            saved => Ok(saved?),
        }
    }

    /// Where the longest of the other voters' logs ends, if they all answer.
    async fn furthest_log(&self) -> Option<Option<LogIdOf<Types>>> {
        let membership = self.inspect(|metrics| metrics.membership_config.clone());
        let membership = membership.membership();
        let asking = membership.voter_ids().filter(|id| *id != self.id).map(|member| async move {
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
