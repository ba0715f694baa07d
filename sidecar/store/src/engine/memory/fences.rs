//! The keys that part a branch's children. A child has the keys from the fence before it, up to the one after it.

use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Fences {
    /// Each key's first bytes, filled up with zeros. They decide most comparisons without a visit to the key.
    starts: Vec<u128>,
    keys: Vec<Arc<[u8]>>,
}

fn start_of(key: &[u8]) -> u128 {
    let mut bytes = [0; 16];
    let length = key.len().min(16);
    bytes[..length].copy_from_slice(&key[..length]);
    u128::from_be_bytes(bytes)
}

impl Fences {
    pub fn child_for(&self, key: &[u8]) -> usize {
        let start = start_of(key);
        // Counted, because the loads of a binary search would each wait for the one before.
        let below = self.starts.iter().filter(|fence| **fence < start).count();
        let alike = self.starts[below..].iter().take_while(|fence| **fence == start).count();
        below + self.keys[below..below + alike].partition_point(|fence| **fence <= *key)
    }

    pub fn insert(&mut self, at: usize, key: Arc<[u8]>) {
        self.starts.insert(at, start_of(&key));
        self.keys.insert(at, key);
    }

    pub fn remove(&mut self, at: usize) -> Arc<[u8]> {
        self.starts.remove(at);
        self.keys.remove(at)
    }

    pub fn split_off(&mut self, at: usize) -> Fences {
        Fences { starts: self.starts.split_off(at), keys: self.keys.split_off(at) }
    }
}
