//! Drops pages, as the kernel may under memory pressure. This works with or without the emulator.

use std::arch::global_asm;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, fs, io, ptr};

use crate::wire;

/// The size of a page.
pub const PAGE: usize = 4096;
/// How far below its caller [`write_deep_in_the_stack`] writes.
const DEPTH: usize = 12 * PAGE;

/// Drops the whole pages in `range`, whose contents must be unneeded or come back from a file.
unsafe fn drop_range(range: Range<usize>) {
    let (start, end) = (range.start.next_multiple_of(PAGE), range.end / PAGE * PAGE);
    if start < end {
        let address = ptr::without_provenance_mut(start);
        // SAFETY: the caller vouches for the contents.
        let result = unsafe { libc::madvise(address, end - start, libc::MADV_DONTNEED) };
        // The main thread's stack may not have grown that far.
        let error = io::Error::last_os_error();
        assert!(
            result == 0 || error.raw_os_error() == Some(libc::ENOMEM),
            "{error}"
        );
    }
}

#[inline(never)]
fn replant() {
    wire::ask(wire::REPLANT, 0);
}

/// Drops the code of the executable and of every shared library.
///
/// A fault usually maps fifteen neighbours too, which hides most pages that only transactions run.
/// From now on, the executable's pages come back one at a time.
///
/// Under the emulator, no other thread may be using RTM meanwhile.
pub fn drop_code() {
    // These pages keep the breakpoint through which the emulator is asked to restore the others.
    let holders = [replant as *const (), wire::ask as *const ()];
    let mut spared = holders.map(|code| code.addr()..code.addr() + 256);
    spared.sort_by_key(|range| range.start);
    let executable = env::current_exe().unwrap();
    for line in fs::read_to_string("/proc/self/maps").unwrap().lines() {
        if line.contains(" r-xp ") && line.contains('/') {
            let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
            let [start, end] = [start, end].map(|hex| usize::from_str_radix(hex, 16).unwrap());
            if line.ends_with(&*executable.to_string_lossy()) {
                // Different advice makes separate mappings, and a fault stays within its own.
                for page in (start..end).step_by(2 * PAGE) {
                    // SAFETY: this advice changes no contents.
                    unsafe {
                        libc::madvise(ptr::without_provenance_mut(page), PAGE, libc::MADV_RANDOM)
                    };
                }
            }
            let gaps = [
                0..spared[0].start,
                spared[0].end..spared[1].start,
                spared[1].end..usize::MAX,
            ];
            for gap in gaps {
                // SAFETY: code comes back from its file.
                unsafe { drop_range(start.max(gap.start)..end.min(gap.end)) };
            }
        }
    }
    replant();
}

// Far enough from other functions that their faults do not map it.
global_asm!(
    ".pushsection .text.hytm_remote, \"ax\"",
    ".balign 4096",
    ".skip 65536, 0x90",
    ".globl hytm_remote",
    "hytm_remote:",
    "ret",
    ".skip 65536, 0x90",
    ".popsection",
);

unsafe extern "C" {
    safe fn hytm_remote();
}

/// Runs an instruction that has a page of the executable to itself.
pub fn run_remote_code() {
    hytm_remote();
}

/// That page.
pub fn remote_page() -> *mut u8 {
    (hytm_remote as *const u8).cast_mut()
}

/// Drops the part of this thread's stack that [`write_deep_in_the_stack`] would use from here.
#[inline(never)]
pub fn drop_unused_stack() {
    let marker = 0u8;
    let here = ptr::from_ref(black_box(&marker)).addr();
    // SAFETY: no live frame is that far below this one.
    unsafe { drop_range(here - 2 * DEPTH..here - 2 * PAGE) };
}

/// Writes to the stack 48 KB below its caller.
#[inline(never)]
pub fn write_deep_in_the_stack() {
    let mut frame = MaybeUninit::<[u8; DEPTH]>::uninit();
    // SAFETY: the byte is the first of `frame`.
    unsafe { black_box(frame.as_mut_ptr()).cast::<u8>().write_volatile(1) };
}

/// Memory with a page to itself, for a `static` or a `thread_local!`.
pub struct Pages([AtomicU8; 2 * PAGE]);

impl Pages {
    /// All zeros.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self([const { AtomicU8::new(0) }; 2 * PAGE])
    }

    /// Drops the page that [`write`](Self::write) uses.
    pub fn drop_them(&self) {
        let bytes = self.0.as_ptr_range();
        // SAFETY: the bytes are atomic, and any value will do for them.
        unsafe { drop_range(bytes.start.addr()..bytes.end.addr()) };
    }

    /// Writes a byte.
    pub fn write(&self) {
        black_box(&self.0[PAGE]).store(1, Relaxed);
    }
}
