//! A mapped file as atomic words. This is all the unsafe Rust that podtable ships.
//!
//! Another process may change any word at any time, so memory is never seen as bytes or through a plain reference. It could also truncate
//! the file, and touching a page beyond the end raises `SIGBUS`. A handler then puts zeros in the mapping's place, which pass no check.

#![expect(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering, compiler_fence};

use memmap2::{MmapOptions, MmapRaw};

pub const WORD_BYTES: usize = 8;

const MOST_MAPPINGS: usize = 4_096;

/// Where the mappings are, in a form that a signal handler may read.
static EXTENTS: [Extent; MOST_MAPPINGS] = [const { Extent::vacant() }; MOST_MAPPINGS];
/// It gets the signals that are not about those.
static FORMER_HANDLER: OnceLock<libc::sigaction> = OnceLock::new();

struct Extent {
    start: AtomicUsize,
    bytes: AtomicUsize,
    is_detached: AtomicBool,
}

impl Extent {
    const fn vacant() -> Extent {
        Extent { start: AtomicUsize::new(0), bytes: AtomicUsize::new(0), is_detached: AtomicBool::new(false) }
    }

    /// Itself, its start and its length, if `address` is in it.
    fn around(&self, address: usize) -> Option<(&Extent, usize, usize)> {
        let start = self.start.load(Ordering::SeqCst);
        let bytes = self.bytes.load(Ordering::SeqCst);
        // Another thread may have given it to another mapping between the two loads.
        (address.wrapping_sub(start) < bytes && self.start.load(Ordering::SeqCst) == start)
            .then_some((self, start, bytes))
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: The kernel gives a handler with `SA_SIGINFO` valid information. A thread that faults within a mapping is using it, so
    // the mapping is alive, and is only ever seen as atomic words. A former handler is called in the way that it was installed for.
    unsafe {
        let address = (*info).si_addr() as usize;
        if let Some((extent, start, bytes)) = EXTENTS.iter().find_map(|extent| extent.around(address)) {
            extent.is_detached.store(true, Ordering::SeqCst);
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED | libc::MAP_NORESERVE;
            let protection = libc::PROT_READ | libc::PROT_WRITE;
            if libc::mmap(start as *mut c_void, bytes, protection, flags, -1, 0) != libc::MAP_FAILED {
                return;
            }
        }
        match FORMER_HANDLER.get().filter(|former| ![libc::SIG_DFL, libc::SIG_IGN].contains(&former.sa_sigaction)) {
            Some(former) if former.sa_flags & libc::SA_SIGINFO != 0 => {
                type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
                std::mem::transmute::<usize, Handler>(former.sa_sigaction)(signal, info, context);
            }
            Some(former) => std::mem::transmute::<usize, extern "C" fn(c_int)>(former.sa_sigaction)(signal),
            None => {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
        }
    }
}

/// Returns the one before.
fn install_handler() -> libc::sigaction {
    // SAFETY: All zeros are a valid `sigaction`, and the handler makes only system calls and atomic loads.
    unsafe {
        let [mut ours, mut former]: [libc::sigaction; 2] = std::mem::zeroed();
        ours.sa_sigaction = on_bus_error as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &ours, &mut former);
        former
    }
}

pub struct Words {
    mapping: MmapRaw,
    extent: &'static Extent,
}

impl Drop for Words {
    fn drop(&mut self) {
        self.extent.bytes.store(0, Ordering::SeqCst);
        self.extent.start.store(0, Ordering::SeqCst);
    }
}

impl Words {
    pub fn for_reading(file: &File) -> io::Result<Words> {
        Words::guarded(MmapOptions::new().map_raw_read_only(file)?)
    }

    pub fn for_writing(file: &File) -> io::Result<Words> {
        Words::guarded(MmapOptions::new().map_raw(file)?)
    }

    fn guarded(mapping: MmapRaw) -> io::Result<Words> {
        if usize::BITS < 64 {
            return Err(io::ErrorKind::Unsupported.into());
        }
        FORMER_HANDLER.get_or_init(install_handler);
        let start = mapping.as_ptr() as usize;
        let claim =
            |extent: &&Extent| extent.start.compare_exchange(0, start, Ordering::SeqCst, Ordering::SeqCst).is_ok();
        let extent = EXTENTS.iter().find(claim).ok_or_else(|| io::Error::other("too many files are mapped"))?;
        extent.is_detached.store(false, Ordering::SeqCst);
        extent.bytes.store(mapping.len(), Ordering::SeqCst);
        Ok(Words { mapping, extent })
    }

    #[inline]
    fn all(&self) -> &[AtomicU64] {
        // SAFETY: A mapping begins at a page, and lasts as long as `self`. Every bit pattern is an `AtomicU64`, and those may change
        // under a shared reference. A mapping that is read-only gets only relaxed loads, which Rust allows on 64-bit processors.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast(), self.mapping.len() / WORD_BYTES) }
    }

    /// Whether zeros have taken the file's place. Stores then reach no other process.
    pub fn is_detached(&self) -> bool {
        // The handler runs in the middle of an earlier store of this thread's.
        compiler_fence(Ordering::SeqCst);
        self.extent.is_detached.load(Ordering::SeqCst)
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
