//! Opens a copy, and publishes each new view of it.

use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use crate::database::Database;
use crate::directory::Directory;
use crate::history::Extent;
use crate::layout::Span;
use crate::{Budget, Draft, Fault, Placement, Staged, View};

const COPY_BYTES: usize = 512 << 10;

pub struct Store {
    current: ArcSwap<View>,
    /// Held by the one writer.
    placement: Mutex<Placement>,
    directory: Directory,
    budget: Budget,
    /// What was wrong with a sidecar's copy when it was opened, and so why it is being fetched again.
    pub damage_found: Option<String>,
}

impl Store {
    /// Reads the whole copy once, so that nothing is served from one that is damaged.
    pub fn open(path: &Path, placement: Placement, budget: Budget) -> Result<Store, Fault> {
        let (directory, active) = Directory::open(path)?;
        let database = Database::open(directory.database(active), &budget)?;
        let current = ArcSwap::from_pointee(View::load(Arc::new(database))?);
        let is_voter = placement == Placement::Voter;
        let mut store = Store { current, placement: Mutex::new(placement), directory, budget, damage_found: None };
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
        self.current.load_full()
    }

    /// Commits and publishes all that `edit` did, or on a fault none of it. Blocks on the disk.
    pub fn edit<T>(&self, edit: impl FnOnce(&mut Draft) -> Result<T, Fault>) -> Result<T, Fault> {
        let placement = self.placement.lock();
        let mut draft = Draft::new(View::clone(&self.view()), &placement);
        let output = edit(&mut draft)?;
        if *placement != Placement::Voter {
            draft.place(self.budget.memory_tables())?;
        }
        self.current.store(Arc::new(draft.commit()?));
        Ok(output)
    }

    /// Whether an edit would wait neither for another one, nor for RocksDB to make room.
    pub fn takes_writes_at_once(&self) -> bool {
        !self.placement.is_locked() && !self.current.load().may_stall()
    }

    /// For a sidecar whose pod's labels have changed.
    pub fn set_placement(&self, placement: Placement) -> Result<(), Fault> {
        *self.placement.lock() = placement;
        self.edit(|draft| draft.apply_placement())
    }

    /// A view that a crash can no longer take back.
    pub fn durable_view(&self) -> Result<Arc<View>, Fault> {
        let view = self.view();
        view.disk.database().flush()?;
        Ok(view)
    }

    pub fn trim_history(&self, keep_bytes: u64) -> Result<(), Fault> {
        let _writer = self.placement.lock();
        if let Some(trimmed) = self.view().with_history_trimmed(keep_bytes)? {
            self.current.store(Arc::new(trimmed));
        }
        Ok(())
    }

    pub(crate) fn forget_history(&self) -> Result<(), Fault> {
        let _writer = self.placement.lock();
        self.current.store(Arc::new(self.view().with_history_from(Span::everything().end, Extent::default())?));
        Ok(())
    }

    /// An empty database beside the one in use, to receive a snapshot.
    pub fn stage(&self) -> Result<Staged, Fault> {
        let number = self.directory.unused_number();
        let database = Database::open(self.directory.database(number), &self.budget)?;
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
        view.dump(COPY_BYTES).try_for_each(|pairs| staged.write(&pairs?))?;
        self.install(staged)
    }

    /// Leaves a sidecar's files behind. The outbox is taken along from memory, and every table is to be fetched again.
    pub fn rebuild(&self) -> Result<(), Fault> {
        let (staged, placement) = (self.stage()?, self.placement.lock());
        let (old, mut draft) = (self.view(), Draft::new(View::load(Arc::new(staged.database))?, &placement));
        draft.reset(&old.catalog()?)?;
        draft.view.head.has_catalog = false;
        draft.view.transitions = old.transitions.clone();
        draft.view.transitions.break_off();
        draft.take_over(&old.outbox);
        self.switch_to(draft.commit()?, staged.number)
    }

    /// Makes all that a sidecar has committed so far last through a power loss.
    pub fn sync(&self) -> Result<(), Fault> {
        Ok(self.view().disk.database().rocks.flush_wal(true)?)
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    fn switch_to(&self, view: View, number: u64) -> Result<(), Fault> {
        view.disk.database().flush()?;
        view.disk.database().discard_when_closed(false);
        self.directory.activate(number)?;
        self.current.swap(Arc::new(view)).disk.database().discard_when_closed(true);
        Ok(())
    }
}
