//! The entries whose hashes lead to one variable.

use std::borrow::Borrow;
use std::iter;
use std::sync::Arc;

use super::cloner::Cloner;
use super::group::{Entry, Group};

/// Where an entry is in its bucket.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// Zero for the first group, and from one on for the overflow.
    group: usize,
    slot: usize,
}

/// Most buckets are one group. An update copies that, and the overflow only if it changes.
#[repr(C)]
pub(super) struct Bucket<K, V, const N: usize> {
    /// None of these is empty.
    overflow: Option<Arc<[Group<K, V, N>]>>,
    first: Group<K, V, N>,
}

impl<K, V, const N: usize> Bucket<K, V, N> {
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_empty() && self.overflow.is_none()
    }

    fn groups(&self) -> impl Iterator<Item = &Group<K, V, N>> {
        iter::once(&self.first).chain(self.overflow.as_deref().unwrap_or_default())
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (Position, &(K, V))> {
        self.groups().enumerate().flat_map(|(group, held)| {
            let entry = move |slot| (Position { group, slot }, held.pair(slot));
            held.occupied().map(entry)
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find<Q>(&self, tag: u8, key: &Q) -> Option<(Position, &(K, V))>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if let Some((slot, pair)) = self.first.find(tag, key) {
            return Some((Position { group: 0, slot }, pair));
        }
        find_in_overflow(self.overflow.as_deref()?, tag, key)
    }

    /// [`Group::copy_with`] for the first group. With no position, it takes a vacant slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn copy_with<C: Cloner<V>>(
        &self,
        at: Option<Position>,
        entry: Option<(u8, &(K, V))>,
    ) -> Option<Self>
    where
        K: Clone,
    {
        let slot = match at {
            Some(Position { group: 0, slot }) => slot,
            Some(_) => return None,
            None => self.first.vacancy()?,
        };
        Some(Self {
            first: self.first.copy_with::<C>(slot, entry)?,
            overflow: self.overflow.clone(),
        })
    }

    #[inline]
    pub(super) fn push(&mut self, tag: u8, entry: Entry<K, V, N>) {
        match self.first.vacancy() {
            Some(slot) => self.first.set(slot, tag, entry),
            None => self.push_to_overflow(tag, entry),
        }
    }

    #[cold]
    fn push_to_overflow(&mut self, tag: u8, entry: Entry<K, V, N>) {
        let groups = self.overflow.as_deref().unwrap_or_default();
        let vacancy = iter::zip(1.., groups).find_map(|(group, held)| {
            let slot = held.vacancy()?;
            Some(Position { group, slot })
        });
        if let Some(at) = vacancy {
            return self.replace(at, tag, entry);
        }
        let mut added = Group::default();
        added.set(0, tag, entry);
        self.overflow = Some(groups.iter().cloned().chain([added]).collect());
    }

    #[inline]
    fn group_mut(&mut self, at: Position) -> &mut Group<K, V, N> {
        match &mut self.overflow {
            Some(groups) if at.group > 0 => &mut Arc::make_mut(groups)[at.group - 1],
            _ => &mut self.first,
        }
    }

    #[inline]
    pub(super) fn replace(&mut self, at: Position, tag: u8, entry: Entry<K, V, N>) {
        self.group_mut(at).set(at.slot, tag, entry);
    }

    /// The entries before `at` keep their positions.
    #[inline]
    pub(super) fn remove(&mut self, at: Position) {
        let groups = self.overflow.as_deref().unwrap_or_default();
        match at.group.checked_sub(1) {
            Some(emptied) if groups[emptied].occupied().eq([at.slot]) => {
                let others = groups[..emptied].iter().chain(&groups[emptied + 1..]);
                self.overflow = (groups.len() > 1).then(|| others.cloned().collect());
            }
            _ => self.group_mut(at).remove(at.slot),
        }
    }

    /// Adds the entries of `other`, whose keys are not here.
    pub(super) fn merge(&mut self, other: &Self) {
        for group in other.groups().cloned() {
            group.drain(|tag, entry| self.push(tag, entry));
        }
    }

    /// Sorts the entries into two buckets. `half_of` gives 0 or 1 for a key.
    pub(super) fn split(&self, half_of: impl Fn(&K) -> usize) -> [Self; 2] {
        let mut halves = [self.first.clone(), self.first.clone()].map(|first| Self {
            overflow: None,
            first,
        });
        for slot in self.first.occupied() {
            halves[1 - half_of(&self.first.pair(slot).0)]
                .first
                .remove(slot);
        }
        for group in self.groups().skip(1).cloned() {
            group.drain(|tag, entry| halves[half_of(entry.key())].push(tag, entry));
        }
        halves
    }
}

#[cold]
fn find_in_overflow<'a, K: Borrow<Q>, V, Q: Eq + ?Sized, const N: usize>(
    groups: &'a [Group<K, V, N>],
    tag: u8,
    key: &Q,
) -> Option<(Position, &'a (K, V))> {
    iter::zip(1.., groups).find_map(|(group, held)| {
        let (slot, pair) = held.find(tag, key)?;
        Some((Position { group, slot }, pair))
    })
}

impl<K, V, const N: usize> Clone for Bucket<K, V, N> {
    fn clone(&self) -> Self {
        Self {
            overflow: self.overflow.clone(),
            first: self.first.clone(),
        }
    }
}

impl<K, V, const N: usize> Default for Bucket<K, V, N> {
    fn default() -> Self {
        Self {
            overflow: None,
            first: Group::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::hash_map::cloner::ByClone;
    use crate::collections::hash_map::group::{SLOTS, copier};

    #[test]
    fn keys_stay_findable_as_an_overfull_bucket_empties() {
        // Neighbouring tags, some shared, provoke the false matches.
        let tag_of = |key: u8| key % 7;
        let mut bucket = Bucket::<u8, (), SLOTS>::default();
        for key in 0..40 {
            // Some groups are converted on the way, and some never.
            let copier = copier::<_, _, SLOTS, ByClone>().filter(|_| key % 11 == 3);
            bucket.push(tag_of(key), Entry::Owned((key, ()), copier));
        }
        for removed in 0..40 {
            bucket.remove(bucket.find(tag_of(removed), &removed).unwrap().0);
            for key in 0..40 {
                let found = bucket.find(tag_of(key), &key).map(|(_, pair)| pair.0);
                assert_eq!(found, (key > removed).then_some(key));
            }
        }
        assert!(bucket.is_empty());
    }
}
