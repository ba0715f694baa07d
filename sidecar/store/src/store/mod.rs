//! Opens a copy, and publishes each new view of it.
//!
//! There is one writer at a time. An edit is committed whole before anyone sees it, and a crash leaves a whole revision.

pub(crate) mod epoch;
pub(crate) mod full_volume;
mod mapped;
mod published;
pub(crate) mod snapshot;
pub(crate) mod write_back;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::{Environment, Instant};
use podtable_model::wire::Intent;

use self::mapped::SharedMapper;
use self::published::Published;
use self::snapshot::{Dump, Staged};
use crate::engine::budget::Budget;
use crate::engine::database::Database;
use crate::engine::directory::Directory;
use crate::engine::failure::Fault;
use crate::engine::garbage::Family;
use crate::engine::headroom::Headroom;
use crate::engine::layout::Span;
use crate::feed::{follow, parts};
use crate::tables::draft::Draft;
use crate::tables::placement::Placement;
use crate::tables::view::View;

const COPY_BYTES: usize = 512 << 10;

pub struct Store {
    current: Published,
    /// Held by the one writer.
    pub(crate) placement: Mutex<Placement>,
    /// Held while a write buffer or the history is written to RocksDB. It is taken before `placement`.
    writing_back: Mutex<()>,
    mapper: SharedMapper,
    pub(crate) directory: Directory,
    budget: Budget,
    environment: Environment,
    /// A sidecar's file that vouches for the copy on disk. It is deleted before that copy is left behind.
    pub voucher: Option<PathBuf>,
    /// What was wrong with a sidecar's copy when it was opened, and so why it is being fetched again.
    pub damage_found: Option<String>,
}

impl Store {
    /// Reads the whole copy once, so that nothing is served from one that is damaged.
    pub fn open(path: &Path, placement: Placement, budget: Budget, environment: Environment) -> Result<Store, Fault> {
        let (directory, active) = Directory::open(path)?;
        let is_voter = placement == Placement::Voter;
        let view = match Database::open(directory.database(active), &budget, &environment) {
            Err(fault) if fault.is_lack_of_space() && !is_voter => {
                full_volume::outbox_alone(&directory.database(active), &placement, &budget, &environment)?
            }
            database => View::load(Arc::new(database?))?,
        };
        let current = Published::new(view);
        let placement = Mutex::new(placement);
        let mut store = Store {
            current,
            placement,
            writing_back: Mutex::default(),
            mapper: SharedMapper::new(&budget),
            directory,
            budget,
            environment,
            voucher: None,
            damage_found: None,
        };
        match store.view().scrub().and_then(|()| store.edit(|draft| draft.warm(store.budget.memory_tables()))) {
            Err(fault) if fault.is_damage() && !is_voter => {
                store.damage_found = Some(fault.to_string());
                store.rebuild()?;
            }
            checked => checked?,
        }
        Ok(store)
    }

    pub fn having_found(self, damage: String) -> Store {
        Store { damage_found: Some(damage), ..self }
    }

    pub fn view(&self) -> Arc<View> {
        self.current.get()
    }

    /// It rises with each new view.
    pub fn views_published(&self) -> u64 {
        self.current.count()
    }

    /// Commits and publishes all that `edit` did, or on a fault none of it. Blocks on the disk.
    pub fn edit<T>(&self, edit: impl FnOnce(&mut Draft) -> Result<T, Fault>) -> Result<T, Fault> {
        let output = self.edit_a_copy(&self.placement.lock(), edit)?;
        if self.is_buffer_overfull() {
            self.write_back()?;
        }
        Ok(output)
    }

    fn edit_a_copy<T>(
        &self,
        placement: &Placement,
        edit: impl FnOnce(&mut Draft) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let mut draft = Draft::new(View::clone(&self.view()), placement);
        let output = self.fill(&mut draft, edit)?;
        let view = self.commit(&mut draft)?.unwrap_or(draft.view);
        self.publish(view);
        Ok(output)
    }

    /// Like [`Store::edit`], for one that is brief and asks this store for nothing. It waits for no write-back. A sidecar copies none
    /// of what it changes, unless a reader holds the view. On a fault its copy is of no more use. A voter fails with
    /// [`Fault::NotBrief`] if the rows are larger than they seemed, or once it has taken `longest`.
    pub fn edit_in_place<T>(
        &self,
        longest: Duration,
        edit: impl FnOnce(&mut Draft) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let placement = self.placement.lock();
        // A voter keeps no table in memory, and its feed must never show half a commit.
        if *placement == Placement::Voter {
            return self.edit_a_copy(&placement, |draft| {
                draft.brief_until = Some(Instant::now() + longest);
                edit(draft)
            });
        }
        self.publish_in_place(|view| {
            let mut draft = Draft::new(view, &placement);
            match self.fill(&mut draft, edit).and_then(|output| Ok((self.commit(&mut draft)?, output))) {
                Ok((moved, output)) => (moved.unwrap_or(draft.view), Ok(output)),
                Err(fault) => (View { is_torn: true, ..draft.view }, Err(fault)),
            }
        })
    }

    fn fill<T>(&self, draft: &mut Draft, edit: impl FnOnce(&mut Draft) -> Result<T, Fault>) -> Result<T, Fault> {
        if draft.view.is_torn {
            return Err(Fault::Damaged("an earlier change to this copy has failed halfway".into()));
        }
        if *draft.placement == Placement::Voter {
            draft.view.disk.use_cache();
            return edit(draft);
        }
        let output = edit(draft)?;
        draft.place(self.budget.memory_tables()).map(|()| output)
    }

