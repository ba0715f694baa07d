//! Brings a store's voters to the number asked for: [`observe`], [`plan`], [`Step::take`], and again.
//!
//! Nothing is remembered between rounds but whether the store was founded and in which epoch, so the caller may die at any point.

mod health;
mod plan;
#[cfg(test)]
mod tests;

pub use health::{Health, VoterHealth, VoterState, health, survivor};
pub use plan::{Plan, plan};

use std::fmt;

use podtable_model::wire::Catalog;
use podtable_rpc::wire::member_change::Kind;
use podtable_rpc::wire::{Member, MemberChange, VoterStatus, Vouching};
use podtable_rpc::{Admin, AdminError};

pub const MOST_VOTERS: usize = 5;

/// A place for a voter: a pod's name and address, and whoever answers there now.
#[derive(Clone, Debug)]
pub struct Seat {
    pub name: String,
    pub address: String,
    pub status: Option<VoterStatus>,
    /// In place of `status`, from a voter that is damaged or of an earlier epoch.
    pub unfit: Option<VoterStatus>,
    /// What it says if its release is too far from this one.
    pub incompatibility: Option<String>,
}

impl Seat {
    pub fn new(name: String, address: String) -> Seat {
        Seat { name, address, status: None, unfit: None, incompatibility: None }
    }

    pub fn answer(&self) -> Option<&VoterStatus> {
        self.status.as_ref().or(self.unfit.as_ref())
    }
}

#[derive(Clone, Debug)]
pub struct Observation {
    /// Whether the store has ever been recorded as founded.
    pub founded: bool,
    /// The latest that has been recorded, or that any voter is in.
    pub epoch: u64,
    pub desired: usize,
    /// How many seats have been given a process.
    pub running: usize,
    /// All [`MOST_VOTERS`] of them, by ordinal.
    pub seats: Vec<Seat>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Found {
        at: String,
        members: Vec<Member>,
    },
    /// For the caller, which must make this durable before it defines any table.
    RecordFounded,
    Change {
        leader: String,
        change: MemberChange,
    },
    HandOver {
        leader: String,
        candidates: Vec<u64>,
    },
    /// Lets a voter whose log is a copy take part in elections again.
    Vouch {
        at: String,
        vouching: Vouching,
    },
}

/// Fills in the status of each running seat that answers.
pub async fn observe(admin: &Admin, mut observation: Observation) -> Observation {
    admin.announce_epoch(observation.epoch);
    let asking = observation.seats.iter_mut().take(observation.running).map(|seat| async {
        match admin.status(&seat.address).await {
            Ok(status) => seat.status = Some(status),
            Err(AdminError::Incompatible(cause)) => seat.incompatibility = Some(format!("{}: {cause}", seat.name)),
            Err(error) => tracing::debug!(%error, "no status"),
        }
    });
    futures::future::join_all(asking).await;
    observation.fenced()
}

impl Observation {
    /// Takes the word of no voter that is damaged or of an earlier epoch.
    pub fn fenced(mut self) -> Observation {
        let sound = self.seats.iter().flat_map(|seat| &seat.status).filter(|status| status.damage.is_none());
        self.epoch = sound.map(|status| status.epoch).fold(self.epoch, u64::max);
        for seat in &mut self.seats {
            seat.unfit =
                seat.status.take_if(|status| status.damage.is_some() || (status.epoch < self.epoch && !status.blank));
        }
        self
    }

    /// The seat that a majority has just confirmed as leader.
    pub fn leader(&self) -> Option<(&Seat, &VoterStatus)> {
        let leaders =
            self.seats.iter().filter_map(|seat| Some((seat, seat.status.as_ref().filter(|status| status.leads)?)));
        leaders.max_by_key(|(_, status)| status.membership_id.map(|id| id.index))
    }

    /// The leader's address and tables, once tables may be defined.
    pub fn serving(&self) -> Option<(&str, &Catalog)> {
        let (seat, status) = self.leader().filter(|_| self.founded)?;
        Some((&seat.address, status.catalog.as_ref()?))
    }

    fn ordinal(&self, member: &Member) -> Option<usize> {
        self.seats.iter().position(|seat| seat.address == member.address)
    }
}

impl Step {
    pub async fn take(&self, admin: &Admin) -> Result<(), AdminError> {
        match self {
            Step::Found { at, members } => admin.found(at, members.clone()).await,
            Step::RecordFounded => Ok(()),
            Step::Vouch { at, vouching } => admin.vouch(at, *vouching).await,
            Step::Change { leader, change } => admin.change_members(leader, change.clone()).await,
            Step::HandOver { leader, candidates } => admin.hand_over(leader, candidates.clone()).await,
        }
    }

    /// A stable name, for Events.
    pub fn reason(&self) -> &'static str {
        match self {
            Step::Found { .. } => "Founding",
            Step::RecordFounded => "Founded",
            Step::Vouch { .. } => "VoterVouchedFor",
            Step::HandOver { .. } => "LeaderMoved",
            Step::Change { change, .. } => match change.kind {
                Some(Kind::AddLearner(_)) => "LearnerAdded",
                Some(Kind::RemoveLearner(_)) => "LearnerRemoved",
                Some(Kind::SetVoters(_)) | None => "VotersChanged",
            },
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Step::Found { members, .. } => write!(out, "founding the store on {} empty voters", members.len()),
            Step::RecordFounded => write!(out, "the store is founded, and will never be founded again"),
            Step::Vouch { at, .. } => {
                write!(out, "{at} has a copy of a volume, and may vote now that every voter has answered")
            }
            Step::HandOver { leader, .. } => write!(out, "{leader} is leaving, and handed the lead over"),
            Step::Change { change, .. } => match &change.kind {
                Some(Kind::AddLearner(member)) => {
                    write!(out, "{:016x} at {} is catching up", member.id, member.address)
                }
                Some(Kind::RemoveLearner(id)) => write!(out, "{id:016x} left before it had caught up"),
                Some(Kind::SetVoters(voters)) => write!(out, "the voters are now {:016x?}", voters.ids),
                None => Ok(()),
            },
        }
    }
}
