//! Puts an observation into words.

use podtable_crds::{ClockSkew, Verdict, VoterReport};
use podtable_rpc::wire::{Remark, VoterStatus};

use super::{Observation, Seat};

pub struct Health {
    pub ready: Verdict,
    pub degraded: Verdict,
    pub healthy_voters: usize,
    pub voters: Vec<VoterReport>,
    pub clock_skew: Vec<ClockSkew>,
}

pub fn health(observation: &Observation) -> Health {
    let leader = observation.leader().map(|(_, status)| status);
    let seats = || observation.seats.iter().take(observation.running.max(observation.desired));
    let report = |seat: &Seat| VoterReport {
        pod: seat.name.clone(),
        member_id: seat.answer().map(|status| format!("{:016x}", status.id)),
        state: state(seat, leader).to_owned(),
    };
    let voters: Vec<VoterReport> = seats().map(report).collect();
    let (healthy, unhealthy): (Vec<_>, Vec<_>) =
        voters.iter().partition(|voter| matches!(voter.state.as_str(), "Leader" | "Follower"));
    let troubles =
        unhealthy.iter().map(|voter| format!("{} is {}", voter.pod, voter.state)).collect::<Vec<_>>().join(", ");

    let desired = observation.desired;
    let ready =
        match leader.and_then(|status| status.membership.as_ref()).map(|membership| membership.voters.as_slice()) {
            _ if !observation.founded => {
                Verdict::no("Founding", format!("waiting for all {desired} voters to start: {troubles}"))
            }
            None => Verdict::no(
                "NoMajority",
                format!("no writes are taken: {}", seats().map(survivor).collect::<Vec<_>>().join(", ")),
            ),
            Some(sets) if sets.iter().any(|set| set.ids.len() != desired) => {
                Verdict::no("Scaling", format!("writes are taken while the voters become {desired}"))
            }
            Some(_) => Verdict::yes("Serving", "a majority of voters takes writes"),
        };
    let has_lost_writes = seats().filter_map(Seat::answer).any(|status| !status.losses.is_empty());
    let degraded = match unhealthy.as_slice() {
        _ if has_lost_writes => {
            Verdict::yes("LostWrites", "some members have seen writes that the store has lost; see its SplitRecovery")
        }
        _ if leader.is_some_and(|leader| leader.disk_full) => Verdict::yes(
            "DiskFull",
            "a voter's disk is full, so only deletes are taken; raise spec.voters.storage.size",
        ),
        [] => Verdict::no("AllVotersHealthy", "every voter is caught up"),
        _ => Verdict::yes("VotersUnhealthy", troubles),
    };
    let skewed = leader.iter().flat_map(|status| &status.remarks).filter(|remark| remark.skew_ms != 0);
    let skew = |remark: &Remark| ClockSkew {
        member: remark.member.clone(),
        seconds: (remark.skew_ms as f64 / 10_000.0).round() as i64 * 10,
    };
    Health { ready, degraded, healthy_voters: healthy.len(), voters, clock_skew: skewed.map(skew).collect() }
}

fn state(seat: &Seat, leader: Option<&VoterStatus>) -> &'static str {
    if seat.incompatibility.is_some() {
        return "Incompatible";
    }
    let Some(own) = &seat.status else {
        return seat
            .unfit
            .as_ref()
            .map_or("Unreachable", |unfit| if unfit.damage.is_some() { "Damaged" } else { "Fenced" });
    };
    let Some((leader, membership)) = leader.and_then(|leader| Some((leader, leader.membership.as_ref()?))) else {
        return if own.membership.is_some() { "Leaderless" } else { "NotAMember" };
    };
    let votes = membership.voters.iter().any(|set| set.ids.contains(&own.id));
    match (votes, membership.members.iter().any(|member| member.id == own.id)) {
        _ if own.id == leader.id => "Leader",
        (true, _) if leader.caught_up.contains(&own.id) => "Follower",
        (true, _) => "Behind",
        (false, true) => "Joining",
        (false, false) => "NotAMember",
    }
}

pub fn survivor(seat: &Seat) -> String {
    match seat.answer() {
        None => format!("{} does not answer", seat.name),
        Some(VoterStatus { damage: Some(_), .. }) => format!("{} has damaged files", seat.name),
        Some(VoterStatus { membership: None, .. }) => format!("{} has an empty disk", seat.name),
        Some(status) => {
            format!("{} has revision {}", seat.name, status.catalog.as_ref().map_or(0, |catalog| catalog.revision))
        }
    }
}
