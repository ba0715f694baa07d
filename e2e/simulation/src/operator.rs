//! Drives the operator's own planners, round after round, and plays the person who approves recoveries and decides splits.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use podtable_crds::{Cause, Decision, Manifests, SplitRecovery};
use podtable_environment::Randomness;
use podtable_model::wire::Catalog;
use podtable_model::{Declaration, Phase};
use podtable_operator::membership::{self, MOST_VOTERS, Observation, Seat, Step};
use podtable_operator::recovery::{self, Action, OutageTimer, Situation};
use podtable_rpc::{Admin, Credentials, Role};
use rand::prelude::*;

use crate::machine::{BEGINNING, Machine, now};
use crate::member::{member_name, peer_address};

pub const OPERATOR: &str = "operator";
const ROUND_PAUSE: Duration = Duration::from_millis(500);
/// Of the rounds in which something waits for the person.
const PERSON_LOOKS: f64 = 0.25;

/// What the API server would keep. It outlasts the operator's process.
#[derive(Default)]
pub struct Resources {
    pub manifests: Manifests,
    /// While this is set, all tables are dropped and none is defined.
    pub wants_no_tables: bool,
    /// While this is set, the tables are left alone.
    pub is_restoring: bool,
    /// Whether the person approves a recovery without making sure that the voters which do not answer are gone.
    pub approves_rashly: bool,
    pub pods: usize,
    pub desired_voters: usize,
    pub running_voters: usize,
    pub is_founded: bool,
    pub epoch: u64,
    pub recoveries: Vec<SplitRecovery>,
    last_split: i64,
    /// Whether any recovery has said that writes are lost.
    pub has_lost_writes: bool,
    /// What each recovery of a wrong copy said when it began.
    pub wrong_copies: Vec<String>,
    /// The latest, with the time at which it was begun.
    pub observed: Option<(Duration, Observation)>,
}

impl Resources {
    /// The latest observation, if it was begun after `since` and found the store as it should be.
    pub fn healthy_since(&self, since: Duration) -> Option<&Observation> {
        let (_, observation) = self.observed.as_ref().filter(|(began, _)| *began > since)?;
        let health = membership::health(observation);
        let is_settled = observation.desired == self.desired_voters
            && observation.running == self.desired_voters
            && observation.leader()?.1.membership_committed
            && membership::plan(observation).step.is_none();
        (is_settled && health.ready.holds && !health.degraded.holds).then_some(observation)
    }

    fn record(&mut self, recovery: SplitRecovery) {
        let status = recovery.status.clone().unwrap_or_default();
        self.last_split = self.last_split.max(status.report.id);
        self.has_lost_writes |= status.cause == Cause::LostWrites;
        let is_new = self.recoveries.iter().all(|other| other.metadata.name != recovery.metadata.name);
        if is_new && status.cause == Cause::WrongCopy {
            self.wrong_copies.extend(status.conditions.into_iter().map(|condition| condition.message));
        }
        self.recoveries.retain(|other| other.metadata.name != recovery.metadata.name);
        self.recoveries.push(recovery);
    }
}

struct Operator {
    admin: Admin,
    resources: Rc<RefCell<Resources>>,
    outage_timer: OutageTimer,
    random: StdRng,
}

/// Never returns.
pub async fn run(credentials: Credentials, machine: Machine, resources: Rc<RefCell<Resources>>) -> turmoil::Result {
    machine.sockets.close_abandoned();
    let random = machine.generator();
    let admin = Admin::new(credentials, Default::default()).over(Arc::new(machine));
    let mut operator = Operator { admin, resources, outage_timer: OutageTimer::default(), random };
    loop {
        let observation = operator.observe().await;
        operator.change_members(&observation).await;
        operator.recover(&observation).await;
        if let Some((leader, catalog)) = observation.serving() {
            operator.apply_tables(leader, catalog).await;
        }
        operator.act_as_person(&observation);
        tokio::time::sleep(ROUND_PAUSE).await;
    }
}

