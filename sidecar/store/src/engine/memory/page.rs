//! A few neighbouring entries in one allocation, which never changes while it is shared.
//!
//! It holds their count, a byte of each key's hash, where each key and each value ends, and then the keys and values. So a
//! lookup touches the page's head and one entry, and an entry costs nine bytes besides its own.

use std::ops::Range;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

pub const MOST_ENTRIES: usize = 24;
/// Most writes move or copy their page, so this is kept small. An entry that is larger has a page to itself.
pub const MOST_BYTES: usize = 2_560;
const END_BYTES: usize = size_of::<u32>();

#[derive(Clone)]
pub struct Page(Arc<[u8]>);

#[derive(Clone, Copy)]
pub struct Item<'a> {
    tag: u8,
    pub key: &'a [u8],
    pub value: &'a [u8],
}

impl<'a> Item<'a> {
    pub fn new(key: &'a [u8], value: &'a [u8]) -> Item<'a> {
        Item { tag: xxh3_64(key) as u8, key, value }
    }

    pub fn bytes(&self) -> usize {
        1 + 2 * END_BYTES + self.key.len() + self.value.len()
    }
}

impl Page {
    /// `items` are in order, and at most [`MOST_ENTRIES`].
    pub fn new(items: &[Item]) -> Page {
        let mut bytes = Vec::with_capacity(1 + items.iter().map(Item::bytes).sum::<usize>());
        bytes.push(items.len() as u8);
        bytes.extend(items.iter().map(|item| item.tag));
        let parts = || items.iter().flat_map(|item| [item.key, item.value]);
        let mut end = Page::head_bytes(items.len());
        for part in parts() {
            end += part.len();
            bytes.extend((end as u32).to_le_bytes());
        }
        parts().for_each(|part| bytes.extend_from_slice(part));
        Page(bytes.into())
    }

    fn head_bytes(count: usize) -> usize {
        1 + count * (1 + 2 * END_BYTES)
    }

    pub fn count(&self) -> usize {
        self.0[0].into()
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// Keys and values take turns.
    fn part(&self, number: usize) -> Range<usize> {
        let (ends, _) = self.0[1 + self.count()..].as_chunks::<END_BYTES>();
        let end = |number: usize| u32::from_le_bytes(ends[number]) as usize;
        number.checked_sub(1).map_or(Page::head_bytes(self.count()), end)..end(number)
    }

    fn item(&self, at: usize) -> Item<'_> {
        Item { tag: self.0[1 + at], key: &self.0[self.part(2 * at)], value: &self.0[self.part(2 * at + 1)] }
    }

    pub fn items(&self) -> impl DoubleEndedIterator<Item = Item<'_>> {
        (0..self.count()).map(|at| self.item(at))
    }

    fn position(&self, key: &[u8]) -> Option<usize> {
        let wanted = Item::new(key, &[]).tag;
        let tags = &self.0[1..=self.count()];
        let alike = tags.iter().enumerate().filter(|(_, tag)| **tag == wanted);
        alike.map(|(at, _)| at).find(|at| self.0[self.part(2 * at)] == *key)
    }

    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.position(key).map(|at| &self.0[self.part(2 * at + 1)])
    }

    /// Replaces a value by one of the same length, which moves nothing else. Whether it could.
    pub fn overwrite(&mut self, key: &[u8], value: &[u8]) -> bool {
        let place = self.position(key).map(|at| self.part(2 * at + 1)).filter(|place| place.len() == value.len());
        place.map(|place| Arc::make_mut(&mut self.0)[place].copy_from_slice(value)).is_some()
    }
}
