//! Splitting and joining a leaf, and the branches above it.

use std::ops::RangeInclusive;

use super::branch::{Branch, Child, max_children, min_children};
use super::keys::{Keys, SLOTS};
use super::leaf::{Leaf, MIN_ENTRIES};
use super::row::Row;
use super::values::Value;
use crate::{StmResult, TVar, Transaction};

/// A change on its way from a leaf to the root.
///
/// Nothing is written before [`finish`](Self::finish) has cloned the last key, so that a panic
/// there cannot leave half a split behind.
pub(super) struct Path<'a, K, L> {
    steps: Vec<Step<'a, K, L>>,
    leaf_writes: Writes<'a, L>,
    branch_writes: Writes<'a, Branch<K, L>>,
}

type Writes<'a, Node> = Vec<(&'a TVar<Node>, Node)>;

struct Step<'a, K, L> {
    var: &'a TVar<Branch<K, L>>,
    branch: &'a Branch<K, L>,
    taken: usize,
    /// A new key for the separator to the left of the child taken.
    label: Option<K>,
}

/// What has become of a branch and of the child taken, once that has a legal width again.
struct Fitted<'a, K, L, Link> {
    parent: Branch<K, L>,
    child: &'a Child<K, L>,
    contents: Row<K, Link>,
    /// The child that a join has unlinked.
    absorbed: Option<&'a Child<K, L>>,
}

impl<'a, K, S, V> Path<'a, K, Leaf<S, V>>
where
    K: Clone + Ord + Send + Sync + 'static,
    S: Keys<Key = K>,
    V: Send + Sync + 'static,
{
    /// The way to the leaf for `key`, in a tree that has one.
    pub(super) fn find<'tx: 'a>(
        tx: &mut Transaction<'tx>,
        root: &'a TVar<Branch<K, Leaf<S, V>>>,
        key: &K,
    ) -> StmResult<Self> {
        let (mut next, mut steps) = (Some(root), Vec::new());
        while let Some(var) = next {
            let branch = var.read_ref(tx)?;
            let taken = branch.child_for(key);
            next = match &branch.links[taken] {
                Child::Branch(child) => Some(child),
                Child::Leaf(_) => None,
            };
            steps.push(Step {
                var,
                branch,
                taken,
                label: None,
            });
        }
        Ok(Self {
            steps,
            leaf_writes: Vec::new(),
            branch_writes: Vec::new(),
        })
    }

    /// Tells the branch that holds a clone of the leaf's least key that this is now `least`.
    pub(super) fn relabel(&mut self, least: K) {
        if let Some(step) = self.steps.iter_mut().rfind(|step| step.taken > 0) {
            step.label = Some(least);
        }
    }

    /// Gives a leaf new contents of a legal width.
    pub(super) fn store(&mut self, var: &'a TVar<Leaf<S, V>>, leaf: Leaf<S, V>) {
        self.leaf_writes.push((var, leaf));
    }

    /// Gives the leaf too many entries or too few. Each leaf that results may take some `spares`.
    pub(super) fn rebalance(
        &mut self,
        tx: &mut Transaction,
        entries: Row<K, Value<V>>,
        mut spares: impl FnMut(usize) -> Vec<Value<V>>,
    ) -> StmResult<()> {
        let mut pack = |mut row: Row<K, Value<V>>| {
            row.links.extend(spares(row.links.len()));
            Leaf::pack(row)
        };
        let step = self.steps.pop().expect("the root is a branch");
        let var = step.var;
        let fitted = step.fit(
            entries,
            MIN_ENTRIES..=SLOTS,
            |sibling| Ok(sibling.as_leaf().read_ref(tx)?.unpack()),
            |right| Child::leaf(pack(right)),
        )?;
        self.store(fitted.child.as_leaf(), pack(fitted.contents));
        if let Some(absorbed) = fitted.absorbed.map(Child::as_leaf) {
            // Its variables may now pass to other keys, which `for_each_committed` has to notice.
            self.store(absorbed, absorbed.read_ref(tx)?.emptied());
        }
        self.rebalance_branches(tx, var, fitted.parent)
    }

    fn rebalance_branches(
        &mut self,
        tx: &mut Transaction,
        mut var: &'a TVar<Branch<K, Leaf<S, V>>>,
        mut branch: Branch<K, Leaf<S, V>>,
    ) -> StmResult<()> {
        let widths = min_children::<K>()..=max_children::<K>();
        while !widths.contains(&branch.links.len()) {
            let Some(step) = self.steps.pop() else {
                branch = self.fit_root(branch);
                break;
            };
            var = step.var;
            let sibling = |sibling: &Child<_, _>| Ok(copy(sibling.as_branch().read_ref(tx)?));
            let fitted = step.fit(branch, widths.clone(), sibling, Child::branch)?;
            (self.branch_writes).push((fitted.child.as_branch(), fitted.contents));
            branch = fitted.parent;
        }
        self.branch_writes.push((var, branch));
        Ok(())
    }

    fn fit_root(&mut self, mut root: Branch<K, Leaf<S, V>>) -> Branch<K, Leaf<S, V>> {
        if root.links.len() > max_children::<K>() {
            let (separator, right) = root.split();
            return Row {
                keys: vec![separator],
                links: vec![Child::branch(root), Child::branch(right)],
            };
        }
        // If its only child is a branch, that was just joined, and takes its place.
        let only_child = (root.links.len() == 1).then(|| self.branch_writes.pop());
        only_child.flatten().map_or(root, |(_, child)| child)
    }

    pub(super) fn finish(mut self, tx: &mut Transaction) -> StmResult<()> {
        if let Some(step) = self.steps.into_iter().find(|step| step.label.is_some()) {
            self.branch_writes.push((step.var, step.into_branch()));
        }
        for (var, leaf) in self.leaf_writes {
            var.write(tx, leaf)?;
        }
        let mut writes = self.branch_writes.into_iter();
        writes.try_for_each(|(var, branch)| var.write(tx, branch))
    }
}

