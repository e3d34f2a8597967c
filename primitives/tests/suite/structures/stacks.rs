use hytm_primitives::nonblocking::{EpochStack, Stack, TStack, TaggedStack};

use super::history::{Item, Subject};
use super::linearizability::{assert_linearizable, check};
use super::support::{Census, Counted, LONG, THREADS, on_small_stack, on_threads};

fn is_linearizable<S: Stack<Item> + 'static>() {
    check(|scripts| assert_linearizable(&Subject::stack::<S>(), scripts));
}

fn keeps_every_value_while_nodes_are_reused<S: Stack<Counted>>() {
    let (stack, census) = (S::default(), Census::default());
    (0..2 * THREADS).for_each(|number| stack.push(census.make(number)));
    on_threads(THREADS, |_| {
        for _ in 0..2_000 {
            let pair = [stack.pop().unwrap(), stack.pop().unwrap()];
            pair.into_iter().for_each(|value| stack.push(value));
        }
    });
    let mut left: Vec<_> = std::iter::from_fn(|| stack.pop())
        .map(|value| value.number)
        .collect();
    left.sort_unstable();
    assert_eq!(left, Vec::from_iter(0..2 * THREADS));
    drop(stack);
    census.assert_all_dropped_once();
}

fn drops_a_tall_stack<S: Stack<Counted>>() {
    on_small_stack(|| {
        let (stack, census) = (S::default(), Census::default());
        (0..LONG).for_each(|number| stack.push(census.make(number)));
        assert_eq!(stack.pop().unwrap().number, LONG - 1);
        drop(stack);
        census.assert_all_dropped_once();
    });
}

check_members!(
    [is_linearizable, keeps_every_value_while_nodes_are_reused, drops_a_tall_stack]
    for tagged: TaggedStack<_>, epoch: EpochStack<_>, transactional: TStack<_>
);
