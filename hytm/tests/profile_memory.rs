//! What the profiler keeps in a long run. It has a process to itself, to count the bytes.

#![cfg(all(feature = "profile", not(hytm_loom), not(miri)))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};

use hytm::collections::TMVar;
use hytm::{Policy, TVar, atomically, atomically_async, flush, set_policy};

static IN_USE: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it passes each call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        IN_USE.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// One conflict and one sleep, each over a new variable with a long new label.
fn round(id: u32) {
    let var = TVar::new(0).labelled(format_args!("{id:<1000}"));
    let mut is_first = true;
    atomically(|tx| {
        var.write(tx, 1)?;
        if std::mem::take(&mut is_first) {
            var.write_atomic(2);
        }
        Ok(())
    });
    let slot = TMVar::<u32>::empty().labelled(format_args!("{id:<1000}"));
    let task = pin!(atomically_async(|tx| slot.take(tx)));
    assert!(
        task.poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
    );
}

#[test]
fn one_ledger_stays_within_its_share_of_40_megabytes() {
    hytm_testkit::deadline(120, || {
        set_policy(Policy::software_only());
        round(0);
        let before = IN_USE.load(Relaxed);
        for thousand in 0..20 {
            (0..1000).for_each(|id| round(1000 * thousand + id));
            flush();
            let kept = IN_USE.load(Relaxed).saturating_sub(before);
            assert!(kept < 40_000_000 / 64, "{kept} bytes");
        }
    });
}
