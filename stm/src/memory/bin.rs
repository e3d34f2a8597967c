//! One thread's garbage, kept where any thread can take all of it with one swap.
//!
//! | `bin`     | meaning                                  |
//! | --------- | ---------------------------------------- |
//! | null      | empty, or taken: the owner makes another |
//! | `IN_USE`  | the owner has it for a moment            |
//! | a pointer | free for the taking                      |
//!
//! | `notice`      | meaning                                                    |
//! | ------------- | ---------------------------------------------------------- |
//! | `UNANNOUNCED` | the reclaimer does not look here                           |
//! | `ATTENDED`    | the owner has kept up with it since the reclaimer's visit  |
//! | `NEGLECTED`   | it has not, and the next visit takes the bin               |
//!
//! The owner swaps `bin` and then reads `notice`. The reclaimer clears `notice` and then takes
//! `bin`. All four are `SeqCst`, so new garbage is either taken or announced again.

use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::queue::{Queue, ROOMY};
use super::{Garbage, Kind, Memory, Spares, epoch};
use crate::sync::{AtomicPtr, AtomicU32, TryLock, rarely};

const IN_USE: *mut Bin = ptr::without_provenance_mut(1);

const UNANNOUNCED: u32 = 0;
const ATTENDED: u32 = 1;
const NEGLECTED: u32 = 2;

/// A shelved item is freed after this many visits.
const SHELF_LIFE: u32 = 25;

#[derive(Default)]
pub(super) struct Bin {
    queues: [Queue; Kind::ALL.len()],
}

impl Bin {
    #[inline(always)]
    pub(super) fn queue(&mut self, kind: Kind) -> &mut Queue {
        &mut self.queues[kind as usize]
    }

    /// Whether it holds more than users' values and a little plain garbage.
    #[inline]
    pub(super) fn needs_reclaimer(&self) -> bool {
        let [plain, library, _] = &self.queues;
        library.len() > 0 || plain.capacity() > ROOMY
    }

    pub(super) fn into_queues(self) -> impl Iterator<Item = Queue> {
        self.queues.into_iter().filter(|queue| queue.len() > 0)
    }
}

/// The owner was using its bin.
struct InUse;

pub(super) struct BinSlot {
    bin: AtomicPtr<Bin>,
    notice: AtomicU32,
    /// A large buffer that the thread may soon want again, and the visits since it was put here.
    shelf: TryLock<Option<(Garbage, u32)>>,
}

impl BinSlot {
    pub(super) fn new() -> Self {
        Self {
            bin: AtomicPtr::new(ptr::null_mut()),
            notice: AtomicU32::new(UNANNOUNCED),
            shelf: TryLock::new(None),
        }
    }

    /// # Safety
    ///
    /// The caller owns the record, and does not have the bin open.
    #[inline(always)]
    unsafe fn open(&self) -> OpenBin<'_> {
        #[cold]
        fn empty_bin() -> NonNull<Bin> {
            NonNull::from(Box::leak(Box::default()))
        }
        let bin = NonNull::new(self.bin.swap(IN_USE, SeqCst)).unwrap_or_else(empty_bin);
        debug_assert!(bin.as_ptr() != IN_USE);
        OpenBin { slot: self, bin }
    }

    fn take_bin(&self) -> Result<Option<Box<Bin>>, InUse> {
        let bin = self.bin.load(SeqCst);
        if bin.is_null() {
            return Ok(None);
        }
        if bin == IN_USE {
            return Err(InUse);
        }
        // Pairs with `OpenBin::drop`.
        let taken = (self.bin).compare_exchange(bin, ptr::null_mut(), SeqCst, SeqCst);
        // SAFETY: it came from a box, and the swap has made it ours.
        taken.map_or(Err(InUse), |bin| Ok(Some(unsafe { Box::from_raw(bin) })))
    }

    /// Gives `receive` the bin, and what has been on the shelf for `shelf_life` visits. Returns
    /// whether nothing is left.
    pub(super) fn empty(&self, shelf_life: u32, mut receive: impl FnMut(Queue)) -> bool {
        let bin = self.take_bin();
        let has_bin = bin.is_ok();
        (bin.into_iter().flatten()).for_each(|bin| bin.into_queues().for_each(&mut receive));
        let Some(mut shelf) = self.shelf.try_lock() else {
            return false;
        };
        if let Some((garbage, _)) = shelf.take_if(|(_, visits)| *visits >= shelf_life) {
            let mut queue = Queue::default();
            queue.push(garbage);
            receive(queue);
        }
        shelf.iter_mut().for_each(|(_, visits)| *visits += 1);
        has_bin && shelf.is_none()
    }

    /// Returns true if the caller has to tell the reclaimer.
    #[inline]
    pub(super) fn announce(&self) -> bool {
        let is_news = self.notice.load(SeqCst) == UNANNOUNCED;
        if is_news {
            rarely();
            self.notice.swap(ATTENDED, SeqCst);
        }
        is_news
    }

    pub(super) fn note_attended(&self) {
        if self.notice.load(Relaxed) == NEGLECTED {
            let _ = (self.notice).compare_exchange(NEGLECTED, ATTENDED, SeqCst, SeqCst);
        }
    }

    /// The reclaimer's visit: gives a neglected bin to `receive`, and says whether to come again.
    pub(super) fn visit(&self, receive: impl FnMut(Queue)) -> bool {
        match self.notice.load(SeqCst) {
            UNANNOUNCED => return false,
            NEGLECTED => {
                self.notice.swap(UNANNOUNCED, SeqCst);
                if self.empty(SHELF_LIFE, receive) {
                    return false;
                }
            }
            _ => {}
        }
        self.notice.swap(NEGLECTED, SeqCst);
        true
    }

    /// In the child of a `fork`, a bin that was in use is lost.
    ///
    /// # Safety
    ///
    /// This is the child's only thread.
    pub(super) unsafe fn recover(&self) {
        // SAFETY: no user code, and so no `fork`, runs under the lock, so its holder is not us.
        unsafe { self.shelf.recover(None) };
        let _ = self
            .bin
            .compare_exchange(IN_USE, ptr::null_mut(), SeqCst, SeqCst);
    }
}

