//! Whether this sidecar is cut off, and for how long it has been.
//!
//! It is in touch while a voter that has the majority feeds it, and the leader answers its reports. An absence ends only
//! after it has been noted on every intent that sat through it, so none is sent without.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use podtable_environment::Instant;
use podtable_model::wire::{Cut, Presence};
use podtable_store::Fault;
use tokio::sync::Notify;

use super::local::Local;
use crate::member::STALE_AFTER;

/// Long enough for a report's interval and an election.
const UNREPORTED_AFTER: Duration = Duration::from_millis(3_500);
/// Whoever is met later is on another island, which happens to heal towards this one first.
const ISLAND_FORMS_IN: Duration = Duration::from_millis(2_500);
const NOTE_INTERVAL: Duration = Duration::from_millis(500);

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

impl State {
    /// Unless it hears more.
    fn in_touch_until(&self) -> Option<Instant> {
        Some((self.heard_at? + STALE_AFTER).min(self.reported_at? + UNREPORTED_AFTER))
            .filter(|_| self.absence.is_none())
    }

    /// The last moment in touch, if that is too long ago.
    fn lapse(&self) -> Option<Instant> {
        let lapsed =
            |at: Option<Instant>, limit| at.map_or(Some(Instant::now()), |at| (at.elapsed() >= limit).then_some(at));
        lapsed(self.heard_at, STALE_AFTER).or(lapsed(self.reported_at, UNREPORTED_AFTER))
    }
}

pub struct Connectivity {
    local: Arc<Local>,
    state: Mutex<State>,
    renewed: Notify,
    lapsed: Notify,
}

impl Connectivity {
    /// A sidecar begins cut off.
    pub fn new(local: Arc<Local>) -> Connectivity {
        let absence = Absence {
            since: Instant::now(),
            noticed: Instant::now(),
            revision: local.view().revision(),
            others: Vec::new(),
        };
        let state = State { heard_at: None, reported_at: None, absence: Some(absence) };
        Connectivity { local, state: Mutex::new(state), renewed: Notify::new(), lapsed: Notify::new() }
    }

    /// Looks first, because a process that was paused must notice that before it hears anything new.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        if let Some(since) = state.lapse().filter(|_| state.absence.is_none()) {
            tracing::warn!("this sidecar is cut off from the majority");
            state.absence = Some(Absence {
                since,
                noticed: Instant::now(),
                revision: self.local.view().revision(),
                others: Vec::new(),
            });
            self.lapsed.notify_waiters();
        }
        state
    }

    pub fn is_cut_off(&self) -> bool {
        self.state().absence.is_some()
    }

    pub async fn until_cut_off(&self) {
        let lapsed = self.lapsed.notified();
        if !self.is_cut_off() {
            lapsed.await;
        }
    }

    pub fn note_heard(&self, at: Instant) {
        let mut state = self.state();
        state.heard_at = state.heard_at.max(Some(at));
        self.renewed.notify_one();
    }

    pub fn note_reported(&self) {
        self.state().reported_at = Some(Instant::now());
        self.renewed.notify_one();
    }

    /// When the majority was last heard of, in store time.
    pub fn last_heard(&self) -> u64 {
        self.state().heard_at.map_or(0, |at| self.local.clock.at(at))
    }

    pub fn note_islander(&self, member: Presence) {
        if let Some(absence) =
            self.state().absence.as_mut().filter(|absence| absence.noticed.elapsed() < ISLAND_FORMS_IN)
        {
            Presence::unite(&mut absence.others, &[member]);
        }
    }

    /// The present one, up to now.
    pub fn absence(&self) -> Option<Cut> {
        let state = self.state();
        let absence = state.absence.as_ref()?;
        let mut members = vec![self.local.presence()];
        Presence::unite(&mut members, &absence.others);
        let since = self.local.clock.at(absence.since);
        let until = self.local.clock.now();
        Some(Cut { since, until, revision: absence.revision, members, ..Cut::default() })
    }

    /// Notes each absence on the outbox, and calls `on_return` when it has ended.
    pub async fn run(&self, on_return: impl Fn()) -> Result<(), Fault> {
        loop {
            let next_look = self.state().in_touch_until().unwrap_or_else(|| Instant::now() + NOTE_INTERVAL);
            tokio::time::timeout_at(next_look, self.renewed.notified()).await.ok();
            let is_back = self.state().lapse().is_none();
            let Some(absence) = self.absence() else { continue };
            let own = self.local.presence();
            let away_ms = absence.until - absence.since;
            let waiting = self.local.view().outbox().len();
            if waiting > 0 {
                let noting = move |store: &podtable_store::Store| {
                    store.edit(|draft| {
                        draft.note_absence(&absence, &own);
                        Ok(())
                    })
                };
                self.local.replica.with_store(noting).await?;
            }
            if is_back {
                tracing::info!(away_ms, waiting, "in touch with the majority");
                self.state.lock().absence = None;
                on_return();
            }
        }
    }
}
