//! What a voter's writer has lately looked up, as it is after the last commit. It spares the next write of a row a search of RocksDB.
//!
//! That a key is absent is kept too. The cache is bounded in bytes, and what is used least makes way.

use foldhash::fast::FixedState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

use super::layout::Key;
use super::writes::{Value, Writes};

/// What an entry takes besides its key and its value.
const ENTRY_OVERHEAD: usize = 144;
/// Each grows by itself, so that no write waits while the whole cache is rehashed.
const SHARDS: usize = 32;

#[derive(Clone)]
struct Bytes;

impl Weighter<Key, Option<Value>> for Bytes {
    fn weight(&self, key: &Key, value: &Option<Value>) -> u64 {
        (ENTRY_OVERHEAD + key.len() + value.as_ref().map_or(0, |value| value.len())) as u64
    }
}

pub struct RowCache(Cache<Key, Option<Value>, Bytes, FixedState>);

impl RowCache {
    /// `seed` keeps others from choosing keys that collide.
    pub fn new(bytes: usize, seed: u64) -> RowCache {
        let mut options = OptionsBuilder::new();
        options.weight_capacity(bytes as u64).estimated_items_capacity(1 + bytes / (4 * ENTRY_OVERHEAD)).shards(SHARDS);
        let options = options.build().expect("both capacities are given");
        RowCache(Cache::with_options(options, Bytes, FixedState::with_seed(seed), DefaultLifecycle::default()))
    }

    pub fn get_or_read<E>(
        &self,
        key: &[u8],
        read: impl FnOnce() -> Result<Option<Value>, E>,
    ) -> Result<Option<Value>, E> {
        match self.0.get(key) {
            Some(known) => Ok(known),
            None => read().inspect(|value| self.0.insert(Key::from_slice(key), value.clone())),
        }
    }

    /// For each commit. Keys that nobody has looked up, such as those of indexes, stay out.
    pub fn follow(&self, writes: &Writes) {
        if !writes.wiped.is_empty() {
            return self.0.clear();
        }
        for (key, value) in &writes.entries {
            self.0.replace(key.clone(), value.clone(), true).ok();
        }
    }
}
