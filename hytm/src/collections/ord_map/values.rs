//! The variables that hold a leaf's values. All copies of the leaf share them.
//!
//! Each value has a variable of its own, so replacing it disturbs no other key. A removed key's
//! variable stays for the next key, so that most changes make, clone and drop no handle.

use std::sync::Arc;
use std::{iter, mem};

use super::keys::SLOTS;
use crate::collections::cloner::{Cloner, unit};
use crate::internal::with_committed;
use crate::{Reader, StmResult, TVar, Transaction};

pub(super) enum Value<V> {
    /// Has no destructor, so it can stay when its key goes. A small one needs no box.
    Plain(TVar<V>),
    /// `None` while no key uses it.
    Optional(TVar<Option<V>>),
    /// `()`, which needs no variable.
    Unit,
}

const IN_USE: &str = "a key's value is there";

impl<V: Send + Sync + 'static> Value<V> {
    pub(super) fn new(value: V) -> Self {
        match unit::<V>() {
            Some(_) => Self::Unit,
            None if mem::needs_drop::<V>() => Self::optional(Some(value)),
            None => Self::Plain(TVar::new(value)),
        }
    }

    fn optional(value: Option<V>) -> Self {
        Self::Optional(TVar::new(value))
    }

    /// Makes variables that no key uses yet. A plain one needs a value to start with.
    pub(super) fn spares<C: Cloner<V>>(sample: &V, count: usize) -> Vec<Self> {
        let spare = || match C::get() {
            Some(clone) if !mem::needs_drop::<V>() => Self::new(clone(sample)),
            _ => Self::optional(None),
        };
        iter::repeat_with(spare).take(count).collect()
    }

    #[inline]
    pub(super) fn read_ref<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a V> {
        if let Some(unit) = unit() {
            return Ok(unit);
        }
        match self {
            Self::Plain(var) => var.read_ref(tx),
            Self::Optional(var) => Ok(var.read_ref(tx)?.as_ref().expect(IN_USE)),
            Self::Unit => unreachable!("only `()` has no variable"),
        }
    }

    #[inline(always)]
    pub(super) fn read(&self, tx: &mut impl Reader) -> StmResult<V>
    where
        V: Clone,
    {
        match self {
            Self::Plain(var) => var.read(tx),
            _ => self.read_ref(tx).cloned(),
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, tx: &mut Transaction, value: V) -> StmResult<()> {
        match self {
            Self::Plain(var) => var.write(tx, value),
            Self::Optional(var) => var.write(tx, Some(value)),
            Self::Unit => Ok(()),
        }
    }

    #[inline]
    pub(super) fn update<R>(
        &self,
        tx: &mut Transaction,
        change: impl FnOnce(&mut V) -> R,
    ) -> StmResult<R>
    where
        V: Clone,
    {
        let changed = |mut value| {
            let result = change(&mut value);
            (value, result)
        };
        match self {
            Self::Plain(var) => var.update(tx, changed),
            _ => {
                let (value, result) = changed(self.read(tx)?);
                self.write(tx, value).map(|()| result)
            }
        }
    }

    /// Lets go of whatever the value owns.
    #[inline]
    pub(super) fn vacate(&self, tx: &mut Transaction) -> StmResult<()> {
        match self {
            Self::Optional(var) if mem::needs_drop::<V>() => var.write(tx, None),
            _ => Ok(()),
        }
    }

    pub(super) fn with_committed<R>(&self, look: impl FnOnce(Option<&V>) -> R) -> R {
        match self {
            Self::Plain(var) => with_committed(var, |value| look(Some(value))),
            Self::Optional(var) => with_committed(var, |value| look(value.as_ref())),
            Self::Unit => look(unit()),
        }
    }
}

impl<V> Clone for Value<V> {
    fn clone(&self) -> Self {
        match self {
            Self::Plain(var) => Self::Plain(var.clone()),
            Self::Optional(var) => Self::Optional(var.clone()),
            Self::Unit => Self::Unit,
        }
    }
}

/// The variables of a leaf's first slots.
pub(super) struct Values<V>(Arc<[Value<V>]>);

impl<V: Send + Sync + 'static> Values<V> {
    pub(super) fn new(values: Vec<Value<V>>) -> Self {
        Self(match unit::<V>() {
            Some(_) => Arc::default(),
            None => values.into(),
        })
    }

    /// `None` if the slot has no variable yet.
    #[inline]
    pub(super) fn get(&self, slot: usize) -> Option<&Value<V>> {
        match unit::<V>() {
            Some(_) => Some(const { &Value::Unit }),
            None => self.0.get(slot),
        }
    }

    /// A copy with `value` in the next slot, and spares after it to make such copies rare.
    #[cold]
    pub(super) fn grown<C: Cloner<V>>(&self, value: V) -> Self {
        let len = self.0.len() + 1;
        let spares = Value::spares::<C>(&value, len.next_multiple_of(SLOTS / 4) - len);
        let values = self.0.iter().cloned().chain([Value::new(value)]);
        Self(values.chain(spares).collect())
    }
}

impl<V> Clone for Values<V> {
    #[inline]
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}
