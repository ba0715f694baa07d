//! Whether this sidecar is cut off, and for how long it has been.
//!
//! It is in touch while a voter that has the majority feeds it, and the leader answers its reports. An absence ends only
//! after it has been noted on every intent that sat through it, so none is sent without.

use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use podtable_environment::Instant;
use podtable_model::wire::{Cut, Presence};
use podtable_store::Fault;
use tokio::sync::Notify;

use super::Follower;
use crate::member::STALE_AFTER;

/// Long enough for a report's interval and an election.
const UNREPORTED_AFTER: Duration = Duration::from_millis(3_500);
/// Whoever is met later is on another island, which happens to heal towards this one first.
const ISLAND_FORMS_IN: Duration = Duration::from_millis(2_500);
const NOTE_INTERVAL: Duration = Duration::from_millis(500);

pub struct Touch {
    state: Mutex<State>,
    renewed: Notify,
}

struct State {
    heard_at: Option<Instant>,
    reported_at: Option<Instant>,
    absence: Option<Absence>,
}

struct Absence {
    since: Instant,
    noticed: Instant,
    revision: u64,
    others: Vec<Presence>,
}

impl Touch {
    pub fn new(revision: u64) -> Touch {
        let absence = Some(Absence { since: Instant::now(), noticed: Instant::now(), revision, others: Vec::new() });
        Touch { state: Mutex::new(State { heard_at: None, reported_at: None, absence }), renewed: Notify::new() }
    }
}

impl State {
    /// The last moment in touch, if that is too long ago.
    fn lapse(&self) -> Option<Instant> {
        let lapsed =
            |at: Option<Instant>, limit| at.map_or(Some(Instant::now()), |at| (at.elapsed() >= limit).then_some(at));
        lapsed(self.heard_at, STALE_AFTER).or(lapsed(self.reported_at, UNREPORTED_AFTER))
    }
}

impl Follower {
    /// Looks first, because a process that was paused must notice that before it hears anything new.
    fn touch(&self) -> MutexGuard<'_, State> {
        let mut state = self.touch.state.lock();
        if let Some(since) = state.lapse().filter(|_| state.absence.is_none()) {
            tracing::warn!("this sidecar is cut off from the majority");
            state.absence =
                Some(Absence { since, noticed: Instant::now(), revision: self.view().revision(), others: Vec::new() });
        }
        state
    }

    pub fn is_cut_off(&self) -> bool {
        self.touch().absence.is_some()
    }

    pub(super) fn note_heard(&self, at: Instant) {
        let mut state = self.touch();
        state.heard_at = state.heard_at.max(Some(at));
        self.touch.renewed.notify_one();
    }

    pub(super) fn note_reported(&self) {
        self.touch().reported_at = Some(Instant::now());
        self.touch.renewed.notify_one();
    }

    /// When the majority was last heard of, in store time.
    pub(super) fn last_heard(&self) -> u64 {
        self.touch().heard_at.map_or(0, |at| self.clock.at(at))
    }

    pub(super) fn note_islander(&self, member: Presence) {
        if let Some(absence) =
            self.touch().absence.as_mut().filter(|absence| absence.noticed.elapsed() < ISLAND_FORMS_IN)
        {
            Presence::unite(&mut absence.others, &[member]);
        }
    }

    /// The present one, up to now.
    pub fn absence(&self) -> Option<Cut> {
        let state = self.touch();
        let absence = state.absence.as_ref()?;
        let mut members = vec![self.profile.presence(&self.clock)];
        Presence::unite(&mut members, &absence.others);
        let since = self.clock.at(absence.since);
        let until = self.clock.now();
        Some(Cut { since, until, revision: absence.revision, members, ..Cut::default() })
    }

    pub(super) async fn keep_touch(&self) -> Result<(), Fault> {
        loop {
            tokio::time::timeout(NOTE_INTERVAL, self.touch.renewed.notified()).await.ok();
            let is_back = self.touch().lapse().is_none();
            let Some(absence) = self.absence() else { continue };
            let own = self.profile.presence(&self.clock);
            let away_ms = absence.until - absence.since;
            let waiting = self.view().outbox().len();
            if waiting > 0 {
                let noting = move |store: &podtable_store::Store| {
                    store.edit(|draft| {
                        draft.note_absence(&absence, &own);
                        Ok(())
                    })
                };
                self.replica.with_store(noting).await?;
            }
            if is_back {
                tracing::info!(away_ms, waiting, "in touch with the majority");
                self.touch.state.lock().absence = None;
                self.drain.by(Instant::now());
            }
        }
    }
}
