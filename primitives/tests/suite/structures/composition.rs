//! What only the transactional forms can do.

use hytm::{StmResult, Transaction, atomically, optionally, read_only, retry, unwrap_or_retry};
use hytm_primitives::guarded::{GuardedSection, TSection};
use hytm_primitives::nonblocking::{Counter, Queue, Stack, TCounter, TLinkedQueue, TStack};
use hytm_primitives::sets::{Set, TSortedSet};
use hytm_primitives::waiting::{
    CriticalRegion, Monitor, MonitorGuard, Semaphore, Signal, TMonitor, TRegion, TRingBuffer,
    TSemaphore, TSignal, TSlotBuffer,
};
use hytm_testkit::deadline;

use super::support::{on_threads, wait_until};

#[test]
fn every_twin_commits_or_rolls_back_with_the_transaction() {
    let (counter, stack, queue) = (
        TCounter::default(),
        TStack::default(),
        TLinkedQueue::default(),
    );
    let (set, signal, semaphore) = (
        TSortedSet::default(),
        TSignal::default(),
        TSemaphore::new(0),
    );
    let (region, monitor, section) = (
        TRegion::new(0_u32),
        TMonitor::new(0_u32, 0),
        TSection::new(0_u32),
    );
    let (slot, ring) = (TSlotBuffer::default(), TRingBuffer::new(2));
    let change_all = |tx: &mut Transaction| {
        counter.add_in(tx, 1)?;
        stack.push_in(tx, 1_u32)?;
        queue.push_in(tx, 1_u32)?;
        set.insert_in(tx, 1_u32)?;
        signal.raise_in(tx)?;
        semaphore.release_in(tx)?;
        region.when_in(tx, |_| true, |value| *value += 1)?;
        monitor.visit_in(tx, |value| {
            *value += 1;
            None
        })?;
        section.run_in(tx, |value| *value += 1)?;
        slot.put_in(tx, 1_u32)?;
        ring.put_in(tx, 1_u32)
    };
    let changed = || {
        [
            counter.get() == 1,
            stack.pop() == Some(1),
            queue.pop() == Some(1),
            set.contains(&1),
            signal.is_raised(),
            semaphore.available() == 1,
            region.with(|value| *value == 1),
            *monitor.enter() == 1,
            section.submit(|value| *value == 1).wait(),
            atomically(|tx| optionally(tx, |tx| slot.take_in(tx))) == Some(1),
            atomically(|tx| optionally(tx, |tx| ring.take_in(tx))) == Some(1),
        ]
    };
    deadline(120, || {
        atomically(|tx| optionally(tx, |tx| change_all(tx).and(retry::<()>())));
        assert_eq!(changed(), [false; 11]);
        atomically(change_all);
        assert_eq!(changed(), [true; 11]);
    });
}

#[test]
fn a_transaction_sees_its_own_pushes_and_pops() {
    let (stack, queue) = (TStack::default(), TLinkedQueue::default());
    queue.push(1_u32);
    let popped = deadline(120, || {
        atomically(|tx| {
            queue.push_in(tx, 2)?;
            while let Some(value) = queue.pop_in(tx)? {
                stack.push_in(tx, value)?;
            }
            unwrap_or_retry(stack.pop_in(tx)?)
        })
    });
    assert_eq!(
        (popped, stack.pop(), stack.pop(), queue.pop()),
        (2, Some(1), None, None)
    );
}

#[test]
fn a_key_that_moves_between_sets_is_always_in_exactly_one() {
    let (sets, moves) = (<[TSortedSet<u32>; 2]>::default(), TCounter::default());
    sets[0].insert(7);
    let move_key = |tx: &mut Transaction| -> StmResult<()> {
        let from = moves.add_in(tx, 1)? as usize % 2;
        assert!(sets[from].remove_in(tx, &7)? && sets[1 - from].insert_in(tx, 7)?);
        Ok(())
    };
    deadline(120, || {
        on_threads(3, |_| {
            for _ in 0..500 {
                atomically(move_key);
                let (moved, places) = read_only(|tx| {
                    Ok((
                        moves.get_in(tx)?,
                        [sets[0].contains_in(tx, &7)?, sets[1].contains_in(tx, &7)?],
                    ))
                });
                assert_eq!(places, [moved % 2 == 0, moved % 2 == 1]);
            }
        })
    });
}

#[test]
fn permits_taken_together_in_opposite_orders_do_not_deadlock() {
    let forks = [TSemaphore::new(1), TSemaphore::new(1)];
    deadline(120, || {
        on_threads(2, |first| {
            for _ in 0..500 {
                atomically(|tx| {
                    [first, 1 - first]
                        .iter()
                        .try_for_each(|&fork| forks[fork as usize].acquire_in(tx))
                });
                assert_eq!(
                    read_only(|tx| Ok(forks[0].available_in(tx)? + forks[1].available_in(tx)?)),
                    0
                );
                atomically(|tx| forks.iter().try_for_each(|fork| fork.release_in(tx)));
            }
        })
    });
}

#[test]
fn a_visit_waits_for_an_empty_monitor_and_can_signal() {
    let monitor = TMonitor::new(0_u32, 1);
    let visit = |tx: &mut Transaction| {
        monitor.visit_in(tx, |value| {
            *value = 5;
            Some(0)
        })
    };
    deadline(120, || {
        let inside = monitor.enter();
        assert_eq!(atomically(|tx| optionally(tx, visit)), None);
        drop(inside);
        on_threads(2, |thread| {
            if thread == 0 {
                wait_until(|| monitor.waiting(0) == 1);
                return atomically(visit);
            }
            let mut value = monitor.enter();
            value.wait(0);
            assert_eq!(*value, 5);
        });
    });
}