/// Only a model's records are ever dropped.
impl Drop for BinSlot {
    fn drop(&mut self) {
        if let Ok(Some(mut bin)) = self.take_bin() {
            let (plain, spares) = (std::mem::take(bin.queue(Kind::Plain)), Spares::default());
            (plain.into_items().into_iter()).for_each(|garbage| garbage.destroy(&spares));
        }
    }
}

pub(super) struct OpenBin<'a> {
    slot: &'a BinSlot,
    bin: NonNull<Bin>,
}

impl Deref for OpenBin<'_> {
    type Target = Bin;

    #[inline(always)]
    fn deref(&self) -> &Bin {
        // SAFETY: while the slot shows `IN_USE`, this is the only pointer to the bin.
        unsafe { self.bin.as_ref() }
    }
}

impl DerefMut for OpenBin<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Bin {
        // SAFETY: as in `deref`.
        unsafe { self.bin.as_mut() }
    }
}

impl Drop for OpenBin<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Pairs with `take_bin`, and with the next `open`.
        self.slot.bin.store(self.bin.as_ptr(), Release);
    }
}

impl Memory {
    /// Nothing but plain garbage may be destroyed while it is open.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn open_bin(&self) -> OpenBin<'_> {
        // SAFETY: the record is ours, and plain garbage does not come back here.
        unsafe { self.record().bin.open() }
    }

    /// Puts plain garbage aside until `unshelve`, or until the thread has gone quiet.
    pub(crate) fn shelve(&self, garbage: Garbage) {
        let unwanted = match self.record().bin.shelf.try_lock() {
            Some(mut shelf) => shelf.replace((garbage, 0)).map(|(earlier, _)| earlier),
            None => Some(garbage),
        };
        unwanted.into_iter().for_each(|it| self.retire_large(it));
        self.announce();
    }

    /// Retires plain garbage that is too large to stay with an idle thread.
    pub(crate) fn retire_large(&self, garbage: Garbage) {
        self.open_bin().queue(Kind::Library).push(garbage);
        self.announce();
    }

    /// It may have been shelved by the record's previous thread.
    pub(crate) fn unshelve(&self) -> Option<Garbage> {
        Some(self.record().bin.shelf.try_lock()?.take()?.0)
    }

    /// Retires an exiting thread's last garbage, and frees what it can of the bin's plain garbage.
    /// Announcing the rest would have the reclaimer restart itself each time that it exits.
    pub(crate) fn leave(&self, garbage: Garbage) {
        let mut bin = self.open_bin();
        let queue = bin.queue(Kind::Plain);
        queue.push(garbage);
        // A model's globals are out of reach by now.
        if !cfg!(hytm_loom) {
            queue.seal(epoch::seal());
            queue.ripen(epoch::horizon());
            std::iter::from_fn(|| queue.pop_ripe()).for_each(|ripe| ripe.destroy(&self.spares));
            queue.compact();
        }
    }
}
