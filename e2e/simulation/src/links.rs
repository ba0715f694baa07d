//! The state of the network, as the sum of the faults that are under way.

use std::collections::BTreeMap;
use std::time::Duration;

use turmoil::Sim;

pub const USUAL_LATENCY: Duration = Duration::from_millis(8);

/// From one host to another.
pub type Link = (String, String);

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// What is sent arrives once it is over, as TCP's retransmissions see to. It holds up both directions.
    Held,
    /// What is sent never arrives. A connection that has lost anything stays silent until a keep-alive ends it.
    Dropped,
    Delayed(Duration),
}

pub struct Disruption {
    pub links: Vec<Link>,
    pub trouble: Trouble,
    pub began: Duration,
    pub until: Duration,
    /// If it comes and goes: for how long it is there, and for how long it is gone.
    pub rhythm: Option<(Duration, Duration)>,
}

impl Disruption {
    fn is_active(&self, now: Duration) -> bool {
        let is_due = |(there, gone): (Duration, Duration)| {
            (now - self.began).as_millis() % (there + gone).as_millis() < there.as_millis()
        };
        now < self.until && self.rhythm.is_none_or(is_due)
    }
}

/// Of the link between two hosts.
#[derive(Clone, Copy, Default, PartialEq)]
struct Condition {
    is_held: bool,
    /// From the lesser name to the greater, and back.
    is_dropped: [bool; 2],
    delay: Duration,
}

#[derive(Default)]
pub struct Links {
    /// Each with whether it was active at the last look.
    disruptions: Vec<(Disruption, bool)>,
    /// What turmoil has been told.
    conditions: BTreeMap<Link, Condition>,
}

impl Links {
    pub fn disrupt(&mut self, disruption: Disruption) {
        self.disruptions.push((disruption, false));
    }

    pub fn heal(&mut self) {
        self.disruptions.iter_mut().for_each(|(disruption, _)| disruption.until = Duration::ZERO);
    }

    /// For each tick.
    pub fn update(&mut self, sim: &Sim) {
        let now = sim.elapsed();
        let mut has_changed = false;
        for (disruption, is_active) in &mut self.disruptions {
            has_changed |= std::mem::replace(is_active, disruption.is_active(now)) != *is_active;
        }
        self.disruptions.retain(|(disruption, _)| now < disruption.until);
        if !has_changed {
            return;
        }
        let wanted = self.wanted();
        for (link, condition) in &wanted {
            if self.conditions.get(link).copied().unwrap_or_default() != *condition {
                impose(sim, link, *condition);
            }
        }
        self.conditions = wanted;
    }

    fn wanted(&self) -> BTreeMap<Link, Condition> {
        let mut wanted: BTreeMap<_, _> =
            self.conditions.keys().map(|link| (link.clone(), Condition::default())).collect();
        for (disruption, _) in self.disruptions.iter().filter(|(_, is_active)| *is_active) {
            for (from, to) in &disruption.links {
                let condition = wanted.entry((from.min(to).clone(), from.max(to).clone())).or_default();
                match disruption.trouble {
                    Trouble::Held => condition.is_held = true,
                    Trouble::Dropped => condition.is_dropped[usize::from(from > to)] = true,
                    Trouble::Delayed(delay) => condition.delay = condition.delay.max(delay),
                }
            }
        }
        wanted
    }
}

fn impose(sim: &Sim, (lesser, greater): &Link, condition: Condition) {
    let [lesser, greater] = [lesser, greater].map(|name| sim.lookup(name.as_str()));
    if condition.is_held {
        sim.hold(lesser, greater);
    } else {
        sim.release(lesser, greater);
    }
    for (is_dropped, (from, to)) in condition.is_dropped.into_iter().zip([(lesser, greater), (greater, lesser)]) {
        if is_dropped {
            sim.partition_oneway(from, to);
        }
    }
    sim.set_link_latency(lesser, greater, condition.delay);
    sim.set_link_max_message_latency(lesser, greater, condition.delay + USUAL_LATENCY);
}
