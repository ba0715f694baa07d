//! What voters and sidecars have in common: their settings, and what they say of themselves.

pub(crate) mod clock;
pub(crate) mod identity;
mod inline;
pub(crate) mod queue;
pub(crate) mod replica;
pub(crate) mod runs;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::{Environment, Instant};
use podtable_model::wire::Presence;
use podtable_model::{Figures, StoreVersion};
use podtable_rpc::wire::{MemberReport, Sample};
use podtable_rpc::{CredentialSource, Dialer};
use podtable_store::View;
use tokio::sync::watch::Sender;

use self::clock::Clock;
use self::replica::Replica;

pub const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// Digests are long in a store of many tables. While nothing changes, they are in the first few reports and then only in some.
const DIGESTS_IN_THE_FIRST: u32 = 3;
const DIGESTS_IN_ONE_OF: u32 = 10;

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
    /// The leader and the revision of the last report, and how many in a row have had those.
    reported: Mutex<(String, u64, u32)>,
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
        Profile { name: name.to_owned(), started: Instant::now(), reported: Mutex::default() }
    }

    pub fn presence(&self, clock: &Clock) -> Presence {
        Presence { name: self.name.clone(), started: clock.at(self.started) }
    }

    /// Those that voters and sidecars have alike.
    pub fn figures(&self, replica: &Replica) -> Figures {
        Figures {
            uptime_ms: self.started.elapsed().as_millis() as u64,
            memory_bytes: replica.environment().process.resident_bytes(),
            memory_limit_bytes: replica.budget().limit() as u64,
            disk_bytes: replica.view().disk_bytes(),
            ..Figures::default()
        }
    }

    fn are_digests_due(&self, leader: &str, revision: u64) -> bool {
        let mut reported = self.reported.lock();
        let repeats =
            if (reported.0.as_str(), reported.1) == (leader, revision) { reported.2.wrapping_add(1) } else { 0 };
        *reported = (leader.to_owned(), revision, repeats);
        repeats < DIGESTS_IN_THE_FIRST || repeats.is_multiple_of(DIGESTS_IN_ONE_OF)
    }

    pub fn report(&self, clock: &Clock, view: &View, leader: &str) -> MemberReport {
        let samples = match self.are_digests_due(leader, view.revision()) {
            true => samples(view),
            false => vec![Sample { revision: view.revision(), ..Sample::default() }],
        };
        let presence = Some(self.presence(clock));
        let clock_offset_ms = clock.wall_clock_lead();
        MemberReport { presence, clock_offset_ms, samples, ..MemberReport::default() }
    }
}

/// A voter's name is the first label of its address.
pub(crate) fn name_at(address: &str) -> &str {
    address.split(['.', ':']).next().unwrap_or(address)
}

/// For a report, if the leader wants them.
pub(crate) fn encoded(figures: Option<Figures>) -> bytes::Bytes {
    figures.and_then(|figures| serde_json::to_vec(&figures).ok()).unwrap_or_default().into()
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
