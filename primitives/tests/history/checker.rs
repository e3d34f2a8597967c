use std::collections::HashSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Stack,
    Queue,
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Push(u32),
    Pop,
    Insert(u32),
    Remove(u32),
    Contains(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Pushed,
    Popped(Option<u32>),
    Flag(bool),
}

/// One finished operation. It precedes every call that began after it ended.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub op: Op,
    pub answer: Answer,
    pub began: usize,
    pub ended: usize,
}

/// The sequential specification.
fn apply(kind: Kind, items: &mut Vec<u32>, op: Op) -> Answer {
    match op {
        Op::Push(value) => {
            items.push(value);
            Answer::Pushed
        }
        Op::Pop if kind == Kind::Stack => Answer::Popped(items.pop()),
        Op::Pop => Answer::Popped((!items.is_empty()).then(|| items.remove(0))),
        Op::Insert(key) => Answer::Flag(
            items
                .binary_search(&key)
                .map_err(|at| items.insert(at, key))
                .is_err(),
        ),
        Op::Remove(key) => {
            Answer::Flag(items.binary_search(&key).map(|at| items.remove(at)).is_ok())
        }
        Op::Contains(key) => Answer::Flag(items.contains(&key)),
    }
}

/// Whether one order of all calls explains every answer, while keeping each thread's order and every
/// precedence between calls.
pub fn is_linearizable(kind: Kind, threads: &[Vec<Call>]) -> bool {
    let mut pending = vec![(vec![0; threads.len()], Vec::new())];
    let mut seen = HashSet::new();
    while let Some((placed, items)) = pending.pop() {
        let next_calls = || {
            (threads.iter().enumerate())
                .filter_map(|(thread, calls)| Some((thread, calls.get(placed[thread])?)))
        };
        let Some(first_end) = next_calls().map(|(_, call): (_, &Call)| call.ended).min() else {
            return true;
        };
        for (thread, call) in next_calls().filter(|(_, call)| call.began <= first_end) {
            let (mut placed, mut items) = (placed.clone(), items.clone());
            placed[thread] += 1;
            if apply(kind, &mut items, call.op) == call.answer
                && seen.insert((placed.clone(), items.clone()))
            {
                pending.push((placed, items));
            }
        }
    }
    false
}
