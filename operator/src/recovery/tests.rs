use podtable_crds::Decision;
use podtable_model::wire::Catalog;
use podtable_model::{SplitReport, TableReport};
use podtable_rpc::wire::{LogId, Loss, Member, MemberIds, Membership, Sample, VoterStatus};

use super::*;
use crate::membership::Seat;

/// A store of three voters with the ids 10, 11 and 12, and the resources that earlier rounds have written.
struct World {
    statuses: Vec<Option<VoterStatus>>,
    epoch: u64,
    spec: Recovery,
    outage: Option<Outage>,
    recoveries: Vec<SplitRecovery>,
    now: Timestamp,
}

fn voter(id: u64, revision: u64) -> VoterStatus {
    let members = (0..3).map(|seat| Member { id: 10 + seat, address: format!("voter-{seat}") }).collect();
    VoterStatus {
        id,
        membership: Some(Membership { voters: vec![MemberIds { ids: vec![10, 11, 12] }], members }),
        membership_id: Some(LogId::default()),
        caught_up: vec![10, 11, 12],
        catalog: Some(Catalog { revision, ..Catalog::default() }),
        last_log: Some(LogId { term: 1, leader: 10, index: revision }),
        samples: vec![Sample { revision, digests: [("users".to_owned(), 7)].into() }],
        settings: Some(Settings::DEFAULT),
        splits: "[]".into(),
        ..VoterStatus::default()
    }
}

fn blank(id: u64) -> Option<VoterStatus> {
    Some(VoterStatus { id, blank: true, ..VoterStatus::default() })
}

fn damaged(id: u64) -> Option<VoterStatus> {
    Some(VoterStatus { id, damage: Some("a checksum is wrong".into()), ..VoterStatus::default() })
}

fn outage(seconds: u64, sidecars: &[(u64, bool)]) -> Option<Outage> {
    let copy = |&(revision, is_whole): &(u64, bool)| {
        ("address".to_owned(), SidecarCopy { name: format!("web-{revision}"), revision, is_whole })
    };
    Some(Outage { lasted: Duration::from_secs(seconds), sidecars: sidecars.iter().map(copy).collect() })
}

impl World {
    fn healthy() -> World {
        let statuses =
            vec![Some(VoterStatus { leads: true, ..voter(10, 50) }), Some(voter(11, 50)), Some(voter(12, 50))];
        World {
            statuses,
            epoch: 0,
            spec: Recovery::default(),
            outage: None,
            recoveries: Vec::new(),
            now: Timestamp::UNIX_EPOCH,
        }
    }

    fn leaderless(statuses: [Option<VoterStatus>; 3], outage: Option<Outage>) -> World {
        World { statuses: statuses.into(), outage, ..World::healthy() }
    }

    fn seat(&mut self, ordinal: usize) -> &mut VoterStatus {
        self.statuses[ordinal].as_mut().unwrap()
    }

    fn message(&self) -> &str {
        &self.recoveries[0].status.as_ref().unwrap().conditions[0].message
    }

    /// Plans, writes what is to be recorded, and tells the actions.
    fn round(&mut self) -> Vec<String> {
        let seat = |(ordinal, status): (usize, &Option<VoterStatus>)| Seat {
            status: status.clone(),
            ..Seat::new(format!("voter-{ordinal}"), format!("voter-{ordinal}"))
        };
        let seats = self.statuses.iter().enumerate().map(seat).collect();
        let observation = Observation { founded: true, epoch: self.epoch, desired: 3, running: 3, seats }.fenced();
        let recoveries = &self.recoveries;
        let outage = self.outage.as_ref();
        let situation = Situation {
            store: "shop",
            spec: &self.spec,
            observation: &observation,
            outage,
            recoveries,
            last_split: 0,
            now: self.now,
        };
        let actions = plan(&situation).unwrap();
        let take = |action| match action {
            Action::Record { recovery, .. } => {
                let told = format!("{} is {:?}", recovery.name_any(), recovery.status.as_ref().unwrap().report.phase);
                self.recoveries.retain(|other| other.name_any() != recovery.name_any());
                self.recoveries.insert(0, *recovery);
                told
            }
            Action::Delete(name) => {
                self.recoveries.retain(|other| other.name_any() != name);
                format!("delete {name}")
            }
            Action::RecordEpoch(epoch) => {
                self.epoch = epoch;
                format!("record epoch {epoch}")
            }
            Action::Order(order) => format!("{}: {}", order.reason(), order.to_string().split(' ').next().unwrap()),
        };
        actions.into_iter().map(take).collect()
    }
}

