//! A store's side of the mapped files: every view of a sidecar is published through here.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};
use podtable_mapped::Lease;

use super::Store;
use crate::engine::budget::Budget;
use crate::mapping::{MapRequest, Mapper, NextStep, Offer};
use crate::tables::view::View;

/// The mapper, and what the data path must reach without waiting for a large commit that holds it.
pub(super) struct SharedMapper {
    /// It is taken after the writer's lock, and before the view's own.
    mapper: Mutex<Mapper>,
    /// For whoever has the mapper to give to the files.
    next_lease: Mutex<Option<Lease>>,
    needs_maintenance: AtomicBool,
}

impl SharedMapper {
    pub fn new(budget: &Budget) -> SharedMapper {
        let mapper = Mutex::new(Mapper::new(budget));
        SharedMapper { mapper, next_lease: Mutex::default(), needs_maintenance: AtomicBool::new(false) }
    }

    fn with<T>(&self, work: impl FnOnce(&mut Mapper) -> T) -> T {
        let mut mapper = self.mapper.lock();
        let output = work(&mut mapper);
        self.release(mapper);
        output
    }

    fn release(&self, mut mapper: MutexGuard<Mapper>) {
        let lease = self.next_lease.lock().take();
        lease.into_iter().for_each(|lease| mapper.renew(lease));
        self.needs_maintenance.store(mapper.needs_maintenance, Ordering::Relaxed);
    }
}

impl Store {
    /// Returns the view before. The caller is the one writer.
    pub(super) fn publish(&self, view: View) -> Arc<View> {
        self.mapper.with(|mapper| self.publish_through(mapper, view))
    }

    fn publish_through(&self, mapper: &mut Mapper, mut view: View) -> Arc<View> {
        mapper.stage(&mut view);
        let replaced = self.current.replace(view);
        mapper.publish();
        replaced
    }

    /// `change` must be brief, and must not ask for the view.
    pub(super) fn publish_in_place<T>(&self, change: impl FnOnce(View) -> (View, T)) -> T {
        self.mapper.with(|mapper| {
            let output = self.current.change_in_place(|view| {
                let (mut view, output) = change(view);
                mapper.stage(&mut view);
                (view, output)
            });
            mapper.publish();
            output
        })
    }

    /// Where the files that clients read are made from now on.
    pub fn share_files_in(&self, folder: PathBuf) {
        self.mapper.with(|mapper| mapper.folder = Some(folder));
    }

    /// Whether a commit has left work for [`Store::maintain_mapped_files`].
    pub fn mapped_files_need_maintenance(&self) -> bool {
        self.mapper.needs_maintenance.load(Ordering::Relaxed)
    }

    /// Takes up the requests, and does one step of whatever is due. Writes wait meanwhile.
    pub fn maintain_mapped_files(&self, requests: &[MapRequest]) -> NextStep {
        drop(self.mapper.with(Mapper::take_retired));
        let _writer = self.placement.lock();
        let mut view = View::clone(&self.view());
        self.mapper.with(|mapper| {
            let next = mapper.maintain(&mut view, requests, &self.environment);
            self.publish_through(mapper, view);
            next
        })
    }

    pub fn mapped_file(&self, table: &str) -> Offer {
        self.mapper.with(|mapper| mapper.offer(table))
    }

    /// It never waits. If a commit is under way, the files get the lease when that ends.
    pub fn lease_mapped_files(&self, lease: Lease) {
        *self.mapper.next_lease.lock() = Some(lease);
        self.mapper.mapper.try_lock().into_iter().for_each(|mapper| self.mapper.release(mapper));
    }

    /// For when what their leases have promised no longer holds. New ones are made, and are not read before the next lease.
    pub fn retire_mapped_files(&self) {
        *self.mapper.next_lease.lock() = Some(Lease::default());
        self.mapper.with(Mapper::retire_all);
    }

    /// For a process that is ending.
    pub fn remove_mapped_files(&self) {
        self.mapper.with(Mapper::close);
    }
}
