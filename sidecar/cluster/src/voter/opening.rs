//! Opens a voter's folder. One whose files are wrong never takes part in Raft, and so never leads.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use podtable_store::{Budget, Fault, Placement, Store};
use tokio::sync::Semaphore;

use super::group::{Group, Parts};
use super::quarantine::Quarantine;
use super::succession::{self, Succession};
use super::verification::log_folder_id;
use super::{Voter, VoterConfig};
use crate::member::clock::Clock;
use crate::member::identity::{Identity, IdentityFile};
use crate::member::replica::Replica;
use crate::member::{MemberConfig, Profile};
use crate::raft::{self, Eligibility, Log, Pace};

/// On a small volume, the log and the history each keep no more than this part of it.
const VOLUME_PER_HISTORY: u64 = 32;

pub enum Opened {
    Sound(Arc<Voter>),
    Damaged(Box<Quarantine>),
}

struct Files {
    identity: Identity,
    log: Log,
    replica: Arc<Replica>,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Withdrawn(String);

/// A log whose damage hides records lacks entries, just as a copy may. Opening it removes the evidence, so that is noted first.
fn open_log(member: &MemberConfig, budget: &Budget, identity: Option<&mut Identity>) -> Result<Log, Fault> {
    let MemberConfig { data, environment, .. } = member;
    let path = data.join(succession::LOG);
    match Log::open(&path, budget, environment).map_err(Fault::from) {
        Err(fault) if fault.is_damage() => {
            if let Some(identity) = identity
                && raft::wal_tail::hides_records(&path)?
            {
                identity.log_folder = Some("damaged".into());
                identity.save_in(data, environment)?;
            }
            Ok(Log::open_cut_short(&path, budget, environment)?)
        }
        opened => opened,
    }
}

fn open_files(config: &VoterConfig, store_id: &str) -> Result<Files> {
    let MemberConfig { data, environment, .. } = &config.member;
    let budget = Budget::new(config.member.memory_limit).for_volume(config.volume()?.total);
    let log_path = data.join(succession::LOG);
    let shown = data.display();
    let mut identity = Identity::read(data)?;
    if let Some(Identity { store_id: owner, withdrawal, .. }) = &identity {
        ensure!(owner == store_id, "{shown} belongs to store {owner}, but this voter is for store {store_id}");
        ensure!(log_path.join("CURRENT").is_file(), Fault::Damaged(format!("{shown} has lost its log")));
        if let Some(withdrawal) = withdrawal {
            bail!(Withdrawn(withdrawal.cause.clone()));
        }
    }
    let store = Store::open(&data.join(succession::STATE), Placement::Voter, budget.clone(), environment.clone())
        .with_context(|| format!("cannot open the tables in {shown}"))?;
    let log = open_log(&config.member, &budget, identity.as_mut())
        .with_context(|| format!("cannot open the log in {shown}"))?;
    ensure!(identity.is_some() || log.is_blank(), Fault::Damaged(format!("{shown} has a log but no member.json")));
    let created = || {
        let identity = Identity::new(store_id, environment);
        identity.save_in(data, environment).map(|()| identity).with_context(|| format!("cannot write to {shown}"))
    };
    let identity = identity.map_or_else(created, Ok)?;
    Ok(Files { identity, log, replica: Replica::new(store) })
}

impl Voter {
    pub async fn open(mut config: VoterConfig) -> Result<Opened> {
        let member = &config.member;
        let profile = Profile::new(&member.name);
        let store_id = member.credential_source().load()?.store_id.clone();
        std::fs::create_dir_all(&member.data).with_context(|| format!("cannot create {}", member.data.display()))?;
        config.keep_ballast()?;
        config.history_bytes = config.history_bytes.min(config.volume()?.total / VOLUME_PER_HISTORY);
        succession::complete(&member.data, member.environment.time.wall_clock())
            .context("cannot put the voter's next files in place")?;
        let Files { identity, log, replica } = match open_files(&config, &store_id) {
            Err(error) if error.downcast_ref().is_some_and(Fault::is_damage) || error.is::<Withdrawn>() => {
                return Ok(Opened::Damaged(Quarantine::new(member, store_id, format!("{error:#}"))));
            }
            files => files?,
        };
        let id = identity.member_id;
        let dialer = member.dialer(&store_id, identity.epoch);
        dialer.epoch.hear(identity.superseded_by.unwrap_or(0));
        let log_folder = log_folder_id(&member.data)?;
        let is_copy = identity.log_folder.as_ref().is_some_and(|original| *original != log_folder);
        if is_copy {
            tracing::warn!(
                "this voter's log is a copy or has lost its end to damage; it takes no part in elections until that is settled"
            );
        }
        let clock = Arc::new(Clock::open(&member.data, member.environment.clone()));
        let parts = Parts {
            id,
            config: raft::config().validate()?,
            eligibility: Eligibility::new(log.is_blank(), is_copy),
            log,
            replica: replica.clone(),
            pace: Pace::new(member.data.clone(), config.disk_reserve_bytes, config.history_bytes),
        };
        let group = match Group::start(parts, dialer.clone(), clock.clone()).await {
            Err(error) if config.volume()?.free >= config.disk_reserve_bytes && !replica.has_met_the_unknown() => {
                let cause = format!("the log and the tables do not fit together: {error}");
                return Ok(Opened::Damaged(Quarantine::new(member, store_id, cause)));
            }
            started => started?,
        };
        let member_id = format!("{id:016x}");
        let revision = replica.view().revision();
        tracing::info!(store_id, member_id, epoch = identity.epoch, revision, "voter opened");
        let voter = Voter {
            store_id,
            run_id: member.environment.new_id(),
            identity: IdentityFile::new(member, identity),
            succession: Succession::new(&member.data),
            account: Default::default(),
            config,
            profile,
            dialer,
            roster: Default::default(),
            clock,
            group,
            followers: Default::default(),
            excerpts: Default::default(),
            is_leaving: false.into(),
            backups: Semaphore::new(super::backups::BACKUPS_AT_ONCE),
        };
        voter.open_account()?;
        Ok(Opened::Sound(Arc::new(voter)))
    }
}