const NOTHING: [&str; 0] = [];

#[test]
fn a_damaged_voter_is_rebuilt_only_under_a_leader() {
    let mut world = World::healthy();
    assert_eq!(world.round(), NOTHING);
    world.statuses[2] = damaged(12);
    world.seat(0).leads = false;
    assert_eq!(world.round(), ["voter-2-copy-000000000000000c is Detected"]);
    world.seat(0).leads = true;
    assert_eq!(world.round(), ["voter-2-copy-000000000000000c is Recovering", "Rebuilding: voter-2"]);
    world.statuses[2] = blank(22);
    assert_eq!(world.round(), NOTHING);
    world.seat(0).membership.as_mut().unwrap().voters[0].ids = vec![10, 11, 22];
    world.seat(0).caught_up.push(22);
    assert_eq!(world.round(), ["voter-2-copy-000000000000000c is Complete"]);
    assert!(world.message().ends_with("a checksum is wrong"));

    world.now += Duration::from_secs(167 * 3_600);
    assert_eq!(world.round(), NOTHING);
    world.now += Duration::from_secs(3_600);
    assert_eq!(world.round(), ["delete voter-2-copy-000000000000000c"]);
}

#[test]
fn the_odd_digest_loses_to_a_majority_at_the_same_revision_and_stops_leading_first() {
    let mut world = World::healthy();
    world.seat(0).samples[0].digests.insert("users".into(), 8);
    world.seat(2).samples[0].revision = 49;
    assert_eq!(world.round(), NOTHING, "one against one");
    world.seat(2).samples[0].revision = 50;
    assert_eq!(world.round(), ["voter-0-copy-000000000000000a is Recovering", "LeaderMoved: voter-0"]);
    world.seat(0).leads = false;
    world.seat(1).leads = true;
    assert_eq!(world.round(), ["Rebuilding: voter-0"]);
    world.seat(2).samples[0].digests.insert("users".into(), 9);
    assert_eq!(world.round(), NOTHING, "all three differ");
}

#[test]
fn an_approval_of_lost_writes_covers_only_what_was_stated() {
    let loss = |member: &str, seen| Loss { member: member.into(), seen, kept: Some(40) };
    let mut world = World::healthy();
    world.seat(0).losses = vec![loss("web-0", 45)];
    assert_eq!(world.round(), ["shop-loss-45 is AwaitingApproval"]);
    assert!(world.message().contains("after revision 40, up to 45 at least"), "{}", world.message());
    assert_eq!(world.round(), NOTHING);

    world.recoveries[0].spec.approved = true;
    world.seat(0).losses.push(loss("web-1", 48));
    assert_eq!(world.round(), ["shop-loss-45 is Recovering"]);
    assert_eq!(world.round(), ["LossAccepted: the", "shop-loss-48 is AwaitingApproval"]);
    world.seat(0).losses.remove(0);
    assert_eq!(world.round(), ["LossAccepted: the", "shop-loss-45 is Complete"]);
    assert_eq!(world.round(), NOTHING);
}

