//! How a value of any type becomes one word: small `Copy` values go in it, and the rest are boxed.

use std::any::TypeId;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr;

use crate::memory::{self, DropFn, Garbage, Kind, Spares};

/// Whether `freeze` can make padding readable, which takes `asm!`.
const CAN_FREEZE: bool = cfg!(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(any(miri, feature = "portable"))
));

/// Whether `T` sits in the word itself. This folds to a constant.
///
/// It has to be `Copy`: then any number of copies may exist, and none can change behind a `&T`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn is_in_place<T: 'static>() -> bool {
    let fits = const { size_of::<T>() <= 8 && align_of::<T>() <= 8 && !mem::needs_drop::<T>() };
    fits && (is_primitive::<T>() || (CAN_FREEZE && is_copy::<T>()))
}

#[inline]
fn is_primitive<T: 'static>() -> bool {
    macro_rules! is_one_of {
        ($($primitive:ty),*) => {{
            let id = TypeId::of::<T>();
            $(id == TypeId::of::<$primitive>())||*
        }};
    }
    is_one_of! { u64, i64, i32, usize, u32, bool, isize, u8, i8, u16, i16, f32, f64, char, () }
}

/// Whether `T` is `Copy`.
///
/// Stable Rust cannot ask this directly. But `fuse` is documented to do nothing to an iterator
/// that claims to be fused, and this one claims that only if `T` is `Copy`. If std ever stopped
/// making use of the claim, the answer would be no, and values would be boxed.
#[inline]
pub fn is_copy<T: 'static>() -> bool {
    struct ResumesAfterNone<T>(bool, PhantomData<T>);
    impl<T> Iterator for ResumesAfterNone<T> {
        type Item = ();

        #[inline]
        fn next(&mut self) -> Option<()> {
            mem::replace(&mut self.0, true).then_some(())
        }
    }
    impl<T: Copy> FusedIterator for ResumesAfterNone<T> {}

    let mut probe = ResumesAfterNone::<T>(false, PhantomData).fuse();
    probe.next();
    probe.next().is_some()
}

/// A copy of `value`, if `T` is `Copy`.
#[inline]
pub fn copy_if_copy<T: 'static>(value: &T) -> Option<T> {
    // SAFETY: a `Copy` value may be duplicated.
    is_copy::<T>().then(|| unsafe { ptr::read(value) })
}

/// The bits of a word whose padding is uninitialized. Those bits may be anything.
#[inline(always)]
fn freeze(word: MaybeUninit<u64>) -> u64 {
    #[cfg(all(
        any(target_arch = "x86_64", target_arch = "aarch64"),
        not(any(miri, feature = "portable"))
    ))]
    {
        let frozen;
        // SAFETY: it has no instruction. A register holds definite bits, whatever went into it.
        unsafe {
            std::arch::asm!(
                "/* {} */",
                inout(reg) word => frozen,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        return frozen;
    }
    #[allow(unreachable_code)]
    {
        unreachable!("{word:?} would have been boxed")
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn into_word<T: 'static>(value: T, spares: Option<&Spares>) -> u64 {
    if !is_in_place::<T>() {
        return memory::allocate(value, spares).expose_provenance() as u64;
    }
    let mut word = MaybeUninit::new(0_u64);
    // SAFETY: the value is no larger and no more aligned than the word.
    unsafe { word.as_mut_ptr().cast::<T>().write(value) };
    if is_primitive::<T>() {
        // SAFETY: a primitive has no padding, and the rest of the word is zero.
        unsafe { word.assume_init() }
    } else {
        freeze(word)
    }
}

/// The box that a word of a boxed type points to.
#[inline(always)]
pub(crate) fn pointer<T>(word: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(word as usize)
}

/// # Safety
///
/// `word` came from `into_word::<T>`, and its box, if any, outlives the reference.
#[inline(always)]
pub(crate) unsafe fn borrow<T: 'static>(word: &u64) -> &T {
    let value: *const T = if is_in_place::<T>() {
        ptr::from_ref(word).cast()
    } else {
        pointer(*word)
    };
    // SAFETY: a value in place starts the word, and the caller vouches for a box. A reference
    // held in place went through `freeze`, which exposed it, and comes back as a cast would.
    unsafe { &*value }
}

/// How to free the boxes of one type.
#[derive(Clone, Copy)]
pub(crate) struct Boxing {
    destructor: DropFn,
    pub(crate) kind: Kind,
}

impl Boxing {
    #[inline(always)]
    pub(crate) fn of<T: 'static>() -> Option<Self> {
        (!is_in_place::<T>()).then_some(Self {
            destructor: memory::drop_value::<T>,
            kind: Kind::of::<T>(),
        })
    }

    /// # Safety
    ///
    /// `word` is a box of this type, which the caller owns and gives up.
    #[inline(always)]
    pub(crate) unsafe fn garbage(self, word: u64) -> Garbage {
        // SAFETY: the caller's promise.
        unsafe { Garbage::new(pointer(word), self.destructor) }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU8;

    use super::*;

    #[test]
    fn only_small_copy_types_are_in_place() {
        #[derive(Clone)]
        struct NotCopy;
        #[derive(Clone, Copy)]
        #[repr(align(16))]
        struct Aligned;
        assert!(is_in_place::<u64>() && is_in_place::<()>());
        assert_eq!(is_in_place::<Option<u32>>(), CAN_FREEZE);
        assert_eq!(is_in_place::<(u8, f32)>(), CAN_FREEZE);
        assert!(!is_in_place::<NotCopy>() && !is_in_place::<AtomicU8>());
        assert!(!is_in_place::<&'static mut u8>() && !is_in_place::<Box<u8>>());
        assert!(!is_in_place::<Aligned>() && !is_in_place::<[u8; 9]>());
    }
}