impl Operator {
    async fn observe(&self) -> Observation {
        let began = now();
        let seat = |ordinal| Seat::new(member_name(Role::Voter, ordinal), peer_address(Role::Voter, ordinal));
        let unobserved = {
            let resources = self.resources.borrow();
            Observation {
                founded: resources.is_founded,
                epoch: resources.epoch,
                desired: resources.desired_voters,
                running: resources.running_voters,
                seats: (0..MOST_VOTERS).map(seat).collect(),
            }
        };
        let observation = membership::observe(&self.admin, unobserved).await;
        self.resources.borrow_mut().observed = Some((began, observation.clone()));
        observation
    }

    async fn change_members(&self, observation: &Observation) {
        let plan = membership::plan(observation);
        self.resources.borrow_mut().running_voters = plan.running;
        let Some(step) = plan.step else { return };
        self.resources.borrow_mut().is_founded |= step == Step::RecordFounded;
        let outcome = step.take(&self.admin).await;
        tracing::info!(?outcome, "{step}");
    }

    async fn recover(&mut self, observation: &Observation) {
        let sidecars: Vec<String> =
            (0..self.resources.borrow().pods).map(|pod| peer_address(Role::Sidecar, pod)).collect();
        let outage = self.outage_timer.look(&self.admin, observation, &sidecars).await;
        let actions = {
            let resources = self.resources.borrow();
            recovery::plan(&Situation {
                store: "shop",
                spec: &resources.manifests.recovery,
                observation,
                outage: outage.as_ref(),
                recoveries: &resources.recoveries,
                last_split: resources.last_split,
                now: jiff::Timestamp::UNIX_EPOCH + (BEGINNING + now()),
            })
        };
        for action in actions.unwrap() {
            match action {
                Action::Record { recovery, news, .. } => {
                    news.inspect(|news| {
                        tracing::info!("{:?} is {}: {}", recovery.metadata.name, news.reason, news.message)
                    });
                    self.resources.borrow_mut().record(*recovery);
                }
                Action::Delete(name) => self
                    .resources
                    .borrow_mut()
                    .recoveries
                    .retain(|recovery| recovery.metadata.name.as_ref() != Some(&name)),
                Action::RecordEpoch(epoch) => self.resources.borrow_mut().epoch = epoch,
                Action::Order(order) => {
                    let outcome = order.give(&self.admin).await;
                    tracing::info!(?outcome, "{order}");
                }
            }
        }
    }

    async fn apply_tables(&self, leader: &str, catalog: &Catalog) {
        if self.resources.borrow().wants_no_tables {
            for (table, _) in catalog.all() {
                self.admin.drop_table(leader, &table.name).await.ok();
            }
            return;
        }
        let is_due = |declared: &&Declaration| {
            catalog.table(&declared.name).is_none_or(|(table, _)| table.definition().spec != declared.schema)
        };
        let due: Vec<Declaration> = self.resources.borrow().manifests.tables.values().filter(is_due).cloned().collect();
        for declared in due {
            if self.resources.borrow().is_restoring {
                return;
            }
            let outcome = self.admin.define_table(leader, &declared).await.map(drop);
            tracing::info!(?outcome, "defining {} in version {}", declared.name, declared.schema.version);
        }
    }

    /// A decision that the store has refused is replaced by another at a later look.
    fn act_as_person(&mut self, observation: &Observation) {
        if !self.random.random_bool(PERSON_LOOKS) {
            return;
        }
        let all_answer = observation.seats[..observation.running].iter().all(|seat| seat.answer().is_some());
        let approves = all_answer || self.resources.borrow().approves_rashly;
        for recovery in &mut self.resources.borrow_mut().recoveries {
            let Some(status) = &recovery.status else { continue };
            recovery.spec.approved |= approves && status.report.phase == Phase::AwaitingApproval;
            for table in status.report.tables.iter().filter(|table| table.needs_decision) {
                let choices = [Decision::Merge, Decision::KeepMajority, Decision::KeepOldest];
                recovery.spec.decisions.insert(table.name.clone(), *choices.choose(&mut self.random).unwrap());
            }
        }
    }
}
