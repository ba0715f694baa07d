//! Finds one table's intents by their row.

use std::sync::Arc;

use bytes::Bytes;
use foldhash::fast::FixedState;
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdMap};
use itertools::Either;
use podtable_model::wire::Intent;

use super::{Place, place};

#[derive(Clone)]
pub struct Rows {
    by_key: GenericHashMap<Bytes, Row, FixedState, DefaultSharedPtr>,
    /// Of intents.
    pub count: usize,
}

/// Most rows have one intent, which then needs no map. A counter that is cut off can have very many.
#[derive(Clone)]
enum Row {
    One(Arc<Intent>),
    Several(OrdMap<Place, Arc<Intent>>),
}

impl Rows {
    /// `seed` keeps others from choosing keys that collide.
    pub fn new(seed: u64) -> Rows {
        Rows { by_key: GenericHashMap::with_hasher(FixedState::with_seed(seed)), count: 0 }
    }

    pub fn insert(&mut self, intent: Arc<Intent>) {
        self.count += 1;
        let mut several = match self.by_key.insert(intent.key.clone(), Row::One(intent.clone())) {
            None => return,
            Some(Row::One(earlier)) => OrdMap::unit(place(&earlier), earlier),
            Some(Row::Several(several)) => several,
        };
        several.insert(place(&intent), intent.clone());
        self.by_key.insert(intent.key.clone(), Row::Several(several));
    }

    /// It must be there.
    pub fn remove(&mut self, intent: &Intent) {
        self.count -= 1;
        if let Some((key, Row::Several(mut several))) = self.by_key.remove_with_key(&intent.key) {
            several.remove(&place(intent));
            if !several.is_empty() {
                self.by_key.insert(key, Row::Several(several));
            }
        }
    }

    /// In no order.
    pub fn keys(&self) -> impl Iterator<Item = &Bytes> {
        self.by_key.keys()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.by_key.contains_key(key)
    }

    /// In the order of their places.
    pub fn intents_for<'a>(&'a self, key: &[u8]) -> impl DoubleEndedIterator<Item = &'a Arc<Intent>> + use<'a> {
        match self.by_key.get(key) {
            None => Either::Left(None.into_iter()),
            Some(Row::One(intent)) => Either::Left(Some(intent).into_iter()),
            Some(Row::Several(several)) => Either::Right(several.values()),
        }
    }
}
