//! Keeps a second voter's volume from being harmed before the store has made up for the first.

use std::time::Duration;

use podtable_rpc::wire::VoterStatus;

use crate::operator::Resources;

#[derive(Default)]
pub enum Guard {
    #[default]
    Open,
    /// Until the store is seen healthy after this time, and without that member, if one is given.
    AwaitingHealth { since: Duration, without: Option<u64> },
    /// The operator calls a voter caught up that lacks a few entries. So all must also be seen to have this one.
    AwaitingEntry { since: Duration, index: u64 },
}

fn last_index(status: &VoterStatus) -> u64 {
    status.last_log.map_or(0, |id| id.index)
}

impl Guard {
    /// For each tick.
    pub fn update(&mut self, resources: &Resources, now: Duration) {
        let (Guard::AwaitingHealth { since, .. } | Guard::AwaitingEntry { since, .. }) = *self else { return };
        let Some(observation) = resources.healthy_since(since) else { return };
        let statuses = || observation.seats.iter().flat_map(|seat| &seat.status);
        match *self {
            Guard::AwaitingHealth { without, .. } if statuses().all(|status| Some(status.id) != without) => {
                *self = Guard::AwaitingEntry { since: now, index: statuses().map(last_index).max().unwrap_or(0) };
            }
            Guard::AwaitingEntry { index, .. } if statuses().all(|status| last_index(status) >= index) => {
                *self = Guard::Open
            }
            _ => {}
        }
    }

    pub fn is_open(&self) -> bool {
        matches!(self, Guard::Open)
    }
}
