//! What voters and sidecars have in common: their settings, and what they say of themselves.

pub(crate) mod clock;
pub(crate) mod identity;
pub(crate) mod queue;
pub(crate) mod replica;
pub(crate) mod runs;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use podtable_environment::{Environment, Instant};
use podtable_model::StoreVersion;
use podtable_model::wire::Presence;
use podtable_rpc::wire::{MemberReport, Sample};
use podtable_rpc::{CredentialSource, Dialer};
use podtable_store::View;
use tokio::sync::watch::Sender;

use self::clock::Clock;

pub const REPORT_INTERVAL: Duration = Duration::from_secs(1);

pub struct MemberConfig {
    /// How people know this member, such as its pod's name.
    pub name: String,
    pub host: IpAddr,
    pub data: PathBuf,
    pub credentials: PathBuf,
    /// Voters' addresses that are not to be looked up in DNS.
    pub hosts: BTreeMap<String, SocketAddr>,
    pub memory_limit: usize,
    pub scrub_interval: Duration,
    /// The highest store version that it says it knows. Only the simulation lowers this, to stand in for an earlier release.
    pub speaks: StoreVersion,
    pub environment: Environment,
}

pub(crate) struct Profile {
    pub name: String,
    started: Instant,
}

impl MemberConfig {
    pub(crate) fn credential_source(&self) -> CredentialSource {
        CredentialSource::Folder(self.credentials.clone())
    }

    pub(crate) fn dialer(&self, store_id: &str, epoch: u64) -> Dialer {
        let dialer = Dialer::new(store_id.to_owned(), self.credential_source(), self.hosts.clone())
            .at_host(self.host)
            .over(self.environment.network.clone())
            .speaking(self.speaks);
        dialer.epoch.set(epoch);
        dialer
    }
}

impl Profile {
    pub fn new(name: &str) -> Profile {
        Profile { name: name.to_owned(), started: Instant::now() }
    }

    pub fn presence(&self, clock: &Clock) -> Presence {
        Presence { name: self.name.clone(), started: clock.at(self.started) }
    }

    pub fn report(&self, clock: &Clock, view: &View) -> MemberReport {
        let presence = Some(self.presence(clock));
        let clock_offset_ms = clock.wall_clock_lead();
        MemberReport { presence, clock_offset_ms, samples: samples(view), ..MemberReport::default() }
    }
}

pub(crate) fn samples(view: &View) -> Vec<Sample> {
    let samples = view.samples().into_iter();
    samples
        .map(|sample| Sample { revision: sample.revision, digests: sample.digests.iter().cloned().collect() })
        .collect()
}

/// A member that has not been known to be current for this long has lost touch.
pub const STALE_AFTER: Duration = Duration::from_secs(2);

/// Wakes those who watch `channel` only if `value` is new.
pub fn announce<T: PartialEq>(channel: &Sender<T>, value: T) {
    channel.send_if_modified(|current| std::mem::replace(current, value) != *current);
}
