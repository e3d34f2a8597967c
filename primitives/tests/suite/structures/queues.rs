use hytm_primitives::nonblocking::{Dequeue, MpmcQueue, MpscQueue, Queue, TLinkedQueue};

use super::history::{Item, Subject};
use super::linearizability::{assert_linearizable, check};
use super::support::{
    Census, Counted, LONG, assert_each_once_and_in_order, on_small_stack, on_threads,
};

fn is_linearizable<Q: Queue<Item> + 'static>() {
    check(|scripts| assert_linearizable(&Subject::queue::<Q>(), scripts));
}

fn delivers_each_value_once_and_in_order<Q: Queue<Counted>>() {
    const EACH: u32 = 3_000;
    let (queue, census) = (Q::default(), Census::default());
    let mut taken = on_threads(3, |thread| {
        // With a single consumer, the threads that are refused only produce.
        let mut consumer = queue.consumer().ok();
        let push_then_pop = |number| {
            queue.push(census.make(number));
            Some(
                consumer
                    .as_mut()?
                    .pop()
                    .expect("every pop follows a push")
                    .number,
            )
        };
        (thread * EACH..(thread + 1) * EACH)
            .filter_map(push_then_pop)
            .collect::<Vec<_>>()
    });
    taken.push(std::iter::from_fn(|| Some(queue.consumer().unwrap().pop()?.number)).collect());
    assert_each_once_and_in_order(&taken, 3, EACH);
    drop(queue);
    census.assert_all_dropped_once();
}

fn drops_a_long_queue<Q: Queue<Counted>>() {
    on_small_stack(|| {
        let (queue, census) = (Q::default(), Census::default());
        (0..LONG).for_each(|number| queue.push(census.make(number)));
        assert_eq!(queue.consumer().unwrap().pop().unwrap().number, 0);
        drop(queue);
        census.assert_all_dropped_once();
    });
}

check_members!(
    [is_linearizable, delivers_each_value_once_and_in_order, drops_a_long_queue]
    for mpsc: MpscQueue<_>, mpmc: MpmcQueue<_>, transactional: TLinkedQueue<_>
);

#[test]
fn mpsc_refuses_a_second_consumer_until_the_first_is_dropped() {
    let queue = MpscQueue::default();
    queue.push(1);
    let first = queue.consumer().unwrap();
    let refusal = queue.consumer().unwrap_err().to_string();
    assert_eq!(
        refusal,
        "only one consumer is allowed at a time, and its handle is still alive"
    );
    drop(first);
    assert_eq!(queue.consumer().unwrap().pop(), Some(1));
}
