//! Bodies that get the transaction: `enter_in` and its relatives, on each twin that has them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;

use hytm::{TVar, abort, atomically, guard, optionally, read_only, retry, try_atomically};
use hytm_primitives::guarded::{GuardedSection, TSection};
use hytm_primitives::waiting::{CriticalRegion, Monitor, MonitorGuard, TMonitor, TRegion};
use hytm_testkit::deadline;

use super::support::{Census, on_threads, panic_message, wait_until};

#[derive(Default)]
struct CountsClones(Arc<AtomicU32>);

impl Clone for CountsClones {
    fn clone(&self) -> Self {
        self.0.fetch_add(1, SeqCst);
        Self(Arc::clone(&self.0))
    }
}

/// The twins share these methods' names but no trait.
macro_rules! check_bodies {
    ($($twin:ident: $new:expr),+ $(,)?) => {$(mod $twin {
        use super::*;

        #[test]
        fn a_body_that_reads_neither_clones_nor_writes() {
            let clones = Arc::new(AtomicU32::new(0));
            let twin = $new((7, CountsClones(Arc::clone(&clones))));
            let address = || read_only(|tx| Ok(std::ptr::from_ref(twin.read_in(tx)?).addr()));
            let before = address();
            assert_eq!(atomically(|tx| twin.enter_in(tx, |_, value| Ok(value.0))), 7);
            assert_eq!((clones.load(SeqCst), address()), (0, before));

            let seen = atomically(|tx| {
                twin.enter_in(tx, |_, value| {
                    value.0 += 1;
                    value.0 += 1;
                    Ok(value.0)
                })
            });
            assert_eq!((seen, clones.load(SeqCst)), (9, 1));
            assert_eq!(read_only(|tx| Ok(twin.read_in(tx)?.0)), 9);
        }

        #[test]
        fn a_body_that_reads_does_not_rerun_another() {
            let (twin, copy, mut runs) = ($new(vec![1]), TVar::new(0), 0);
            deadline(120, || atomically(|tx| {
                twin.enter_in(tx, |tx, value| {
                    runs += 1;
                    if runs == 1 {
                        on_threads(1, |_| atomically(|tx| twin.enter_in(tx, |_, it| Ok(it[0]))));
                    }
                    copy.write(tx, value[0])
                })
            }));
            assert_eq!((runs, copy.read_atomic()), (1, 1));
        }

        #[test]
        fn a_body_waits_for_its_value_and_for_a_variable_outside() {
            let (twin, open, looks) = ($new(0), TVar::new(false), AtomicU32::new(0));
            let take = || atomically(|tx| {
                twin.enter_in(tx, |tx, stock| {
                    looks.fetch_max(1 + **stock, SeqCst);
                    guard(**stock > 0 && open.read(tx)?)?;
                    Ok(std::mem::take(&mut **stock))
                })
            });
            deadline(120, || thread::scope(|scope| {
                let taker = scope.spawn(take);
                wait_until(|| looks.load(SeqCst) == 1);
                atomically(|tx| twin.enter_in(tx, |_, stock| { **stock = 3; Ok(()) }));
                wait_until(|| looks.load(SeqCst) == 4);
                assert!(!taker.is_finished());
                open.write_atomic(true);
                assert_eq!(taker.join().unwrap(), 3);
            }));
            assert_eq!(read_only(|tx| twin.read_in(tx).copied()), 0);
        }

        #[test]
        fn a_body_that_retries_aborts_or_panics_changes_nothing() {
            let twin = $new(1);
            let retried = atomically(|tx| optionally(tx, |tx| twin.enter_in(tx, |_, value| {
                **value = 2;
                retry::<()>()
            })));
            let attempt = |new| try_atomically(|tx| twin.try_enter_in(tx, |_, value| {
                let old = std::mem::replace(&mut **value, new);
                assert!(new != 0, "zero");
                if new > 9 { abort("too much") } else { Ok(old) }
            }));
            assert_eq!((retried, attempt(10)), (None, Err("too much")));
            assert_eq!(panic_message(|| attempt(0)), "zero");
            assert_eq!([attempt(5), attempt(6)], [Ok(1), Ok(5)]);
        }

        #[test]
        fn bodies_nest_in_either_order_but_not_in_themselves() {
            let twins = [$new(100), $new(100)];
            let transfer = |from: usize, to: usize| atomically(|tx| {
                twins[from].enter_in(tx, |tx, from| {
                    **from -= 1;
                    twins[to].enter_in(tx, |_, to| { **to += 1; Ok(()) })
                })
            });
            let both = || read_only(|tx| Ok([*twins[0].read_in(tx)?, *twins[1].read_in(tx)?]));
            deadline(120, || on_threads(2, |from| {
                for _ in 0..300 {
                    transfer(from as usize, 1 - from as usize);
                    assert_eq!(both().iter().sum::<i32>(), 200);
                }
            }));
            assert!(panic_message(|| transfer(0, 0)).contains("inside its own body"));
            let read_two_levels_down = || atomically(|tx| {
                twins[0].enter_in(tx, |tx, _| {
                    twins[1].enter_in(tx, |tx, _| twins[0].read_in(tx).copied())
                })
            });
            assert!(panic_message(read_two_levels_down).contains("inside its own body"));
            assert_eq!(both(), [100, 100]);
        }
    })+};
}

