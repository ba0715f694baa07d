//! The [`Follower`]: it puts the parts together, runs them, and is all that the doors see of them.

mod reads;
mod status;
mod topology;
mod writes;

pub use reads::Freshness;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, TryFutureExt, TryStreamExt};
use parking_lot::Mutex;
use podtable_environment::Listener;
use podtable_model::{Labels, Pins, Requests};
use podtable_rpc::Role;

use super::batcher::Batcher;
use super::connectivity::Connectivity;
use super::drain::Drain;
use super::feed::Feed;
use super::intake::Intake;
use super::interest::Interest;
use super::island::{Island, Peers};
use super::leases::Leases;
use super::link::Link;
use super::local::Local;
use super::mapping::Mapping;
use super::opening;
use super::read_index::ReadIndex;
use super::reader::Reader;
use super::reporter::Reporter;
use super::service::Service;
use super::startup::{Prerequisites, Startup};
use super::volume::Volume;
use super::waiters::Waiters;
use super::watch::Watches;
use crate::member::clock::Clock;
use crate::member::replica::Replica;
use crate::member::{MemberConfig, Profile};

pub struct FollowerConfig {
    pub member: MemberConfig,
    /// Where to look for voters. A name may stand for several addresses.
    pub seeds: Vec<String>,
    /// The pod's labels, which decide what it holds.
    pub labels: Labels,
    /// Where other sidecars reach this one.
    pub address: Option<SocketAddr>,
    pub pins: Pins,
    /// Where tables are shared with the pod's processes.
    pub mapped_folder: Option<PathBuf>,
    /// What the doors have counted so far.
    pub requests: fn() -> Requests,
}

pub struct Follower {
    local: Arc<Local>,
    mapping: Arc<Mapping>,
    leases: Arc<Leases>,
    link: Arc<Link>,
    connectivity: Arc<Connectivity>,
    read_index: Arc<ReadIndex>,
    batcher: Arc<Batcher>,
    drain: Arc<Drain>,
    intake: Intake,
    island: Arc<Island>,
    reporter: Arc<Reporter>,
    reader: Arc<Reader>,
    watches: Arc<Watches>,
    startup: Startup,
    feed: Feed,
    scrub_interval: Duration,
}

impl Follower {
    pub fn open(config: FollowerConfig) -> Result<Arc<Follower>> {
        let FollowerConfig { member, seeds, labels, address, pins, mapped_folder, requests } = config;
        if let Some(folder) = &mapped_folder {
            std::fs::create_dir_all(folder)
                .and_then(|()| podtable_mapped::retire_left_overs(folder))
                .with_context(|| format!("cannot use {} for mapped tables", folder.display()))?;
        }
        let profile = Profile::new(&member.name);
        let credentials = member.credential_source();
        let own = credentials.load()?;
        let (store, identity) = opening::open_folder(&member, &own.store_id, &labels)?;
        mapped_folder.into_iter().for_each(|folder| store.share_files_in(folder));
        let view = store.view();
        let damage = store.damage_found.clone();
        let read_only = own.is_for(Role::Reader);
        tracing::info!(
            store_id = own.store_id,
            revision = view.revision(),
            outbox = view.outbox().len(),
            "sidecar opened"
        );

        let local = Arc::new(Local {
            store_id: own.store_id.clone(),
            identity,
            profile,
            credentials,
            read_only,
            pins,
            requests,
            address: address.filter(|_| !read_only).map(|address| address.to_string()),
            data: member.data.clone(),
            replica: Replica::new(store),
            clock: Arc::new(Clock::open(&member.data, member.environment.clone())),
            dialer: member.dialer(&own.store_id, view.epoch()),
        });
        let mapping = Arc::new(Mapping::new(local.clone()));
        let leases = Arc::new(Leases::new(local.clone()));
        let link = Arc::new(Link::new());
        let connectivity = Arc::new(Connectivity::new(local.clone()));
        let read_index = Arc::new(ReadIndex::new(local.clone(), link.clone()));
        let batcher = Arc::new(Batcher::new(local.clone(), link.clone()));
        let waiters = Arc::new(Waiters::new(member.environment.new_id()));
        let drain = Arc::new(Drain::new(local.clone(), connectivity.clone(), batcher.clone(), waiters.clone()));
        let peers = Arc::new(Peers::open(&member.data));
        let reporter = Arc::new(Reporter::new(
            local.clone(),
            link.clone(),
            connectivity.clone(),
            peers.clone(),
            leases.clone(),
            damage,
        ));
        let reader = Arc::new(Reader::new(local.clone(), link.clone(), drain.clone(), mapping.clone()));
        let interest = Arc::new(Interest::new(local.clone()));
        let watches = Arc::new(Watches::new(local.clone(), link.clone(), reader.clone(), interest.clone()));
        Ok(Arc::new(Follower {
            intake: Intake::new(local.clone(), drain.clone(), waiters),
            island: Arc::new(Island::new(local.clone(), link.clone(), connectivity.clone(), drain.clone(), peers)),
            startup: Startup::new(local.clone(), connectivity.clone(), read_index.clone()),
            feed: Feed {
                local: local.clone(),
                link: link.clone(),
                connectivity: connectivity.clone(),
                reporter: reporter.clone(),
                volume: Volume::new(local.clone()),
                watches: watches.clone(),
                leases: leases.clone(),
                interest,
                seeds,
                applying_bytes: 0.into(),
                new_labels: Mutex::default(),
            },
            scrub_interval: member.scrub_interval,
            local,
            mapping,
            leases,
            link,
            connectivity,
            read_index,
            batcher,
            drain,
            reporter,
            reader,
            watches,
        }))
    }

    /// Follows the store until something fails that only a restart can cure.
    pub async fn run(&self, listener: Option<Listener>) -> Result<()> {
        let service = Service { local: self.local.clone(), island: self.island.clone() };
        // Each is polled only when it has been woken.
        let parts = [
            self.feed.run().boxed(),
            self.startup.run().boxed(),
            service.run(listener).boxed(),
            self.batcher.run().map(Ok).boxed(),
            self.read_index.run().map(Ok).boxed(),
            self.drain.run().map(Ok).boxed(),
            self.watches.run().map(Ok).boxed(),
            self.local.replica.keep_scrubbing(self.scrub_interval).map(Ok).boxed(),
            self.feed.volume.keep_sweeping().map(Ok).boxed(),
            self.mapping.run().map(Ok).boxed(),
            self.leases.run().map(Ok).boxed(),
            self.intake.run().err_into().boxed(),
            self.connectivity.run(|| self.drain.start_now()).err_into().boxed(),
            self.island.run().err_into().boxed(),
            self.reporter.run().err_into().boxed(),
        ];
        FuturesUnordered::from_iter(parts).try_collect().await
    }

    /// Takes effect with the feed's next message.
    pub fn relabel(&self, labels: Labels) {
        *self.feed.new_labels.lock() = Some(labels);
    }

    /// It matters only until the sidecar is ready.
    pub fn require(&self, prerequisites: Prerequisites) {
        *self.startup.prerequisites.lock() = prerequisites;
    }

    /// Commits the outbox, or hands it to a peer. For when the app's requests have been answered. [`Follower::run`] must go on
    /// meanwhile.
    pub async fn leave(&self) -> Result<()> {
        self.mapping.close().await;
        self.island.leave().await?;
        self.reporter.sign_off().await;
        Ok(())
    }
}
