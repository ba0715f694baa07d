//! A mapped file as atomic words. This is all the unsafe code that podtable ships.
//!
//! Another process may change any word at any time, so memory is never seen as bytes or through a plain reference.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};

pub const WORD_BYTES: usize = 8;

pub struct Words {
    mapping: MmapRaw,
}

impl Words {
    pub fn for_reading(file: &File) -> io::Result<Words> {
        MmapOptions::new().map_raw_read_only(file).map(|mapping| Words { mapping })
    }

    pub fn for_writing(file: &File) -> io::Result<Words> {
        MmapOptions::new().map_raw(file).map(|mapping| Words { mapping })
    }

    #[expect(unsafe_code)]
    #[inline]
    fn all(&self) -> &[AtomicU64] {
        // SAFETY: A mapping begins at a page, and lasts as long as `self`. Every bit pattern is an `AtomicU64`, and those may change
        // under a shared reference. A mapping that is read-only gets only relaxed loads, which Rust allows on 64-bit processors.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast(), self.mapping.len() / WORD_BYTES) }
    }

    pub fn len(&self) -> usize {
        self.all().len()
    }

    /// Zero beyond the end.
    #[inline]
    pub fn load(&self, place: usize) -> u64 {
        self.all().get(place).map_or(0, |word| u64::from_le(word.load(Ordering::Relaxed)))
    }

    /// Fills `bytes`, which is whole words, from `place` on. The caller has checked that they are there.
    #[inline]
    pub fn copy(&self, place: usize, bytes: &mut [u8]) {
        for (word, bytes) in self.all()[place..].iter().zip(bytes.as_chunks_mut().0) {
            *bytes = word.load(Ordering::Relaxed).to_ne_bytes();
        }
    }

    /// Only for a mapping that is [`Words::for_writing`]. Whoever sees this word sees all that was stored before it.
    #[inline]
    pub fn store(&self, place: usize, word: u64) {
        self.all()[place].store(word.to_le(), Ordering::Release);
    }

    /// The same for `bytes`, which is whole words.
    pub fn store_all(&self, place: usize, bytes: &[u8]) {
        for (word, bytes) in self.all()[place..].iter().zip(bytes.as_chunks().0) {
            word.store(u64::from_ne_bytes(*bytes), Ordering::Release);
        }
    }
}
