//! The losses that the manual allows, after the faults that a run has had. A checker that is given none allows none.

use std::collections::BTreeSet;

use crate::{Timed, Told};

/// What a pod has lost of its outbox.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Lost {
    /// As in a power cut: its `Buffered` writes.
    Unsynced,
    /// As when its volume goes.
    Everything,
}

#[derive(Clone, Debug, Default)]
pub struct Excuses {
    /// The store has stated that acknowledged writes are lost, or was in no position to know.
    pub lost_commits: bool,
    /// With the pod and the time.
    pub lost_outboxes: Vec<(usize, i64, Lost)>,
    /// With the pod and the time. The write that met the full volume was only in its memory, and reads have shown it.
    pub restarts_after_full_volume: Vec<(usize, i64)>,
    /// A member has started with a wall clock that had jumped, and may have carried that into the store's time.
    pub wrong_store_time: bool,
    /// The store began at its first version, where `KeepOldest` may take back the winner's own writes.
    pub first_store_version: bool,
    /// Pods whose files were damaged. A read that meets the damage fails.
    pub damaged_pods: BTreeSet<usize>,
    /// So does a read through that voter, at any pod.
    pub has_damaged_voter: bool,
}

impl Excuses {
    /// Whether `pod` has lost at least `what` between those times.
    pub(crate) fn has_lost(&self, pod: usize, what: Lost, from: i64, until: i64) -> bool {
        self.lost_outboxes.iter().any(|(loser, at, lost)| *loser == pod && *lost >= what && (from..=until).contains(at))
    }

    pub(crate) fn has_restarted_after_full_volume(&self, pod: usize, from: i64, until: i64) -> bool {
        self.restarts_after_full_volume.iter().any(|(full, at)| *full == pod && (from..=until).contains(at))
    }

    /// What a write to a Strong table still stands for.
    pub(crate) fn committed<T>(&self, call: &Timed<T>) -> Told {
        if call.is_done() && self.lost_commits { Told::Unknown } else { call.told }
    }

    /// What a write that was synced in a pod's outbox still stands for.
    pub(crate) fn tentative<T>(&self, call: &Timed<T>) -> Told {
        let is_at_risk = call.is_done() && self.has_lost(call.pod, Lost::Everything, call.began, i64::MAX);
        if is_at_risk { Told::Unknown } else { self.committed(call) }
    }
}