check_bodies!(
    region: TRegion::new,
    section: TSection::new,
    monitor: |value| TMonitor::new(value, 0),
);

#[test]
fn a_visit_hands_the_monitor_to_those_it_signals_in_order() {
    let monitor = &TMonitor::new(Vec::new(), 3);
    let signal = |conditions: &[usize]| {
        atomically(|tx| {
            monitor.enter_in(tx, |_, log| {
                conditions.iter().for_each(|&it| log.signal(it));
                log.push("visitor");
                Ok([0, 1, 2].map(|condition| log.waiting(condition)))
            })
        })
    };
    deadline(120, || {
        thread::scope(|scope| {
            for (name, condition, place) in [("a", 0, 1), ("b", 0, 2), ("c", 1, 1)] {
                scope.spawn(move || {
                    let mut log = monitor.enter();
                    log.wait(condition);
                    log.push(name);
                });
                wait_until(|| monitor.waiting(condition) == place);
            }
            let bad = panic_message(|| signal(&[0, 3]));
            assert_eq!(bad, "no condition 3 in a monitor that has 3");
            assert_eq!(signal(&[2, 1, 1, 0]), [1, 0, 0]);
            assert_eq!(signal(&[0]), [0, 0, 0]);
        });
        assert_eq!(*monitor.enter(), ["visitor", "c", "a", "visitor", "b"]);
    });
}

#[test]
fn a_transaction_does_not_look_into_an_occupied_monitor() {
    let monitor = TMonitor::new(0, 0);
    let look = || {
        atomically(|tx| {
            let read = optionally(tx, |tx| monitor.read_in(tx).copied())?;
            let entered = optionally(tx, |tx| monitor.enter_in(tx, |_, value| Ok(**value)))?;
            Ok([read, entered])
        })
    };
    let mut inside = monitor.enter();
    *inside = 1;
    assert_eq!(look(), [None; 2]);
    drop(inside);
    assert_eq!(look(), [Some(1); 2]);
}

#[test]
fn a_waiter_keeps_no_old_value_alive() {
    let census = Census::default();
    let monitor = TMonitor::new(Some(census.make(1)), 1);
    deadline(120, || {
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut slot = monitor.enter();
                assert!(slot.is_some());
                slot.wait(0);
                assert!(slot.is_none());
            });
            wait_until(|| monitor.waiting(0) == 1);
            *monitor.enter() = None;
            census.assert_all_dropped_once();
            monitor.enter().signal_and_return(0);
        });
    });
}
