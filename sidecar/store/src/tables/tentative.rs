//! Changes the outbox of a draft, and has the overlay follow.
//!
//! An intent leaves the outbox in the same commit that brings its outcome, so a reader never sees a write twice or not at all.

use std::sync::Arc;

use podtable_model::wire::{Cut, Intent, Presence, Settled};
use prost::Message;

use super::draft::Draft;
use super::view::View;
use crate::engine::failure::Fault;
use crate::outbox::transitions::Transition;
use crate::outbox::{Outbox, footprint};

impl View {
    pub fn keeps_transitions(&self) -> bool {
        self.transitions.are_kept
    }

    /// The number of the table's latest transition, or zero.
    pub fn last_transition(&self, table: &str) -> u64 {
        self.transitions.last(table)
    }

    /// The table's transitions above the number `seen`, with their numbers. `None` if some of them are no longer kept.
    pub fn transitions_after<'a>(
        &'a self,
        table: &'a str,
        seen: u64,
    ) -> Option<impl Iterator<Item = (u64, &'a Arc<Transition>)>> {
        self.transitions.after(table, seen)
    }

    fn has_intent(&self, intent: &Intent) -> bool {
        let settled = self.origins.get(&intent.origin).map(|settled| settled.sequence);
        self.outbox.last_sequence(intent.origin).max(settled) >= Some(intent.sequence)
    }
}

impl Draft<'_> {
    /// From now on. Until a watch has asked, they would be made for nobody.
    pub fn keep_transitions(&mut self) {
        self.view.transitions.are_kept = true;
    }

    pub(crate) fn hold(&mut self, intent: Intent, is_hidden: bool) -> Result<Arc<Intent>, Fault> {
        let intent = self.view.outbox.hold(&mut self.view.disk, intent, is_hidden);
        if !is_hidden {
            self.show(&intent)?;
        }
        Ok(intent)
    }

    pub(crate) fn hold_all(&mut self, mut intents: impl Iterator<Item = Intent>) -> Result<(), Fault> {
        intents.try_for_each(|intent| self.hold(intent, false).map(drop))
    }

    /// Takes a peer's intents, in order, while the outbox stays below `most_bytes`. Whether it has them all.
    pub fn receive(&mut self, intents: Vec<Intent>, cuts: &[Cut], most_bytes: usize) -> Result<bool, Fault> {
        let mut has_all = true;
        for intent in intents {
            if self.view.has_intent(&intent) {
                continue;
            }
            // What a full volume cannot keep would be shown now, and be gone after a restart.
            has_all = !self.view.is_volatile() && self.view.outbox.bytes() + footprint(&intent) <= most_bytes;
            if !has_all {
                break;
            }
            // Decoded afresh, because its bytes are slices that would keep a whole request alive.
            self.hold(Intent::decode(intent.encode_to_vec().as_slice())?, false)?;
        }
        cuts.iter().for_each(|cut| self.view.outbox.extend_cut(&mut self.view.disk, cut));
        Ok(has_all)
    }

    /// Records that every intent here has sat through `absence`.
    pub fn note_absence(&mut self, absence: &Cut, holder: &Presence) {
        let View { outbox, disk, .. } = &mut self.view;
        outbox.cuts_after(absence, &holder.name).into_iter().for_each(|cut| outbox.set_cut(disk, cut));
    }

    /// Shows an intent that has waited for the quorum, now that the app is to be told that it is tentative.
    pub fn reveal(&mut self, intent: &Intent) {
        if self.view.outbox.reveal(intent) {
            self.unfolded.row(&intent.table, &intent.key);
        }
    }

    /// A sequence of zero forgets the origin.
    pub(crate) fn settled(&mut self, settled: &Settled) {
        let Settled { origin, sequence, .. } = *settled;
        self.settled_origins.insert(origin);
        match sequence {
            0 => self.view.origins.remove(&origin),
            _ => self.view.origins.insert(origin, *settled),
        };
        self.view.outbox.remove_through(&mut self.view.disk, origin, sequence, |intent| {
            self.unfolded.row(&intent.table, &intent.key);
        });
    }

    pub(crate) fn take_over(&mut self, outbox: &Outbox) {
        self.view.outbox = outbox.clone();
        outbox.save_to(&mut self.view.disk);
    }
}
