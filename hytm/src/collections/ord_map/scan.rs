//! Walking the keys within a range.

use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use super::node::{Links, Node};
use crate::{Reader, StmResult, TVar};

/// How much of a range is wanted. Nodes beyond that are not read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    All,
    First,
    Last,
}

/// The keys in `range` with their variables, in rising order.
#[track_caller]
pub(super) fn scan<'a, K, V, Q>(
    tx: &mut (impl Reader + 'a),
    root: &'a TVar<Node<K, V>>,
    range: impl RangeBounds<Q>,
    wanted: Wanted,
) -> StmResult<Vec<(&'a K, &'a TVar<V>)>>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    let (start, end) = (range.start_bound(), range.end_bound());
    if let (Included(start) | Excluded(start), Included(end) | Excluded(end)) = (start, end) {
        assert!(start <= end, "the range starts after its end");
    }
    let mut scan = Scan {
        start,
        end,
        wanted,
        found: Vec::new(),
    };
    scan.visit(tx, root)?;
    Ok(scan.found)
}

struct Scan<'a, 'q, K, V, Q: ?Sized> {
    start: Bound<&'q Q>,
    end: Bound<&'q Q>,
    wanted: Wanted,
    found: Vec<(&'a K, &'a TVar<V>)>,
}

impl<'a, K, V, Q> Scan<'a, '_, K, V, Q>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    fn visit(&mut self, tx: &mut (impl Reader + 'a), node: &'a TVar<Node<K, V>>) -> StmResult<()> {
        let Node { keys, links } = node.read_ref(tx)?;
        let start = match (self.start, links) {
            (Unbounded, _) => 0,
            (Included(start), Links::Values(_)) => keys.partition_point(|k| k.borrow() < start),
            (Included(start) | Excluded(start), _) => keys.partition_point(|k| k.borrow() <= start),
        };
        let end = match self.end {
            Unbounded => keys.len(),
            Included(end) => keys.partition_point(|key| key.borrow() <= end),
            Excluded(end) => keys.partition_point(|key| key.borrow() < end),
        };
        match links {
            Links::Values(values) => {
                let mut entries = (start..end).map(|at| (&keys[at], &values[at]));
                match self.wanted {
                    Wanted::All => self.found.extend(entries),
                    Wanted::First => self.found.extend(entries.next()),
                    Wanted::Last => self.found.extend(entries.next_back()),
                }
            }
            Links::Children(children) => {
                for at in start..=end {
                    let backward = self.wanted == Wanted::Last;
                    self.visit(tx, &children[if backward { start + end - at } else { at }])?;
                    if self.wanted != Wanted::All && !self.found.is_empty() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}
