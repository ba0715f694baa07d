//! The sidecars that follow this voter, and how each says that it holds the tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use podtable_rpc::wire::Copies;
use tonic::Status;

/// Each costs a few megabytes at most.
const MOST: usize = 2_048;

/// The leader's feed is a hop shorter than any other, but it feeds no more than these, so that a commit costs it the same in a store of any size.
pub const FED_BY_THE_LEADER: usize = 4;

/// In the order that they have come.
#[derive(Clone, Default)]
pub struct Followers(Arc<Mutex<BTreeMap<u64, Vec<Copies>>>>);

/// Given up when dropped.
pub struct Place(Followers, u64);

impl Followers {
    pub fn admit(&self, copies: Vec<Copies>) -> Result<Place, Status> {
        let mut followers = self.0.lock();
        if followers.len() >= MOST {
            return Err(Status::resource_exhausted("this voter feeds as many sidecars as it can"));
        }
        let id = followers.last_key_value().map_or(0, |(last, _)| last + 1);
        followers.insert(id, copies);
        Ok(Place(self.clone(), id))
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }

    pub fn copies(&self) -> Vec<Copies> {
        let mut totals = BTreeMap::<String, Copies>::new();
        for copies in self.0.lock().values().flatten() {
            totals.entry(copies.table.clone()).and_modify(|total| total.add(copies)).or_insert_with(|| copies.clone());
        }
        totals.into_values().collect()
    }
}

impl Place {
    pub fn is_among_the_first(&self) -> bool {
        self.0.0.lock().keys().take(FED_BY_THE_LEADER).any(|id| *id == self.1)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}
