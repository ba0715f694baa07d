use podtable_rpc::wire::{MemberIds, Membership};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A store reduced to ids. A member's id ends in its seat's ordinal, so 10 and 20 are two disks in seat 0.
#[derive(Clone, Debug, Default)]
struct World {
    founded: bool,
    desired: usize,
    running: usize,
    answering: Vec<u64>,
    voters: Vec<Vec<u64>>,
    learners: Vec<u64>,
    leader: Option<u64>,
    behind: Vec<u64>,
    copies: Vec<u64>,
}

fn member(id: u64) -> Member {
    Member { id, address: format!("seat-{}", id % 10) }
}

fn serving(desired: usize, voters: &[u64]) -> World {
    let answering = voters.to_vec();
    let leader = voters.first().copied();
    World {
        founded: true,
        desired,
        running: voters.len(),
        answering,
        voters: vec![voters.to_vec()],
        leader,
        ..World::default()
    }
}

impl World {
    fn members(&self) -> Vec<u64> {
        self.voters.iter().flatten().chain(&self.learners).copied().collect()
    }

    fn observation(&self) -> Observation {
        let membership = Membership {
            voters: self.voters.iter().map(|ids| MemberIds { ids: ids.clone() }).collect(),
            members: self.members().into_iter().map(member).collect(),
        };
        let status = |id: &u64| VoterStatus {
            id: *id,
            membership: self.members().contains(id).then(|| membership.clone()),
            membership_committed: true,
            abstains: self.copies.contains(id),
            blank: !self.members().contains(id),
            last_log: self.members().contains(id).then(Default::default),
            leads: self.leader == Some(*id),
            caught_up: self
                .members()
                .into_iter()
                .filter(|id| self.answering.contains(id) && !self.behind.contains(id))
                .collect(),
            ..VoterStatus::default()
        };
        let seat = |ordinal: u64| Seat {
            name: format!("voter-{ordinal}"),
            address: member(ordinal).address,
            status: self
                .answering
                .iter()
                .find(|id| *id % 10 == ordinal && (ordinal as usize) < self.running)
                .map(status),
            unfit: None,
            incompatibility: None,
        };
        Observation {
            founded: self.founded,
            epoch: 0,
            desired: self.desired,
            running: self.running,
            seats: (0..5).map(seat).collect(),
        }
    }

    fn next(&self) -> String {
        let Plan { running, step } = plan(&self.observation());
        let step = match step {
            None => "wait".to_owned(),
            Some(Step::Found { at, members }) => format!("found {} at {at}", members.len()),
            Some(Step::RecordFounded) => "record".to_owned(),
            Some(Step::Vouch { vouching, .. }) => format!("vouch for {}", vouching.member),
            Some(Step::HandOver { candidates, .. }) => format!("hand over to {candidates:?}"),
            Some(Step::Change { change, .. }) => match change.kind.unwrap() {
                Kind::AddLearner(member) => format!("add {}", member.id),
                Kind::RemoveLearner(id) => format!("remove {id}"),
                Kind::SetVoters(voters) => format!("voters {:?}", voters.ids),
            },
        };
        format!("{running} running, {step}")
    }
}

#[test]
fn a_store_is_founded_once_and_only_on_empty_voters() {
    let empty = World { desired: 3, running: 3, answering: vec![10, 11, 12], ..World::default() };
    assert_eq!(World { running: 0, ..empty.clone() }.next(), "3 running, wait");
    assert_eq!(World { answering: vec![10, 11], ..empty.clone() }.next(), "3 running, wait");
    assert_eq!(empty.next(), "3 running, found 3 at seat-0");

    let unrecorded = World { founded: false, ..serving(3, &[10, 11, 12]) };
    assert_eq!(unrecorded.next(), "3 running, record");
    assert_eq!(World { leader: None, answering: vec![20, 11, 12], ..unrecorded }.next(), "3 running, wait");

    let all_disks_lost = World { founded: true, ..empty };
    assert_eq!(all_disks_lost.next(), "3 running, wait");
    assert!(health(&all_disks_lost.observation()).ready.message.contains("voter-0 has an empty disk"));
}

#[test]
fn a_new_disk_catches_up_before_it_replaces_the_old_one() {
    let wiped = World { answering: vec![20, 11, 12], leader: Some(11), ..serving(3, &[10, 11, 12]) };
    assert_eq!(wiped.next(), "3 running, add 20");
    let learning = World { learners: vec![20], ..wiped };
    assert_eq!(World { behind: vec![20], ..learning.clone() }.next(), "3 running, wait");
    assert_eq!(learning.next(), "3 running, voters [11, 12, 20]");
    assert_eq!(World { answering: vec![30, 11, 12], ..learning.clone() }.next(), "3 running, remove 20");
    assert_eq!(World { desired: 5, running: 5, ..learning }.next(), "5 running, voters [11, 12, 20]");
}

