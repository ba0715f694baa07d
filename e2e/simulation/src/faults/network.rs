//! Faults of the network. The apps always reach their sidecars, as they share a pod with them.

use std::time::Duration;

use rand::prelude::*;

use super::{Fault, Nemesis};
use crate::links::{Disruption, Link, Trouble};
use crate::operator::OPERATOR;

fn one_way(from: &[String], to: &[String]) -> Vec<Link> {
    from.iter().flat_map(|from| to.iter().map(|to| (from.clone(), to.clone()))).collect()
}

pub(super) fn both_ways(one: &[String], other: &[String]) -> Vec<Link> {
    [one_way(one, other), one_way(other, one)].concat()
}

impl Nemesis {
    /// Returns an account of it.
    pub(super) fn disrupt(&mut self, fault: Fault) -> String {
        let (links, between) = match fault {
            Fault::Isolation => self.around_one(),
            Fault::Flapping | Fault::Loss | Fault::Delay if self.random.random() => self.around_one(),
            Fault::Partition | Fault::Flapping => self.between_groups(),
            Fault::OneWayPartition => {
                let [from, to] = self.two_groups();
                (one_way(&from, &to), format!("from {from:?} to {to:?}"))
            }
            _ => self.some_links(),
        };
        let trouble = match fault {
            Fault::Delay => Trouble::Delayed(self.millis(20..900)),
            Fault::OneWayPartition => Trouble::Dropped,
            _ if self.random.random() => Trouble::Dropped,
            _ => Trouble::Held,
        };
        let rhythm = match (fault, trouble) {
            (Fault::Flapping, _) => Some((self.millis(200..6_000), self.millis(200..2_500))),
            // A lost packet holds its connection up until it is sent again.
            (Fault::Loss, Trouble::Held) => Some((self.millis(200..400), self.millis(10..300))),
            (Fault::Loss, _) => Some((self.millis(4..20), self.millis(100..1_500))),
            _ => None,
        };
        let length = match rhythm {
            Some((there, gone)) if fault == Fault::Flapping => (there + gone) * self.random.random_range(2..4),
            _ => self.any_length(),
        };
        self.add_disruption(links, trouble, length, rhythm);
        let rhythm = rhythm.map(|(there, gone)| format!(", {there:?} on and {gone:?} off")).unwrap_or_default();
        format!("{trouble:?} {between} for {length:?}{rhythm}")
    }

    pub(super) fn add_disruption(
        &mut self,
        links: Vec<Link>,
        trouble: Trouble,
        length: Duration,
        rhythm: Option<(Duration, Duration)>,
    ) {
        let began = self.cluster.now();
        self.cluster.links.disrupt(Disruption { links, trouble, began, until: began + length, rhythm });
    }

    /// A machine without power does not even refuse.
    pub(super) fn silence(&mut self, place: usize, length: Duration) {
        let links = self.links_of(place);
        self.add_disruption(links, Trouble::Held, length, None);
    }

    fn hosts(&self) -> Vec<String> {
        self.cluster.names(&self.cluster.everyone()).into_iter().chain([OPERATOR.to_owned()]).collect()
    }

    fn links_of(&self, place: usize) -> Vec<Link> {
        let own = self.cluster.names(&[place]);
        let others: Vec<String> = self.hosts().into_iter().filter(|host| !own.contains(host)).collect();
        both_ways(&own, &others)
    }

    fn around_one(&mut self) -> (Vec<Link>, String) {
        let place = self.any_member();
        (self.links_of(place), format!("around {}", self.cluster.members[place].name))
    }

    fn two_groups(&mut self) -> [Vec<String>; 2] {
        let mut hosts = self.hosts();
        hosts.shuffle(&mut self.random);
        let others = hosts.split_off(self.random.random_range(1..hosts.len()));
        [hosts, others]
    }

    fn between_groups(&mut self) -> (Vec<Link>, String) {
        let [first, mut second] = self.two_groups();
        let mut links = both_ways(&first, &second);
        let has_third = second.len() > 1 && self.random.random_bool(0.3);
        let third = second.split_off(second.len() - usize::from(has_third));
        links.extend(both_ways(&second, &third));
        (links, format!("between {first:?}, {second:?} and {third:?}"))
    }

    fn some_links(&mut self) -> (Vec<Link>, String) {
        let hosts = self.hosts();
        let mut links = Vec::new();
        let mut pairs = Vec::new();
        for _ in 0..self.random.random_range(1..5) {
            let pair: Vec<String> = hosts.choose_multiple(&mut self.random, 2).cloned().collect();
            links.extend(both_ways(&pair[..1], &pair[1..]));
            pairs.push(pair.join("/"));
        }
        (links, format!("on {}", pairs.join(", ")))
    }
}