/// With room for the child that a split adds.
fn copy<K: Clone, L>(branch: &Branch<K, L>) -> Branch<K, L> {
    let mut copy = Row::with_capacity(branch.links.len() + 1);
    copy.keys.extend_from_slice(&branch.keys);
    copy.links.extend_from_slice(&branch.links);
    copy
}

impl<'a, K: Clone, L> Step<'a, K, L> {
    fn into_branch(self) -> Branch<K, L> {
        let mut branch = copy(self.branch);
        if let Some(label) = self.label {
            branch.keys[self.taken - 1] = label;
        }
        branch
    }

    /// Joins the child's new `contents` with a sibling's if they are too few, and splits them if
    /// they are, or have become, too many.
    fn fit<Link>(
        self,
        mut contents: Row<K, Link>,
        widths: RangeInclusive<usize>,
        unpack: impl FnOnce(&'a Child<K, L>) -> StmResult<Row<K, Link>>,
        adopt: impl FnOnce(Row<K, Link>) -> Child<K, L>,
    ) -> StmResult<Fitted<'a, K, L, Link>> {
        let (children, mut at, mut absorbed) = (&self.branch.links, self.taken, None);
        let mut parent = self.into_branch();
        if contents.links.len() < *widths.start() {
            let (left, right) = match at {
                0 => (contents, unpack(&children[1])?),
                _ => (unpack(&children[at - 1])?, contents),
            };
            at = at.saturating_sub(1);
            contents = left.join(parent.keys.remove(at), right);
            parent.links.remove(at + 1);
            absorbed = Some(&children[at + 1]);
        }
        if contents.links.len() > *widths.end() {
            let (separator, right) = contents.split();
            parent.keys.insert(at, separator);
            parent.links.insert(at + 1, adopt(right));
        }
        Ok(Fitted {
            parent,
            child: &children[at],
            contents,
            absorbed,
        })
    }
}