#[test]
fn a_voter_that_is_merely_down_is_waited_for() {
    let down = World { answering: vec![10, 11], ..serving(3, &[10, 11, 12]) };
    assert_eq!(down.next(), "3 running, wait");
    let health = health(&down.observation());
    assert_eq!((health.ready.holds, health.degraded.message.as_str()), (true, "voter-2 is Unreachable"));
}

#[test]
fn voters_leave_the_group_before_their_pods_go() {
    let five = serving(3, &[10, 11, 12, 13, 14]);
    assert_eq!(World { leader: Some(14), ..five.clone() }.next(), "5 running, hand over to [10, 11, 12]");
    assert_eq!(World { answering: vec![10, 13, 14], ..five.clone() }.next(), "5 running, wait");
    assert_eq!(World { leader: None, ..five.clone() }.next(), "5 running, wait");
    assert_eq!(five.next(), "5 running, voters [10, 11, 12]");
    assert_eq!(World { voters: vec![vec![10, 11, 12]], ..five }.next(), "3 running, wait");
}

#[test]
fn a_copy_is_vouched_for_once_every_seat_and_every_voter_has_answered() {
    let copied = World { leader: None, copies: vec![11], ..serving(3, &[10, 11, 12]) };
    assert_eq!(copied.next(), "3 running, vouch for 11");
    assert_eq!(World { answering: vec![10, 11], ..copied.clone() }.next(), "3 running, wait");
    assert_eq!(World { answering: vec![10, 11, 22], ..copied.clone() }.next(), "3 running, wait");
    let from_before_it_grew = World { voters: vec![vec![10]], answering: vec![10], copies: vec![10], ..copied };
    assert_eq!(from_before_it_grew.next(), "3 running, wait");
    assert_eq!(World { answering: vec![10, 21, 22], ..from_before_it_grew.clone() }.next(), "3 running, wait");
    assert_eq!(World { desired: 1, running: 1, ..from_before_it_grew }.next(), "1 running, vouch for 10");
}

#[test]
fn a_change_that_broke_off_is_finished_first() {
    let joint = World { voters: vec![vec![10, 11, 12], vec![10]], ..serving(3, &[10, 11, 12]) };
    assert_eq!(joint.next(), "3 running, voters [10]");
}

#[test]
fn adopted_volumes_get_the_voters_that_their_majority_needs() {
    assert_eq!(World { running: 1, leader: None, ..serving(1, &[10, 11, 12]) }.next(), "3 running, wait");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// Between steps the size asked for changes and disks are lost, though never a majority's at once.
    #[test]
    fn every_history_is_safe_and_settles(events in prop::collection::vec((0..3usize, 0..12u64, 0..4usize), 1..12)) {
        let mut world = World { answering: vec![10, 11, 12, 13, 14], ..serving(3, &[10, 11, 12]) };
        let last = events.len() - 1;
        for (at, (size, wiped, steps)) in events.into_iter().enumerate() {
            world.desired = [1, 3, 5][size];
            let alive = world.voters[0].iter().filter(|id| world.answering.contains(id)).count();
            if wiped < 5 && world.leader.unwrap() % 10 != wiped && alive > world.voters[0].len() / 2 + 1 {
                world.answering[wiped as usize] += 10;
            }
            for _ in 0..if at == last { 20 } else { steps } {
                let Plan { running, step } = plan(&world.observation());
                world.running = running;
                match step {
                    None => {}
                    Some(Step::HandOver { candidates, .. }) => world.leader = Some(candidates[0]),
                    Some(Step::Change { change, .. }) => match change.kind.unwrap() {
                        Kind::AddLearner(member) => world.learners.push(member.id),
                        Kind::RemoveLearner(id) => world.learners.retain(|learner| *learner != id),
                        Kind::SetVoters(MemberIds { ids }) => {
                            prop_assert!(ids.len() % 2 == 1 && ids.iter().all(|id| world.members().contains(id)));
                            prop_assert!(ids.iter().filter(|id| world.answering.contains(id)).count() > ids.len() / 2);
                            world.learners.retain(|learner| !ids.contains(learner));
                            let successor = ids.iter().copied().find(|id| world.answering.contains(id));
                            world.leader = world.leader.filter(|leader| ids.contains(leader)).or(successor);
                            world.voters = vec![ids];
                        }
                    },
                    Some(founding) => prop_assert!(false, "{founding:?}"),
                }
                prop_assert!(world.members().iter().all(|id| ((id % 10) as usize) < world.running));
            }
        }
        world.voters[0].sort_by_key(|id| id % 10);
        prop_assert_eq!(&world.voters[0], &world.answering[..world.desired]);
        prop_assert_eq!((world.running, world.learners.len()), (world.desired, 0));
    }
}
