//! The variables that hold a leaf's values. All copies of the leaf share them.
//!
//! Each value has a variable of its own, so replacing it disturbs no other key. A removed key's
//! variable stays for the next key, so that most changes make, clone and drop no handle.
//!
//! The value's type alone decides which variant of the enums here is used.

use std::sync::Arc;
use std::{iter, mem};

use super::keys::SLOTS;
use crate::collections::unit::unit;
use crate::internal::{copy_if_copy, is_copy, with_committed};
use crate::{Reader, StmResult, TVar, Transaction};

/// One variable or several, of the kind that suits `V`.
#[derive(Clone, Copy)]
pub(super) enum Kind<Bare, Optional> {
    /// For a `Copy` type. The value can stay when its key goes, and a small one needs no box.
    Bare(Bare),
    /// `None` until a key uses it, and afterwards if the value owns something.
    Optional(Optional),
    /// For `()`, which needs no variable.
    Unit,
}

/// A value on its way to another leaf.
pub(super) type Value<V> = Kind<TVar<V>, TVar<Option<V>>>;
/// A value in its leaf.
pub(super) type Held<'a, V> = Kind<&'a TVar<V>, &'a TVar<Option<V>>>;
/// The variables of a leaf's first slots.
pub(super) type Values<V> = Kind<Arc<[TVar<V>]>, Arc<[TVar<Option<V>>]>>;

const ONE_KIND: &str = "the value's type chooses the kind";

impl<B, O> Kind<B, O> {
    fn into_bare(self) -> B {
        match self {
            Self::Bare(bare) => bare,
            _ => unreachable!("{ONE_KIND}"),
        }
    }

    fn into_optional(self) -> O {
        match self {
            Self::Optional(optional) => optional,
            _ => unreachable!("{ONE_KIND}"),
        }
    }
}

/// Makes the variable for a value.
pub(super) fn variable<V: Send + Sync + 'static>(value: V) -> Value<V> {
    match unit::<V>() {
        Some(_) => Kind::Unit,
        None if is_copy::<V>() => Kind::Bare(TVar::new(value)),
        None => Kind::Optional(TVar::new(Some(value))),
    }
}

/// Makes variables that no key uses yet. A bare one starts with a copy of `sample`.
pub(super) fn spares<V: Send + Sync + 'static>(sample: &V, count: usize) -> Vec<Value<V>> {
    let spare = || copy_if_copy(sample).map_or_else(|| Kind::Optional(TVar::new(None)), variable);
    iter::repeat_with(spare).take(count).collect()
}

impl<'a, V: Send + Sync + 'static> Held<'a, V> {
    #[inline]
    pub(super) fn read_ref(self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a V> {
        Ok(match self {
            Self::Bare(var) => var.read_ref(tx)?,
            Self::Optional(var) => var.read_ref(tx)?.as_ref().expect("a key has a value"),
            Self::Unit => unit().expect(ONE_KIND),
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn read(self, tx: &mut (impl Reader + 'a)) -> StmResult<V>
    where
        V: Clone,
    {
        match self {
            Self::Bare(var) => var.read(tx),
            _ => self.read_ref(tx).cloned(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn write(self, tx: &mut Transaction, value: V) -> StmResult<()> {
        match self {
            Self::Bare(var) => var.write(tx, value),
            Self::Optional(var) => var.write(tx, Some(value)),
            Self::Unit => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn update<'tx: 'a, R>(
        self,
        tx: &mut Transaction<'tx>,
        change: impl FnOnce(&mut V) -> R,
    ) -> StmResult<R>
    where
        V: Clone,
    {
        let changed = |mut value| {
            let result = change(&mut value);
            (value, result)
        };
        if let Self::Bare(var) = self {
            return var.update(tx, changed);
        }
        let (value, result) = changed(self.read(tx)?);
        self.write(tx, value).map(|()| result)
    }

    /// Lets go of whatever the value owns.
    #[inline]
    pub(super) fn vacate(self, tx: &mut Transaction) -> StmResult<()> {
        match self {
            Self::Optional(var) if mem::needs_drop::<V>() => var.write(tx, None),
            _ => Ok(()),
        }
    }

    pub(super) fn with_committed<R>(self, look: impl FnOnce(Option<&V>) -> R) -> R {
        match self {
            Self::Bare(var) => with_committed(var, |value| look(Some(value))),
            Self::Optional(var) => with_committed(var, |value| look(value.as_ref())),
            Self::Unit => look(unit()),
        }
    }

    pub(super) fn to_value(self) -> Value<V> {
        match self {
            Self::Bare(var) => Kind::Bare(var.clone()),
            Self::Optional(var) => Kind::Optional(var.clone()),
            Self::Unit => Kind::Unit,
        }
    }
}

impl<V: Send + Sync + 'static> Values<V> {
    pub(super) fn gather(values: impl Iterator<Item = Value<V>>) -> Self {
        match unit::<V>() {
            Some(_) => Self::Unit,
            None if is_copy::<V>() => Self::Bare(values.map(Kind::into_bare).collect()),
            None => Self::Optional(values.map(Kind::into_optional).collect()),
        }
    }

    /// `None` if the slot has no variable yet.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn get(&self, slot: usize) -> Option<Held<'_, V>> {
        // The guards let the compiler drop the other kinds from here on.
        match self {
            _ if unit::<V>().is_some() => Some(Kind::Unit),
            Self::Bare(vars) if is_copy::<V>() => vars.get(slot).map(Kind::Bare),
            Self::Optional(vars) if !is_copy::<V>() => vars.get(slot).map(Kind::Optional),
            _ => unreachable!("{ONE_KIND}"),
        }
    }

    /// A copy with `value` after the `len` that there are, and spares to make such copies rare.
    #[cold]
    pub(super) fn grown(&self, len: usize, value: V) -> Self {
        let spares = spares(&value, (len + 1).next_multiple_of(SLOTS / 4) - (len + 1));
        let kept = (0..len).map(|slot| self.get(slot).expect("`len` is right").to_value());
        Self::gather(kept.chain([variable(value)]).chain(spares))
    }
}
