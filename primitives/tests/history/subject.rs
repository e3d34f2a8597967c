use hytm_primitives::nonblocking::{Dequeue, Queue, Stack};
use hytm_primitives::sets::Set;

use super::{Answer, Item, Kind, Op};

/// Any stack, queue or set, behind one interface.
pub struct Subject {
    pub kind: Kind,
    /// Whether two threads may pop at once.
    pub many_consumers: bool,
    pub perform: Box<dyn Fn(Op) -> Answer + Send + Sync>,
}

impl Subject {
    pub fn stack<S: Stack<Item> + 'static>() -> Self {
        let stack = S::default();
        Self::new(Kind::Stack, true, move |op| match op {
            Op::Push(value) => {
                stack.push(Item::new(value));
                Answer::Pushed
            }
            Op::Pop => Answer::Popped(stack.pop().map(|item| item.get())),
            _ => panic!("a stack cannot {op:?}"),
        })
    }

    pub fn queue<Q: Queue<Item> + 'static>() -> Self {
        let queue = Q::default();
        let many_consumers = queue
            .consumer()
            .is_ok_and(|_first| queue.consumer().is_ok());
        Self::new(Kind::Queue, many_consumers, move |op| match op {
            Op::Push(value) => {
                queue.push(Item::new(value));
                Answer::Pushed
            }
            Op::Pop => Answer::Popped(queue.consumer().unwrap().pop().map(|item| item.get())),
            _ => panic!("a queue cannot {op:?}"),
        })
    }

    pub fn set<S: Set<Item> + 'static>() -> Self {
        let set = S::default();
        Self::new(Kind::Set, true, move |op| {
            Answer::Flag(match op {
                Op::Insert(key) => set.insert(Item::new(key)),
                Op::Remove(key) => set.remove(&Item::new(key)),
                Op::Contains(key) => set.contains(&Item::new(key)),
                _ => panic!("a set cannot {op:?}"),
            })
        })
    }

    fn new(
        kind: Kind,
        many_consumers: bool,
        perform: impl Fn(Op) -> Answer + Send + Sync + 'static,
    ) -> Self {
        Self {
            kind,
            many_consumers,
            perform: Box::new(perform),
        }
    }

    /// Operations that reveal the whole final state, after `ops` were performed.
    pub fn inspection<'a>(&self, ops: impl Iterator<Item = &'a Op>) -> Vec<Op> {
        let mut inspection = if self.kind == Kind::Set {
            vec![]
        } else {
            vec![Op::Pop]
        };
        for &op in ops {
            match op {
                Op::Push(_) => inspection.push(Op::Pop),
                Op::Insert(key) if !inspection.contains(&Op::Contains(key)) => {
                    inspection.push(Op::Contains(key))
                }
                _ => {}
            }
        }
        inspection
    }
}
