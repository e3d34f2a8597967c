//! The safe interface to a [`RawLock`]: participants and guards.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{error, fmt, mem};

use super::RawLock;
use crate::postponed;
use crate::waiting::{Signal, TSignal};

/// A value that a fixed number of [`Participant`]s share under the algorithm `R`.
///
/// The [module's documentation](super) has an example.
pub struct Lock<R, T> {
    raw: R,
    participants: usize,
    /// The places not in use. The mutex also orders one user of a place before the next.
    vacant: Mutex<Vec<Place>>,
    value: UnsafeCell<T>,
}

#[derive(Default)]
struct Place {
    number: usize,
    /// Set from `acquire` to the end of `release`. If it stays set, the algorithm's state still
    /// speaks of this number, which must never be used again.
    engaged: bool,
    /// Raised once a postponed release has run. The place can reach another thread before that.
    released: Option<Arc<TSignal>>,
}

impl Place {
    fn new(number: usize) -> Self {
        Self {
            number,
            ..Self::default()
        }
    }

    #[cold]
    fn note_postponed_release(&mut self) {
        let released = Arc::clone(self.released.insert(Arc::default()));
        postponed::push(move || released.raise());
    }

    #[cold]
    fn await_postponed_release(&mut self) {
        postponed::run_overdue();
        if let Some(released) = &self.released {
            released.wait();
        }
        self.released = None;
    }
}

// SAFETY: only the holder of `raw` reaches the value, so sharing the lock only sends the value.
unsafe impl<R: Sync, T: Send> Sync for Lock<R, T> {}

impl<R: RawLock, T> Lock<R, T> {
    /// Guards `value` for up to `participants` threads at a time.
    ///
    /// # Errors
    ///
    /// If `participants` is zero or above [`RawLock::MAX_PARTICIPANTS`], which is 2 for the
    /// two-thread algorithms and 65,536 for the others.
    pub fn new(participants: usize, value: T) -> Result<Self, ParticipantError> {
        if !(1..=R::MAX_PARTICIPANTS).contains(&participants) {
            return Err(ParticipantError::Unsupported {
                requested: participants,
                limit: R::MAX_PARTICIPANTS,
            });
        }
        Ok(Self {
            raw: R::new(participants),
            participants,
            vacant: Mutex::new((0..participants).rev().map(Place::new).collect()),
            value: UnsafeCell::new(value),
        })
    }

    /// Takes a place among the participants, until the handle is dropped.
    ///
    /// # Errors
    ///
    /// If every place is taken.
    pub fn participant(&self) -> Result<Participant<'_, R, T>, ParticipantError> {
        let place = self.vacant().pop().ok_or(ParticipantError::Full {
            participants: self.participants,
        })?;
        Ok(Participant { lock: self, place })
    }
}

impl<R, T> Lock<R, T> {
    /// The value, which needs no locking while the lock is borrowed exclusively.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    fn vacant(&self) -> MutexGuard<'_, Vec<Place>> {
        self.vacant.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<R, T> fmt::Debug for Lock<R, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lock")
            .field("participants", &self.participants)
            .finish_non_exhaustive()
    }
}

/// One thread's place at a [`Lock`]. It can be sent to another thread.
pub struct Participant<'a, R, T> {
    lock: &'a Lock<R, T>,
    place: Place,
}

impl<R: RawLock, T> Participant<'_, R, T> {
    /// Waits for the lock and holds it until the guard is dropped.
    ///
    /// # Panics
    ///
    /// If this participant's last guard was leaked, or an algorithm from another crate panicked in
    /// taking or releasing it. Also for a [`Transactional`](crate::Transactional) lock inside a
    /// transaction, after which the participant can still be used.
    #[inline]
    pub fn lock(&mut self) -> Guard<'_, R, T> {
        let place = &mut self.place;
        assert!(
            !place.engaged,
            "this participant never released the lock: its guard was leaked, or locking panicked"
        );
        if place.released.is_some() {
            place.await_postponed_release();
        }
        place.engaged = !R::UNWINDS_CLEANLY;
        // SAFETY: the number is in range and this handle's alone, and its last release has run.
        unsafe { self.lock.raw.acquire(place.number) };
        place.engaged = true;
        Guard {
            lock: self.lock,
            place,
            stays_on_its_thread: PhantomData,
        }
    }
}

impl<R, T> Drop for Participant<'_, R, T> {
    fn drop(&mut self) {
        if !self.place.engaged {
            self.lock.vacant().push(mem::take(&mut self.place));
        }
    }
}

impl<R, T> fmt::Debug for Participant<'_, R, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Participant")
            .field(&self.place.number)
            .finish()
    }
}

/// Access to the value in a [`Lock`]. Dropping it releases the lock.
///
/// Other threads can borrow a guard:
///
/// ```
/// # use hytm_primitives::locks::{Lock, Mcs};
/// let lock = Lock::<Mcs, u32>::new(1, 0).unwrap();
/// let mut participant = lock.participant().unwrap();
/// let guard = participant.lock();
/// std::thread::scope(|scope| scope.spawn(|| assert_eq!(*guard, 0)).join().unwrap());
/// ```
///
/// They cannot take it:
///
/// ```compile_fail,E0277
/// # use hytm_primitives::locks::{Lock, Mcs};
/// let lock = Lock::<Mcs, u32>::new(1, 0).unwrap();
/// let mut participant = lock.participant().unwrap();
/// let guard = participant.lock();
/// std::thread::scope(|scope| scope.spawn(move || assert_eq!(*guard, 0)).join().unwrap());
/// ```
#[must_use = "dropping the guard releases the lock at once"]
pub struct Guard<'a, R: RawLock, T> {
    lock: &'a Lock<R, T>,
    place: &'a mut Place,
    stays_on_its_thread: PhantomData<*const ()>,
}

// SAFETY: a shared guard gives out nothing but `&T`.
unsafe impl<R: RawLock, T: Sync> Sync for Guard<'_, R, T> {}

impl<R: RawLock, T> Deref for Guard<'_, R, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<R: RawLock, T> DerefMut for Guard<'_, R, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock, and is borrowed exclusively.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<R: RawLock, T> Drop for Guard<'_, R, T> {
    #[inline]
    fn drop(&mut self) {
        let earlier = postponed::count();
        // SAFETY: the guard holds the lock, and cannot have left the thread that took it.
        unsafe { self.lock.raw.release(self.place.number) };
        if postponed::count() != earlier {
            self.place.note_postponed_release();
        }
        self.place.engaged = false;
    }
}

impl<R: RawLock, T: fmt::Debug> fmt::Debug for Guard<'_, R, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// Why a [`Lock`] refused participants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParticipantError {
    /// The algorithm does not work for this number of participants.
    Unsupported {
        /// The number given to [`Lock::new`].
        requested: usize,
        /// The most that the algorithm takes.
        limit: usize,
    },
    /// Every place is taken.
    Full {
        /// The number of places.
        participants: usize,
    },
}

impl fmt::Display for ParticipantError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsupported { requested, limit } => {
                write!(
                    f,
                    "this lock takes 1 to {limit} participants, not {requested}"
                )
            }
            Self::Full { participants } => {
                write!(
                    f,
                    "no place for another participant: the lock was made for {participants}"
                )
            }
        }
    }
}

impl error::Error for ParticipantError {}
