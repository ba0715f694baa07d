//! Opens a voter's folder. One whose files are wrong never takes part in Raft, and so never leads.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, ensure};
use podtable_store::{Budget, Fault, Placement, Store};
use tokio::sync::{Semaphore, watch};

use super::succession::{self, Succession};
use super::{Contact, PROPOSED_BYTES, Quarantine, Voter, VoterConfig};
use crate::clock::Clock;
use crate::identity::Identity;
use crate::member::Profile;
use crate::raft::{self, Log, Machine, Network, Raft};
use crate::replica::Replica;

pub enum Opened {
    Sound(Arc<Voter>),
    Damaged(Box<Quarantine>),
}

struct Files {
    identity: Identity,
    log: Log,
    replica: Arc<Replica>,
}

fn open_files(config: &VoterConfig, store_id: &str) -> Result<Files> {
    let (data, budget) = (&config.member.data, Budget::new(config.member.memory_limit));
    let (log_path, shown, identity) = (data.join(succession::LOG), data.display(), Identity::read(data)?);
    if let Some(Identity { store_id: owner, .. }) = &identity {
        ensure!(owner == store_id, "{shown} belongs to store {owner}, but this voter is for store {store_id}");
        ensure!(log_path.join("CURRENT").is_file(), Fault::Damaged(format!("{shown} has lost its log")));
    }
    let store = Store::open(&data.join(succession::STATE), Placement::Voter, budget.clone())
        .with_context(|| format!("cannot open the tables in {shown}"))?;
    let log = Log::open(&log_path, &budget)
        .map_err(Fault::from)
        .with_context(|| format!("cannot open the log in {shown}"))?;
    ensure!(identity.is_some() || log.is_blank(), Fault::Damaged(format!("{shown} has a log but no member.json")));
    let identity = identity.map_or_else(|| Identity::create(data, store_id), Ok)?;
    Ok(Files { identity, log, replica: Replica::new(store) })
}

impl Voter {
    pub async fn open(config: VoterConfig) -> Result<Opened> {
        let (member, profile) = (&config.member, Profile::new(&config.member.name));
        let store_id = member.credential_source().load()?.store_id.clone();
        std::fs::create_dir_all(&member.data).with_context(|| format!("cannot create {}", member.data.display()))?;
        config.keep_ballast()?;
        succession::complete(&member.data).context("cannot put the voter's next files in place")?;
        let Files { identity, log, replica } = match open_files(&config, &store_id) {
            Err(error) if error.downcast_ref().is_some_and(Fault::is_damage) => {
                return Ok(Opened::Damaged(Quarantine::new(member, store_id, format!("{error:#}"))));
            }
            files => files?,
        };
        let (id, dialer) = (identity.member_id, member.dialer(&store_id, identity.epoch));
        dialer.epoch.hear(identity.superseded_by.unwrap_or(0));
        let (clock, contact) = (Arc::new(Clock::open(&member.data)), Arc::new(Contact::default()));
        let network = Network { dialer: dialer.clone(), clock: clock.clone(), contact: contact.clone() };
        let raft_config = Arc::new(raft::config().validate()?);
        let raft = match Raft::new(id, raft_config, network, log.clone(), Machine::new(replica.clone())).await {
            Err(error) if !config.is_disk_full()? => {
                let cause = format!("the log and the tables do not fit together: {error}");
                return Ok(Opened::Damaged(Quarantine::new(member, store_id, cause)));
            }
            raft => raft?,
        };
        let (member_id, revision) = (format!("{id:016x}"), replica.view().revision());
        tracing::info!(store_id, member_id, epoch = identity.epoch, revision, "voter opened");
        Ok(Opened::Sound(Arc::new(Voter {
            id,
            identity,
            succession: Succession::new(&member.data),
            disk_full: AtomicBool::new(config.is_disk_full()?),
            config,
            profile,
            dialer,
            roster: Default::default(),
            raft,
            log,
            replica,
            clock,
            contact,
            news: watch::Sender::default(),
            followers: Default::default(),
            proposed_bytes: Semaphore::new(PROPOSED_BYTES),
            receiving_snapshot: Semaphore::new(1),
            backups: Semaphore::new(super::backups::BACKUPS_AT_ONCE),
        })))
    }
}
