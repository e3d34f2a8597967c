//! Locks, each written once over [`Form`](crate::Form).
//!
//! The type parameter picks the form: `Ticket<Classic>`, which is the default, or
//! `Ticket<Transactional>`. No lock is poisoned by a panic; unwinding releases it.
//!
//! # Locks for any number of threads
//!
//! These implement the raw traits of [`lock_api`], which supplies the guards.
//!
//! ```
//! use hytm_primitives::Transactional;
//! use hytm_primitives::lock_api::{Mutex, RwLock};
//! use hytm_primitives::locks::{Alternating, Ticket};
//!
//! static HITS: Mutex<Ticket, u64> = Mutex::new(0);
//! *HITS.lock() += 1;
//!
//! let names = RwLock::<Alternating<Transactional>, _>::new(vec!["a"]);
//! names.write().push("b");
//! assert_eq!(names.read().len(), 2);
//! ```
//!
//! # Locks for a fixed number of threads
//!
//! These need to know who is calling, so a [`Lock`] hands each thread a [`Participant`]. `Lock`
//! takes every `lock_api::RawMutex` too: code that is generic over [`RawLock`] drives both kinds.
//!
//! ```
//! use hytm_primitives::locks::{Lock, Peterson};
//!
//! let total = Lock::<Peterson, u32>::new(2, 0)?;
//! let participants = [total.participant()?, total.participant()?];
//! assert!(total.participant().is_err());
//! std::thread::scope(|scope| {
//!     for mut participant in participants {
//!         scope.spawn(move || *participant.lock() += 1);
//!     }
//! });
//! assert_eq!(total.into_inner(), 2);
//! # Ok::<(), hytm_primitives::locks::ParticipantError>(())
//! ```
//!
//! # Guarantees
//!
//! Each assumes that every thread keeps running and that every holder releases.
//!
//! | term | meaning |
//! | --- | --- |
//! | deadlock-free | If threads want the lock, one of them gets it. |
//! | starvation-free | Every thread that wants the lock gets it. |
//! | overtaken | A thread that has begun to wait sees another, which asked after that, go first. |
//! | first come, first served | Starvation-free, and never overtaken. |

mod alternating;
mod alur_taubenfeld;
mod bakery;
mod compare_and_swap;
mod dekker;
mod elided;
mod exponential_backoff;
mod filter;
mod fixed_backoff;
mod kessels;
mod load_linked;
mod lock;
mod mcs;
mod modular_ticket;
mod peterson;
mod prefer_readers;
mod prefer_writers;
mod raw;
mod reentrant;
mod sleeping;
mod spin_on_read;
mod test_and_set;
mod ticket;
mod yielding;

pub use alternating::Alternating;
pub use alur_taubenfeld::AlurTaubenfeld;
pub use bakery::Bakery;
pub use compare_and_swap::CompareAndSwap;
pub use dekker::Dekker;
pub use elided::Elided;
pub use exponential_backoff::ExponentialBackoff;
pub use filter::Filter;
pub use fixed_backoff::FixedBackoff;
pub use kessels::Kessels;
pub use load_linked::LoadLinked;
pub use lock::{Guard, Lock, Participant, ParticipantError};
pub use mcs::Mcs;
pub use modular_ticket::ModularTicket;
pub use peterson::Peterson;
pub use prefer_readers::PreferReaders;
pub use prefer_writers::PreferWriters;
pub use raw::RawLock;
#[doc(hidden)]
pub use reentrant::Reentrant;
pub use reentrant::{CurrentThread, ReentrantMutex};
pub use sleeping::Sleeping;
pub use spin_on_read::SpinOnRead;
pub use test_and_set::TestAndSet;
pub use ticket::Ticket;
pub use yielding::Yielding;
