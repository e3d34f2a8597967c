use super::Set;
use crate::nonblocking::opaque_debug;
use crate::sync::{Mutex, lock_unpoisoned};

/// A sequential sorted list behind one lock.
///
/// - **Progress:** blocking; one operation runs at a time.
/// - **Fairness:** that of `std::sync::Mutex`.
/// - **Needs:** one lock.
pub struct CoarseSet<K> {
    head: Mutex<Link<K>>,
}

type Link<K> = Option<Box<Node<K>>>;

struct Node<K> {
    key: K,
    next: Link<K>,
}

impl<K: Ord> CoarseSet<K> {
    /// Returns the link to the first node that is not below `key`, and whether that node has it.
    fn locate<'a>(mut link: &'a mut Link<K>, key: &K) -> (&'a mut Link<K>, bool) {
        while link.as_ref().is_some_and(|node| node.key < *key) {
            link = &mut link.as_mut().expect("just seen").next;
        }
        let found = link.as_ref().is_some_and(|node| node.key == *key);
        (link, found)
    }
}

impl<K> Default for CoarseSet<K> {
    fn default() -> Self {
        Self {
            head: Mutex::new(None),
        }
    }
}

impl<K: Ord + Send> Set<K> for CoarseSet<K> {
    fn insert(&self, key: K) -> bool {
        let mut head = lock_unpoisoned(&self.head);
        let (link, found) = Self::locate(&mut head, &key);
        if !found {
            let next = link.take();
            *link = Some(Box::new(Node { key, next }));
        }
        !found
    }

    fn remove(&self, key: &K) -> bool {
        let mut head = lock_unpoisoned(&self.head);
        let (link, found) = Self::locate(&mut head, key);
        let Some(mut node) = link.take_if(|_| found) else {
            return false;
        };
        *link = node.next.take();
        // The key's destructor runs outside the lock.
        drop(head);
        true
    }

    fn contains(&self, key: &K) -> bool {
        Self::locate(&mut lock_unpoisoned(&self.head), key).1
    }
}

impl<K> Drop for Node<K> {
    /// Loops, because recursion would overflow on a long list.
    fn drop(&mut self) {
        while let Some(mut node) = self.next.take() {
            self.next = node.next.take();
        }
    }
}

opaque_debug!(CoarseSet<K>);
