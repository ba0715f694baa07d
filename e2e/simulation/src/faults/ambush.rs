//! Leaves the store with a voter that lags, just as another fault strikes.
//!
//! A store that has forgotten something shows it only if those who remember are away. Faults that come at random seldom line up so.

use std::time::Duration;

use rand::prelude::*;

use super::network::both_ways;
use super::{Fault, Nemesis};
use crate::links::Trouble;

pub struct Ambush {
    leader: usize,
    laggard: usize,
    pub due: Duration,
}

impl Nemesis {
    /// Cuts a follower off from the other voters for a moment. Returns an account of it, or `None` if there is no follower.
    pub(super) fn lay_ambush(&mut self) -> Option<String> {
        let leader = self.cluster.leader()?;
        let laggard = self.cluster.voters().into_iter().filter(|voter| *voter != leader).choose(&mut self.random)?;
        let length = self.millis(200..1_200);
        let links = both_ways(&self.cluster.names(&[laggard]), &self.cluster.names(&self.voters_besides(laggard)));
        self.add_disruption(links, Trouble::Dropped, length, None);
        self.ambush = Some(Ambush { leader, laggard, due: self.cluster.now() + length });
        Some(format!("{} falls behind for {length:?}", self.cluster.members[laggard].name))
    }

    pub(super) fn spring(&mut self, Ambush { leader, laggard, .. }: Ambush) {
        let of_members = self
            .scenario
            .faults
            .iter()
            .filter(|fault| Fault::OF_MEMBERS.contains(fault) || Fault::LOSING.contains(fault));
        if let Some(fault) = of_members.choose(&mut self.random).copied() {
            self.inflict(fault);
        }
        let away = if self.random.random() { vec![leader] } else { self.voters_besides(laggard) };
        let length = self.millis(1_500..5_000);
        let are_killed = self.random.random_bool(0.7);
        for place in &away {
            if are_killed { self.cluster.kill(*place, length) } else { self.silence(*place, length) }
        }
        let how = if are_killed { "killed" } else { "cut off" };
        tracing::info!("the ambush is sprung: {:?} are {how} for {length:?}", self.cluster.names(&away));
    }

    fn voters_besides(&self, one: usize) -> Vec<usize> {
        self.cluster.voters().into_iter().filter(|voter| *voter != one).collect()
    }
}