#[test]
fn a_lost_majority_waits_for_approval_and_is_founded_anew_once() {
    let mut world =
        World::leaderless([blank(20), Some(voter(11, 48)), blank(22)], outage(3_600, &[(50, false), (47, true)]));
    assert_eq!(world.round(), ["shop-epoch-1 is AwaitingApproval"]);
    assert!(
        world.message().contains("on voter-1, at revision 48") && world.message().contains("has seen revision 50"),
        "{}",
        world.message()
    );
    assert_eq!(world.round(), NOTHING);
    world.recoveries[0].spec.approved = true;
    let survivor = world.statuses[1].take();
    assert_eq!(
        world.round(),
        ["shop-epoch-1 is AwaitingApproval"],
        "the sidecar's older copy was not what was approved"
    );
    world.statuses[1] = survivor;
    assert_eq!(world.round(), ["shop-epoch-1 is Recovering", "record epoch 1", "Refounding: voter-1"]);

    // The founder is restarting, and the old majority comes back with more than it had.
    world.statuses = vec![Some(VoterStatus { leads: true, ..voter(10, 60) }), None, Some(voter(12, 60))];
    assert_eq!(world.round(), NOTHING);
    world.statuses[1] = Some(voter(11, 48));
    assert_eq!(world.round(), ["Refounding: voter-1"]);
    world.seat(1).epoch = 1;
    world.seat(1).leads = true;
    world.outage = None;
    assert_eq!(world.round(), ["shop-epoch-1 is Recovering", "Fenced: voter-0", "Fenced: voter-2"]);
}

#[test]
fn automatic_recovery_needs_a_certain_loss_with_every_voter_answering() {
    let next = |statuses, seconds| {
        let mut world = World::leaderless(statuses, outage(seconds, &[(50, true)]));
        world.spec.quorum_loss = podtable_crds::QuorumLoss::Automatic;
        world.round().pop()
    };
    let waits = Some("shop-epoch-1 is AwaitingApproval".to_owned());
    assert_eq!(next([None, Some(voter(11, 48)), None], 59), None);
    assert_eq!(next([blank(20), Some(voter(11, 48)), None], 59), None);
    assert_eq!(next([None, Some(voter(11, 48)), None], 3_600), waits);
    assert_eq!(next([blank(20), None, blank(22)], 3_600), waits);
    assert_eq!(next([blank(20), Some(voter(11, 48)), blank(22)], 59), waits);
    assert_eq!(next([blank(20), Some(voter(11, 48)), blank(22)], 60).unwrap(), "Refounding: voter-1");
    assert_eq!(next([blank(20), blank(21), blank(22)], 60).unwrap(), "Refounding: voter-0");
}

#[test]
fn no_store_is_founded_anew_from_nothing() {
    let mut world = World::leaderless([blank(20), blank(21), blank(22)], outage(3_600, &[(50, false)]));
    assert_eq!(world.round(), ["shop-epoch-1 is Detected"]);
    world.recoveries[0].spec.approved = true;
    assert_eq!(world.round(), NOTHING);
}

#[test]
fn an_approval_does_not_outlast_its_outage() {
    let lost = || [None, Some(voter(11, 48)), None];
    let mut world = World::leaderless(lost(), outage(60, &[]));
    world.round();
    world.statuses = World::healthy().statuses;
    world.outage = None;
    world.recoveries[0].spec.approved = true;
    assert_eq!(world.round(), ["shop-epoch-1 is Complete"]);
    world.statuses = lost().into();
    world.outage = outage(60, &[]);
    assert_eq!(world.round(), ["delete shop-epoch-1"]);
    assert_eq!(world.round(), ["shop-epoch-1 is AwaitingApproval"]);
}

#[test]
fn a_decision_is_passed_on_until_the_store_has_it() {
    let mut world = World::healthy();
    let tables = vec![TableReport { name: "carts".into(), needs_decision: true, held: 3, ..TableReport::default() }];
    let mut report = SplitReport { id: 40, phase: Phase::AwaitingDecision, tables, ..SplitReport::default() };
    world.seat(0).splits = serde_json::to_vec(&[&report]).unwrap().into();
    assert_eq!(world.round(), ["shop-split-40 is AwaitingDecision"]);
    world.recoveries[0].spec.decisions =
        [("carts".into(), Decision::KeepOldest), ("cart".into(), Decision::Merge)].into();
    assert_eq!(world.round(), ["shop-split-40 is AwaitingDecision", "Decided: KeepOldest"]);
    assert!(world.message().contains("names \"cart\""));
    assert_eq!(world.round(), ["Decided: KeepOldest"]);
    report.phase = Phase::Complete;
    report.tables[0].settled_by = Some(Decision::KeepOldest.into());
    world.seat(0).splits = serde_json::to_vec(&[&report]).unwrap().into();
    assert_eq!(world.round(), ["shop-split-40 is Complete"]);
}
