//! The hosts of a run, and the links between them: all that faults act on.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use podtable_operator::membership::MOST_VOTERS;
use podtable_rpc::Role;
use rand::prelude::*;
use turmoil::Sim;

use crate::links::Links;
use crate::machine::Machine;
use crate::member::Member;
use crate::operator::Resources;
use crate::scenario::Scenario;

pub struct Cluster {
    pub sim: Sim<'static>,
    /// A voter for each seat, and then the sidecars. A member's *place* is its index here.
    pub members: Vec<Member>,
    pub operator: Machine,
    pub links: Links,
    pub resources: Rc<RefCell<Resources>>,
}

impl Cluster {
    pub fn new(
        mut sim: Sim<'static>,
        operator: Machine,
        scenario: &Scenario,
        root: &Path,
        resources: Rc<RefCell<Resources>>,
        seeds: &mut StdRng,
    ) -> Cluster {
        let voters = (0..MOST_VOTERS).map(|ordinal| (Role::Voter, ordinal));
        let sidecars = (0..scenario.pods.len()).map(|ordinal| (Role::Sidecar, ordinal));
        let add = |(role, ordinal)| Member::add(&mut sim, role, ordinal, scenario, root, StdRng::from_rng(seeds));
        let members = voters.chain(sidecars).map(add).collect();
        Cluster { sim, members, operator, links: Links::default(), resources }
    }

    pub fn now(&self) -> Duration {
        self.sim.elapsed()
    }

    /// The places of the voters that should be running.
    pub fn voters(&self) -> Vec<usize> {
        (0..self.resources.borrow().running_voters).collect()
    }

    pub fn sidecars(&self) -> Vec<usize> {
        (MOST_VOTERS..self.members.len()).collect()
    }

    pub fn everyone(&self) -> Vec<usize> {
        [self.voters(), self.sidecars()].concat()
    }

    /// As the operator last saw it.
    pub fn leader(&self) -> Option<usize> {
        let resources = self.resources.borrow();
        let (seat, _) = resources.observed.as_ref()?.1.leader()?;
        self.members.iter().position(|member| member.name == seat.name)
    }

    pub fn names(&self, places: &[usize]) -> Vec<String> {
        places.iter().map(|place| self.members[*place].name.clone()).collect()
    }

    pub fn kill(&mut self, place: usize, down_for: Duration) {
        self.members[place].kill(&mut self.sim, down_for);
    }
}
