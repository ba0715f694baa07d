//! A store's side of the mapped files: every view of a sidecar is published through here.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use podtable_mapped::Lease;

use super::Store;
use crate::mapping::{Mapper, Offer, Upkeep, Wish};
use crate::tables::view::View;

impl Store {
    fn with_mapper<T>(&self, work: impl FnOnce(&mut Mapper) -> T) -> T {
        let mut mapper = self.mapper.lock();
        let output = work(&mut mapper);
        self.mapper_needs_upkeep.store(mapper.needs_upkeep, Ordering::Relaxed);
        output
    }

    /// Returns the view before. The caller is the one writer.
    pub(super) fn publish(&self, mut view: View) -> Arc<View> {
        self.with_mapper(|mapper| {
            mapper.stage(&mut view);
            let replaced = self.current.replace(view);
            mapper.publish();
            replaced
        })
    }

    /// `change` must be brief, and must not ask for the view.
    pub(super) fn publish_in_place<T>(&self, change: impl FnOnce(View) -> (View, T)) -> T {
        self.with_mapper(|mapper| {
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
        self.with_mapper(|mapper| mapper.folder = Some(folder));
    }

    /// Whether a commit has left work for [`Store::tend_mapped_files`].
    pub fn mapped_files_need_upkeep(&self) -> bool {
        self.mapper_needs_upkeep.load(Ordering::Relaxed)
    }

    /// Takes up the wishes, and does one brief step of whatever is due.
    pub fn tend_mapped_files(&self, wishes: &[Wish]) -> Upkeep {
        drop(self.with_mapper(Mapper::take_retired));
        let _writer = self.placement.lock();
        let mut view = View::clone(&self.view());
        self.with_mapper(|mapper| {
            wishes.iter().for_each(|wish| mapper.take_up(wish));
            let upkeep = mapper.tend(&mut view, wishes.first().map(|wish| wish.table.as_str()), &self.environment);
            mapper.stage(&mut view);
            self.current.replace(view);
            mapper.publish();
            upkeep
        })
    }

    /// The table's file, or why there is none.
    pub fn mapped_file(&self, table: &str) -> Result<Offer, String> {
        self.with_mapper(|mapper| mapper.offer(table))
    }

    /// Whether it has. It does not wait for a commit that is under way.
    pub fn try_leasing_mapped_files(&self, lease: Lease) -> bool {
        let Some(mut mapper) = self.mapper.try_lock() else { return false };
        mapper.renew(lease);
        self.mapper_needs_upkeep.store(mapper.needs_upkeep, Ordering::Relaxed);
        true
    }

    /// For when what their leases have promised no longer holds. New ones are made, and are not read before the next lease.
    pub fn retire_mapped_files(&self) {
        self.with_mapper(|mapper| {
            mapper.retire_all();
            mapper.renew(Lease::default());
        });
    }

    /// For a process that is ending.
    pub fn remove_mapped_files(&self) {
        self.with_mapper(Mapper::close);
    }
}
