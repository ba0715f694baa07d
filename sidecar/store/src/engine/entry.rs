//! What a scan yields.

/// A key and its value in one allocation.
#[derive(Clone)]
pub struct Entry {
    bytes: Vec<u8>,
    key_length: usize,
}

impl Entry {
    pub fn new(key: &[u8], value: &[u8]) -> Entry {
        Entry { bytes: [key, value].concat(), key_length: key.len() }
    }

    pub fn key(&self) -> &[u8] {
        &self.bytes[..self.key_length]
    }

    pub fn value(&self) -> &[u8] {
        &self.bytes[self.key_length..]
    }
}
