//! Classic primitives beside their transactional twins.
//!
//! Every primitive comes in two forms behind one trait per family, so that one program, test or
//! benchmark runs on either.
//!
//! - A [lock](locks) is written once over the shared-word operations of a [`Form`], and takes
//!   [`Classic`] or [`Transactional`] as a type parameter.
//! - Everything else has a twin whose name starts with `T`: plain sequential code over
//!   [`hytm::TVar`]s, which can join a larger transaction.
//!
//! The transactions that a primitive starts itself run no destructor of a replaced value, so such a
//! destructor may use a primitive that the program holds around no transaction of its own.
//!
//! ```
//! use hytm_primitives::locks::{Lock, Mcs, RawLock};
//! use hytm_primitives::{Classic, Transactional};
//!
//! fn count<R: RawLock + Sync>(threads: usize) -> usize {
//!     let total = Lock::<R, usize>::new(threads, 0).unwrap();
//!     std::thread::scope(|scope| {
//!         for _ in 0..threads {
//!             scope.spawn(|| *total.participant().unwrap().lock() += 1);
//!         }
//!     });
//!     total.into_inner()
//! }
//!
//! assert_eq!(count::<Mcs<Classic>>(4), 4);
//! assert_eq!(count::<Mcs<Transactional>>(4), 4);
//! ```

pub mod elementary;
pub mod guarded;
pub mod locks;
pub mod nonblocking;
pub mod sets;
pub mod waiting;

mod draft;
mod form;
mod postponed;
mod sync;

pub use draft::Draft;
pub use form::{Classic, Form, Transactional};
pub use lock_api;

/// What this crate's tests need to write forms of their own. It may change in any release.
#[doc(hidden)]
pub mod __form {
    pub use crate::form::{Delay, Word};
}

mod sealed {
    /// Keeps other crates from implementing a trait whose methods use types that they cannot open.
    pub trait Sealed {}
}
