//! Load-linked and store-conditional, by counting stores.

use std::ptr;

use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction, read_only};

use crate::sealed::Sealed;
use crate::sync::{AtomicU128, Ordering::SeqCst};

/// A word with load-linked and store-conditional.
///
/// ```
/// use hytm_primitives::elementary::{Linked, TaggedRegister};
///
/// let word = TaggedRegister::new(1);
/// let link = word.load_linked();
/// word.store(2);
/// word.store(1);
/// // A compare-and-swap from 1 would succeed.
/// assert!(!word.store_conditional(link, 3));
/// ```
///
/// This trait is sealed.
pub trait Linked: Sealed + Send + Sync + Sized {
    /// A register that holds `value`.
    fn new(value: u64) -> Self;

    /// Reads the value. Any number of links can be open at once.
    fn load_linked(&self) -> Link<'_, Self>;

    /// Stores `value` if `link` came from this register and nothing has been stored since, not even
    /// an equal value. Returns whether it did. Unlike hardware, it never fails for another reason.
    #[must_use]
    fn store_conditional(&self, link: Link<'_, Self>, value: u64) -> bool;

    /// Sets the value, which breaks every link.
    fn store(&self, value: u64) {
        while !self.store_conditional(self.load_linked(), value) {}
    }
}

/// What [`Linked::load_linked`] saw.
#[derive(Debug)]
pub struct Link<'a, R> {
    register: &'a R,
    value: u64,
    stores: u64,
}

impl<R> Link<'_, R> {
    /// The value that was loaded.
    pub fn value(&self) -> u64 {
        self.value
    }
}

/// A [`Linked`] register that keeps a 64-bit count of stores beside the value.
///
/// - **Progress:** wait-free, except for `store`, which is lock-free. A processor without 128-bit
///   atomics uses a lock instead.
/// - **Needs:** 128-bit compare-and-swap.
#[derive(Debug)]
pub struct TaggedRegister(AtomicU128);

fn tagged(value: u64, stores: u64) -> u128 {
    (u128::from(stores) << 64) | u128::from(value)
}

impl Sealed for TaggedRegister {}

impl Linked for TaggedRegister {
    fn new(value: u64) -> Self {
        Self(AtomicU128::new(tagged(value, 0)))
    }

    #[inline]
    fn load_linked(&self) -> Link<'_, Self> {
        let both = self.0.load(SeqCst);
        Link {
            register: self,
            value: both as u64,
            stores: (both >> 64) as u64,
        }
    }

    #[inline]
    fn store_conditional(&self, link: Link<'_, Self>, value: u64) -> bool {
        let (old, new) = (
            tagged(link.value, link.stores),
            tagged(value, link.stores + 1),
        );
        ptr::eq(link.register, self) && self.0.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }
}

/// A [`Linked`] register on two transactional variables.
///
/// - **Progress:** that of a transaction.
#[derive(Debug)]
pub struct TLinkedRegister {
    value: TVar<u64>,
    stores: TVar<u64>,
}

impl TLinkedRegister {
    /// [`Linked::load_linked`] as part of `tx`.
    pub fn load_linked_in(&self, tx: &mut impl Reader) -> StmResult<Link<'_, Self>> {
        Ok(Link {
            register: self,
            value: self.value.read(tx)?,
            stores: self.stores.read(tx)?,
        })
    }

    /// [`Linked::store_conditional`] as part of `tx`. It borrows the link, as `tx` may rerun.
    pub fn store_conditional_in(
        &self,
        tx: &mut Transaction,
        link: &Link<'_, Self>,
        value: u64,
    ) -> StmResult<bool> {
        let unbroken = ptr::eq(link.register, self) && self.stores.read(tx)? == link.stores;
        if unbroken {
            self.store_in(tx, value)?;
        }
        Ok(unbroken)
    }

    /// [`Linked::store`] as part of `tx`.
    pub fn store_in(&self, tx: &mut Transaction, value: u64) -> StmResult<()> {
        self.value.write(tx, value)?;
        self.stores.modify(tx, |stores| stores + 1)
    }
}

impl Sealed for TLinkedRegister {}

impl Linked for TLinkedRegister {
    fn new(value: u64) -> Self {
        Self {
            value: TVar::new(value),
            stores: TVar::new(0),
        }
    }

    fn load_linked(&self) -> Link<'_, Self> {
        read_only(|tx| self.load_linked_in(tx))
    }

    fn store_conditional(&self, link: Link<'_, Self>, value: u64) -> bool {
        atomically(|tx| self.store_conditional_in(tx, &link, value))
    }

    fn store(&self, value: u64) {
        atomically(|tx| self.store_in(tx, value));
    }
}
