//! The records of splits: which one a returning island belongs to, and how long each is kept.

use std::collections::{BTreeMap, BTreeSet};

use podtable_model::wire::{Cut, Presence};
use podtable_model::{Code, Island, Split, SplitPolicy, SplitReport, SplitTable};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::tables::draft::Draft;
use crate::tables::view::View;

/// Further islands join the newest.
const MOST_OPEN: usize = 100;
const MOST_ISLANDS: usize = 100;
const FINISHED_KEPT: usize = 10;

#[derive(Clone, Copy)]
pub(super) struct Seat {
    pub split: u64,
    pub island: usize,
}

/// The splits, while one command works on them.
#[derive(Default)]
pub(super) struct Splits {
    all: Option<BTreeMap<u64, Split>>,
    seats: BTreeMap<u64, Seat>,
    changed: BTreeSet<u64>,
}

impl Splits {
    /// Counts one more write of the cut's origin.
    pub fn admit(&mut self, view: &View, cut: &Cut) -> Result<Seat, Fault> {
        if self.all.is_none() {
            self.all = Some(all(view)?.into_iter().map(|split| (split.id, split)).collect());
        }
        let all = self.all.get_or_insert_default();
        let seat = *self.seats.entry(cut.origin).or_insert_with(|| find_seat(all, view, cut));
        let split = all.entry(seat.split).or_default();
        split.last_arrival = view.time();
        split.is_witnessed = false;
        split.finished = None;
        split.islands[seat.island].writes += 1;
        self.changed.insert(seat.split);
        Ok(seat)
    }

    pub fn table(&mut self, seat: Seat, name: &str) -> &mut SplitTable {
        let split = self.all.get_or_insert_default().entry(seat.split).or_default();
        split.tables.entry(name.to_owned()).or_default()
    }

    pub fn save(self, draft: &mut Draft) -> Result<(), Fault> {
        let mut changed = self.all.into_iter().flatten().filter(|(id, _)| self.changed.contains(id));
        changed.try_for_each(|(_, split)| save(draft, split))
    }
}

fn find_seat(all: &mut BTreeMap<u64, Split>, view: &View, cut: &Cut) -> Seat {
    let is_same = |island: &Island| island.overlaps(cut) && cut.members.iter().any(|member| island.has(member));
    // An island that comes after a decision gets one of its own.
    let may_join = |split: &&Split| {
        split.islands.iter().any(|island| island.overlaps(cut))
            && split.tables.values().all(|table| table.decision.is_none())
    };
    // The rest of an island may come after its split has finished, and must get the same verdict.
    let unfinished = || all.values().filter(|split| split.finished.is_none());
    let known = all.values().find(|split| split.islands.iter().any(is_same)).or_else(|| unfinished().find(may_join));
    let known = known.or(unfinished().next_back().filter(|_| unfinished().count() >= MOST_OPEN));
    let id = known.map_or(view.revision() + 1, |split| split.id);
    let islands = &mut all.entry(id).or_insert_with(|| Split { id, ..Split::default() }).islands;
    let position = islands.iter().position(is_same).unwrap_or(islands.len()).min(MOST_ISLANDS - 1);
    if position == islands.len() {
        islands.push(Island { since: cut.since, returned: view.revision(), ..Island::default() });
    }
    let island = &mut islands[position];
    island.since = island.since.min(cut.since);
    island.until = island.until.max(cut.until);
    island.last_seen = island.last_seen.max(cut.revision);
    Presence::unite(&mut island.members, &cut.members);
    Seat { split: id, island: position }
}

/// Oldest first. Voters only.
pub fn all(view: &View) -> Result<Vec<Split>, Fault> {
    view.disk.scan(layout::splits(), false, 0).map(|entry| Ok(serde_json::from_slice(entry?.value())?)).collect()
}

pub fn reports(view: &View) -> Result<Vec<SplitReport>, Fault> {
    Ok(all(view)?.iter().map(Split::report).collect())
}

pub(super) fn find(view: &View, id: u64) -> Result<Split, Failure> {
    let json =
        view.disk.get(&layout::split(id))?.ok_or_else(|| Code::NotFound.because(format!("there is no split {id}")))?;
    Ok(serde_json::from_slice(&json).map_err(Fault::from)?)
}

pub(crate) fn old_splits(view: &View, now: u64) -> Result<Vec<u64>, Fault> {
    let finished = all(view)?.into_iter().rev().filter_map(|split| Some((split.id, split.finished?)));
    let is_old =
        |newer: usize, time: u64| newer >= FINISHED_KEPT || time.saturating_add(view.settings().conflicts) < now;
    Ok(finished.enumerate().filter(|(newer, (_, time))| is_old(*newer, *time)).map(|(_, (id, _))| id).collect())
}

pub(super) fn save(draft: &mut Draft, mut split: Split) -> Result<(), Fault> {
    if split.is_witnessed && split.tables.values().all(|table| table.held == 0 && table.undo.is_none()) {
        split.finished.get_or_insert(draft.view.time());
    }
    draft.view.disk.set(layout::split(split.id), Some(serde_json::to_vec(&split)?));
    Ok(())
}

/// Sends them all to the conflict log, whatever had been decided.
pub(crate) fn discard_held_writes(draft: &mut Draft) -> Result<(), Fault> {
    for mut split in all(&draft.view)? {
        for table in split.tables.values_mut().filter(|table| table.held > 0 || table.undo.is_some()) {
            table.decision = Some(SplitPolicy::KeepMajority);
            table.winner = None;
            table.undo = None;
            table.obstacle = Some("the store was founded anew from a copy that may already have these writes".into());
        }
        save(draft, split)?;
    }
    Ok(())
}

pub(crate) fn forget(draft: &mut Draft) -> Result<(), Fault> {
    old_splits(&draft.view, draft.view.time())?.into_iter().for_each(|id| draft.view.disk.set(layout::split(id), None));
    Ok(())
}
