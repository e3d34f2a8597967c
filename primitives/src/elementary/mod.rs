//! The elementary atomic operations, on 64-bit words.
//!
//! | trait | operations | classic | transactional |
//! | --- | --- | --- | --- |
//! | [`Register`] | test-and-set, swap, fetch-and-add, add-and-fetch, fetch-and-max, read-modify-write, compare-and-swap | [`AtomicRegister`] | [`TRegister`] |
//! | [`Linked`] | load-linked, store-conditional | [`TaggedRegister`] | [`TLinkedRegister`] |
//! | [`Sticky`] | sticky write, consensus | [`StickyRegister`] | [`TStickyRegister`] |
//! | [`Bank`] | two-word and k-word compare-and-swap, move, swap | [`DescriptorBank`] | [`TBank`] |
//!
//! All are linearizable and sequentially consistent.
//!
//! On a transactional type, each trait method that writes is a transaction of its own and so panics
//! inside another. The methods that end in `_in` join the caller's transaction:
//!
//! ```
//! use hytm_primitives::elementary::{Register, TRegister};
//!
//! let (in_use, peak) = (TRegister::new(0), TRegister::new(0));
//! // No thread can see `in_use` above `peak`, which two atomics cannot promise.
//! hytm::atomically(|tx| {
//!     let now = in_use.add_and_fetch_in(tx, 5)?;
//!     peak.fetch_and_max_in(tx, now)
//! });
//! assert_eq!(peak.load(), 5);
//! ```

mod atomic_register;
mod bank;
mod descriptor_bank;
mod linked;
mod register;
mod sticky;
mod t_bank;
mod t_register;

pub use atomic_register::AtomicRegister;
pub use bank::{Bank, Change};
pub use descriptor_bank::DescriptorBank;
pub use linked::{Link, Linked, TLinkedRegister, TaggedRegister};
pub use register::Register;
pub use sticky::{Sticky, StickyRegister, TStickyRegister};
pub use t_bank::TBank;
pub use t_register::TRegister;
