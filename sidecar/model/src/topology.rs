//! A store as one sidecar finds it now, with or without a leader: who runs, who is with whom, and what each is doing.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{MemberRole, MemberSummary};

/// In seconds. A request is counted under the first that it does not exceed, or beyond them all.
pub const LATENCY_BOUNDS: [f64; 10] = [25e-6, 1e-4, 4e-4, 1.6e-3, 6.4e-3, 0.0256, 0.1024, 0.4096, 1.6384, 6.5536];

#[derive(Debug, Deserialize, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Topology {
    /// The member that says so.
    pub through: String,
    /// If no leader answers, the members are only the voters, and the sidecars of this one's island.
    pub has_leader: bool,
    pub latency_bounds: [f64; LATENCY_BOUNDS.len()],
    pub members: Vec<SeenMember>,
}

#[derive(Debug, Deserialize, JsonSchema, Serialize)]
pub struct SeenMember {
    #[serde(flatten)]
    pub summary: MemberSummary,
    pub state: MemberState,
    /// The members that are cut off together, this one among them, if that is known.
    pub island: Option<Vec<String>>,
    /// Members send these only while someone is asking, so the first answer has few.
    pub figures: Option<Figures>,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum MemberState {
    /// With the leader.
    InTouch,
    /// It runs, but has no majority.
    CutOff,
    /// It is down, or cannot be reached.
    Silent,
}

/// The chief of a member's metrics. Counts begin when its process does.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Figures {
    /// When they were taken.
    pub uptime_ms: u64,
    /// Resident, without the files that the system may drop. Only Linux says.
    pub memory_bytes: Option<u64>,
    pub memory_limit_bytes: u64,
    pub disk_bytes: u64,
    /// From voters.
    pub volume_free_bytes: Option<u64>,
    /// A voter then has the store refuse writes, and a sidecar keeps its copy in memory.
    pub is_volume_full: bool,
    pub outbox_writes: u64,
    #[serde(flatten)]
    pub requests: Requests,
}

/// What apps have asked of a sidecar.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Requests {
    pub reads: Latencies,
    pub writes: Latencies,
    /// Of those, the ones that were answered 429 or 5xx.
    pub failures: u64,
    pub redis_commands: u64,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, Serialize)]
pub struct Latencies {
    /// One for each of the `latencyBounds`, and one for longer requests.
    pub counts: [u64; LATENCY_BOUNDS.len() + 1],
    /// What they have taken together.
    pub seconds: f64,
}

impl Topology {
    /// It lists the leader first, then the other voters, then the sidecars.
    pub fn new(through: &str, has_leader: bool, mut members: Vec<SeenMember>) -> Topology {
        members.sort_by_cached_key(|member| (member.summary.role, member.summary.name.clone()));
        Topology { through: through.to_owned(), has_leader, latency_bounds: LATENCY_BOUNDS, members }
    }
}

impl SeenMember {
    /// One that the leader has not told of.
    pub fn new(name: &str, role: MemberRole, state: MemberState) -> SeenMember {
        let summary = MemberSummary { name: name.to_owned(), role, lag: None, silent_seconds: None };
        SeenMember { summary, state, island: None, figures: None }
    }
}

impl From<MemberSummary> for SeenMember {
    fn from(summary: MemberSummary) -> SeenMember {
        // A new leader lists itself before it has had its own report.
        let is_heard = summary.lag.is_some() || summary.role == MemberRole::Leader;
        let state = if is_heard { MemberState::InTouch } else { MemberState::Silent };
        SeenMember { summary, state, island: None, figures: None }
    }
}
