use std::sync::Arc;
use std::thread;
use std::time::Duration;

use hytm_primitives::sets::{LockFreeSet, Set};
use hytm_primitives::waiting::{
    BoundedBuffer, MAX_BUFFER_CAPACITY, MpmcBuffer, Put, RingBuffer, SlotBuffer, TRingBuffer,
    TSlotBuffer, Take,
};
use hytm_testkit::deadline;

use super::sets::Hook;
use super::support::{Census, Counted, assert_each_once_and_in_order, on_threads, panic_message};

trait Member: BoundedBuffer<Counted> {
    const CAPACITY: u32;
    /// How many producers to run, and as many consumers.
    const PAIRS: u32;
    fn make() -> Self;
}

macro_rules! members {
    ($($buffer:ident: $capacity:literal slots, $pairs:literal pairs, $make:expr;)+) => {
        $(impl Member for $buffer<Counted> {
            const CAPACITY: u32 = $capacity;
            const PAIRS: u32 = $pairs;
            fn make() -> Self {
                $make
            }
        })+
    };
}

members! {
    SlotBuffer: 1 slots, 2 pairs, Self::default();
    TSlotBuffer: 1 slots, 2 pairs, Self::default();
    RingBuffer: 3 slots, 1 pairs, Self::new(3);
    MpmcBuffer: 3 slots, 3 pairs, Self::new(3);
    TRingBuffer: 3 slots, 3 pairs, Self::new(3);
}

fn delivers_each_value_once_and_in_order<B: Member>() {
    const EACH: u32 = 500;
    let (buffer, census) = (B::make(), Census::default());
    let taken = on_threads(2 * B::PAIRS, |thread| {
        if thread < B::PAIRS {
            let mut producer = buffer.producer().unwrap();
            (thread * EACH..(thread + 1) * EACH)
                .for_each(|number| producer.put(census.make(number)));
            return Vec::new();
        }
        let mut consumer = buffer.consumer().unwrap();
        (0..EACH).map(|_| consumer.take().number).collect()
    });
    assert_each_once_and_in_order(&taken, B::PAIRS, EACH);
    drop(buffer);
    census.assert_all_dropped_once();
}

/// Takes a new handle for every step, each of which must go on where the last one stopped.
fn holds_exactly_its_capacity<B: Member>() {
    let (buffer, census) = (B::make(), Census::default());
    let try_put = |number| {
        buffer
            .producer()
            .unwrap()
            .try_put(census.make(number))
            .map_err(|back| back.number)
    };
    let try_take = || {
        buffer
            .consumer()
            .unwrap()
            .try_take()
            .map(|value| value.number)
    };
    assert_eq!(buffer.capacity(), B::CAPACITY as usize);
    assert_eq!(try_take(), None);
    (0..B::CAPACITY).for_each(|number| assert_eq!(try_put(number), Ok(())));
    for number in B::CAPACITY..10 {
        assert_eq!(try_put(number), Err(number));
        assert_eq!(try_take(), Some(number - B::CAPACITY));
        assert_eq!(try_put(number), Ok(()));
    }
    drop(buffer);
    census.assert_all_dropped_once();
}

check_members!(
    [delivers_each_value_once_and_in_order, holds_exactly_its_capacity]
    for slot: SlotBuffer<_>, ring: RingBuffer<_>, mpmc: MpmcBuffer<_>,
        transactional_slot: TSlotBuffer<_>, transactional_ring: TRingBuffer<_>
);

#[test]
fn ring_refuses_a_second_handle_at_either_end() {
    let buffer = RingBuffer::<Counted>::make();
    let _ends = (buffer.producer().unwrap(), buffer.consumer().unwrap());
    assert!(
        buffer
            .producer()
            .unwrap_err()
            .to_string()
            .starts_with("only one producer")
    );
    assert!(
        buffer
            .consumer()
            .unwrap_err()
            .to_string()
            .starts_with("only one consumer")
    );
}

#[test]
fn a_capacity_out_of_range_is_refused() {
    for capacity in [0, MAX_BUFFER_CAPACITY + 1, usize::MAX] {
        let expected = format!("a bounded buffer has from 1 to 16777216 slots, not {capacity}");
        assert_eq!(
            panic_message(|| RingBuffer::<Counted>::new(capacity)),
            expected
        );
        assert_eq!(
            panic_message(|| MpmcBuffer::<Counted>::new(capacity)),
            expected
        );
        assert_eq!(
            panic_message(|| TRingBuffer::<Counted>::new(capacity)),
            expected
        );
    }
}

/// Waking the consumer now and then collects the set's removed keys.
#[test]
fn a_destructor_that_runs_during_a_put_may_use_the_buffer() {
    let (buffer, set) = (Arc::new(MpmcBuffer::new(1_024)), LockFreeSet::default());
    let same = Arc::clone(&buffer);
    let put: Arc<dyn Fn() + Send + Sync> = Arc::new(move || _ = (&*same).try_put(true));
    deadline(120, || {
        thread::scope(|scope| {
            scope.spawn(|| while (&*buffer).take() {});
            for _ in 0..2_000 {
                set.insert(Hook(Some(Arc::clone(&put))));
                set.remove(&Hook::default());
                thread::sleep(Duration::from_micros(20));
                (&*buffer).put(true);
            }
            (&*buffer).put(false);
        });
    });
}
