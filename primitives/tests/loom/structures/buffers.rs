use hytm_primitives::waiting::{
    BoundedBuffer, MpmcBuffer, Put, RingBuffer, SlotBuffer, TRingBuffer, TSlotBuffer, Take,
};

use super::history::Item;
use super::support::{explore, on_threads};

/// One value more than fits, so that each end can have to sleep and a slot is reused.
fn overfill<B: BoundedBuffer<Item> + 'static>(buffer: B) {
    on_threads(2, buffer, |buffer, thread| {
        let numbers = 0..=buffer.capacity() as u32;
        if thread == 0 {
            let mut producer = buffer.producer().unwrap();
            numbers.for_each(|number| producer.put(Item::new(number)));
        } else {
            let mut consumer = buffer.consumer().unwrap();
            numbers.for_each(|number| assert_eq!(consumer.take().get(), number));
        }
    });
}

fn both_put_and_take<B: BoundedBuffer<Item> + 'static>(buffer: B) {
    let (_, taken) = on_threads(2, buffer, |buffer, thread| {
        buffer.producer().unwrap().put(Item::new(thread as u32));
        buffer.consumer().unwrap().take().get()
    });
    assert!(taken == [0, 1] || taken == [1, 0], "{taken:?}");
}

macro_rules! models {
    ($($test:ident: $preemptions:literal, $make:expr, $($model:ident),+;)+) => {
        $(#[test]
        fn $test() {
            $(explore($preemptions, || $model($make));)+
        })+
    };
}

models! {
    slot: 1, SlotBuffer::default(), overfill, both_put_and_take;
    ring: 1, RingBuffer::new(2), overfill;
    mpmc: 1, MpmcBuffer::new(2), overfill, both_put_and_take;
    transactional_slot: 1, TSlotBuffer::default(), overfill, both_put_and_take;
    transactional_ring: 1, TRingBuffer::new(2), overfill, both_put_and_take;
}
