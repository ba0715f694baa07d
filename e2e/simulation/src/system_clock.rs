//! Stops the system's monotonic clock for the thread of a run.
//!
//! Members take their time from their `Environment`, but a library may read `std::time::Instant`. HTTP/2 does, to forget a stream five
//! seconds after it was reset. A run would then depend on the speed of its machine.
//!
//! A program's own definition of a C function comes before the C library's. This is the project's only unsafe code, and is not shipped.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::Instant;

use libc::{CLOCK_MONOTONIC, RTLD_NEXT, c_int, c_void, clockid_t, timespec};

type ClockGettime = unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int;

thread_local!(static STOPPED_AT: Cell<Option<timespec>> = const { Cell::new(None) });

/// For the rest of this thread's life.
pub fn stop() {
    let mut now = timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `now` can be written to.
    unsafe { clock_gettime(CLOCK_MONOTONIC, &raw mut now) };
    STOPPED_AT.set(Some(now));
    assert_eq!(Instant::now(), Instant::now(), "the linker has preferred the C library's clock");
}

/// # Safety
///
/// `time` must be valid for a write, as for the C library's function.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    static REAL: OnceLock<ClockGettime> = OnceLock::new();
    if let (CLOCK_MONOTONIC, Some(stopped_at)) = (clock, STOPPED_AT.get()) {
        // SAFETY: the caller's promise.
        unsafe { time.write(stopped_at) };
        return 0;
    }
    // SAFETY: the C library has a function of this name and type.
    let real = REAL.get_or_init(|| unsafe {
        std::mem::transmute::<*mut c_void, ClockGettime>(libc::dlsym(RTLD_NEXT, c"clock_gettime".as_ptr()))
    });
    // SAFETY: the caller's promise.
    unsafe { real(clock, time) }
}