    /// Returns a view to publish in place of the draft's, if the volume has turned out to be full.
    fn commit(&self, draft: &mut Draft) -> Result<Option<View>, Fault> {
        draft.write().err().map(|fault| self.leave_disk(fault, &draft.view, draft.placement)).transpose()
    }

    /// Whether a small edit would wait neither for another one, nor for RocksDB to make room.
    pub fn takes_writes_at_once(&self) -> bool {
        match self.placement.try_lock().as_deref() {
            Some(Placement::Voter) => !self.is_buffer_overfull(),
            Some(Placement::Sidecar(_)) => !self.view().may_stall(),
            None => false,
        }
    }

    /// For a sidecar whose pod's labels have changed.
    pub fn set_placement(&self, placement: Placement) -> Result<(), Fault> {
        *self.placement.lock() = placement;
        self.edit(|draft| draft.apply_placement())
    }

    /// An empty database beside the one in use, to receive a snapshot.
    pub fn stage(&self) -> Result<Staged, Fault> {
        let number = self.directory.unused_number();
        let database = Database::open(self.directory.database(number), &self.budget, &self.environment)?;
        database.discard_when_closed(true);
        Ok(Staged { number, database })
    }

    /// Durably replaces the whole copy.
    pub fn install(&self, staged: Staged) -> Result<(), Fault> {
        let view = View::load(Arc::new(staged.database))?;
        let _writer = self.placement.lock();
        self.switch_to(view, staged.number)
    }

    /// Durably replaces the whole copy with a voter's, less its history.
    pub fn copy(&self, view: &View) -> Result<(), Fault> {
        let staged = self.stage()?;
        let mut dump = Dump::new(COPY_BYTES);
        while let Some(pairs) = dump.next_pairs(view)? {
            staged.write(&pairs)?;
        }
        self.install(staged)
    }

    /// Leaves a sidecar's files behind. The outbox is taken along from memory, and every table is to be fetched again.
    pub fn rebuild(&self) -> Result<(), Fault> {
        self.start_afresh(|draft, old| {
            follow::reset(draft, &parts::catalog(old)?)?;
            draft.view.head.has_catalog = false;
            draft.view.transitions = old.transitions.clone();
            draft.view.transitions.break_off();
            draft.take_over(&old.outbox);
            Ok(())
        })
    }

    /// Empties a sidecar's copy of another store. The outbox's writes have been acknowledged, so they are taken along; but they
    /// rest on rows that the new store never had, and are marked so that it puts them in its conflict logs.
    pub fn change_store(&self) -> Result<(), Fault> {
        self.start_afresh(|draft, old| {
            let foreign = |intent: &Intent| Intent {
                shape: 0,
                base: 0,
                hidden_after: None,
                quorum_deadline: 0,
                ..intent.clone()
            };
            draft.view.transitions.are_kept = old.transitions.are_kept;
            draft.hold_all(old.outbox.intents_above(&BTreeMap::new()).map(foreign))
        })
    }

    /// Replaces a sidecar's copy with what `fill` makes of it in an empty database.
    fn start_afresh(&self, fill: impl Fn(&mut Draft, &View) -> Result<(), Fault>) -> Result<(), Fault> {
        let placement = self.placement.lock();
        let old = self.view();
        let filled = |database: Database| {
            let mut draft = Draft::new(View::load(Arc::new(database))?, &placement);
            fill(&mut draft, &old).and_then(|()| draft.commit())
        };
        match self.stage().and_then(|staged| self.switch_to(filled(staged.database)?, staged.number)) {
            Ok(()) => Ok(()),
            Err(fault) => {
                let view = filled(Database::volatile(&self.budget, &self.environment)?)?;
                self.publish(self.leave_disk(fault, &view, &placement)?);
                Ok(())
            }
        }
    }

    /// Makes all that a sidecar has committed so far last through a power cut, if its volume has room for that.
    pub fn sync(&self) -> Result<(), Fault> {
        self.edit(|draft| {
            draft.require_sync();
            Ok(())
        })
    }

    /// Gives back the space of one stretch of deleted rows, if that is worth it. Whether it did. Blocks for as long as it takes.
    pub fn sweep(&self, is_full: bool) -> bool {
        // Without a view, which would keep what has been deleted since.
        let database = self.view().disk.database().clone();
        database.sweep(is_full)
    }

    /// For the garbage from before this process started, of which it has no record.
    pub fn sweep_everything(&self) {
        self.sweep_whole(Family::History);
        self.sweep_whole(Family::Tables);
    }

    /// Gives back at once the space of the history that has been trimmed.
    pub fn sweep_history(&self) {
        self.sweep_whole(Family::History);
    }

    fn sweep_whole(&self, family: Family) {
        let database = self.view().disk.database().clone();
        database.compact(family, &Span::everything());
    }

    pub fn headroom(&self) -> Headroom {
        let view = self.view();
        view.disk.database().headroom(&self.budget).with_buffered(view.buffered_bytes())
    }

    /// For a process that is ending, so that it need not wait for a sweep.
    pub fn stop_compacting(&self) {
        self.view().disk.database().rocks.cancel_all_background_work(false);
    }

    /// Checks the copy as it is in the files. A block in the cache would hide damage to them.
    pub fn scrub(&self) -> Result<(), Fault> {
        self.budget.empty_cache();
        self.view().scrub()
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn environment(&self) -> &Environment {
        &self.environment
    }

    pub(crate) fn switch_to(&self, view: View, number: u64) -> Result<(), Fault> {
        view.disk.database().checkpoint()?;
        view.disk.database().discard_when_closed(false);
        self.directory.activate(number, &self.environment)?;
        let replaced = self.publish(view);
        replaced.disk.database().discard_when_closed(!replaced.is_volatile());
        Ok(())
    }
}
