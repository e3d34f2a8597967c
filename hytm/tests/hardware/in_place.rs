//! The traps of a closure that writes in place, with no log.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hytm::{
    StmError, StmResult, TVar, TimedOut, Transaction, TryResult, abort, atomically,
    atomically_async, atomically_timeout, guard, optionally, retry, try_atomically,
};

use crate::support::{Census, elsewhere, panic_message};
use crate::ways::{Alarm, counted, in_section, is_ready, until_seen};

/// A value in the variable itself and a boxed one, which always hold the same number.
struct Pair(TVar<u64>, TVar<Vec<u64>>);

impl Pair {
    fn new() -> Self {
        Self(TVar::new(0), TVar::new(vec![0]))
    }

    fn write(&self, tx: &mut Transaction, number: u64) -> StmResult<()> {
        self.0.write(tx, number)?;
        self.1.write(tx, vec![number])
    }

    fn read(&self, tx: &mut Transaction) -> StmResult<[u64; 2]> {
        Ok([self.0.read(tx)?, self.1.read_ref(tx)?[0]])
    }

    fn committed(&self) -> [u64; 2] {
        [self.0.read_atomic(), self.1.read_atomic()[0]]
    }
}

/// `run` does something after a write that a section cannot, and leaves `number` in the pair.
#[track_caller]
fn leaves_its_section(number: u64, run: impl Fn(&Pair)) {
    until_seen(|| {
        let pair = Pair::new();
        let ((), seen) = counted(|| run(&pair));
        assert_eq!(pair.committed(), [number; 2]);
        seen.hardware_aborts.explicit > 0
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_closure_reads_its_own_writes() {
    until_seen(|| {
        let pair = Pair::new();
        let (seen, was_in_section) = atomically(|tx| {
            pair.write(tx, 1)?;
            let first = pair.read(tx)?;
            pair.write(tx, 2)?;
            Ok(([first, pair.read(tx)?], in_section()))
        });
        assert_eq!((seen, pair.committed()), ([[1; 2], [2; 2]], [2; 2]));
        was_in_section
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_borrow_keeps_its_value_through_later_writes() {
    until_seen(|| {
        let pair = Pair::new();
        let (seen, was_in_section) = atomically(|tx| {
            let old = (pair.0.read_ref(tx)?, pair.1.read_ref(tx)?);
            pair.write(tx, 1)?;
            let own = (pair.0.read_ref(tx)?, pair.1.read_ref(tx)?);
            pair.write(tx, 2)?;
            pair.write(tx, 3)?;
            Ok(([*old.0, old.1[0], *own.0, own.1[0]], in_section()))
        });
        assert_eq!(seen, [0, 0, 1, 1]);
        was_in_section
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_branch_that_retries_takes_back_its_writes() {
    leaves_its_section(1, |pair| {
        let seen = atomically(|tx| {
            pair.write(tx, 1)?;
            tx.or(|tx| pair.write(tx, 2).and(retry()), |tx| pair.read(tx))
        });
        assert_eq!(seen, [1; 2]);
    });
}

#[test]
#[ignore = "needs RTM"]
fn an_outer_branch_takes_back_what_an_inner_one_kept() {
    leaves_its_section(0, |pair| {
        let seen = atomically(|tx| {
            optionally(tx, |tx| {
                optionally(tx, |tx| pair.write(tx, 2)).and(retry::<()>())
            })?;
            pair.read(tx)
        });
        assert_eq!(seen, [0; 2]);
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_branch_with_nothing_to_take_back_stays_in_hardware() {
    until_seen(|| {
        let (pair, hooks) = (Pair::new(), Rc::new(Cell::new(0)));
        let was_in_section = atomically(|tx| {
            pair.write(tx, 1)?;
            let hooks = Rc::clone(&hooks);
            let blocked = |tx: &mut Transaction| {
                tx.after_commit(move || hooks.set(1));
                guard(pair.0.read(tx)? == 0)
            };
            tx.or(blocked, |tx| pair.write(tx, 2))?;
            Ok(in_section())
        });
        assert_eq!((pair.committed(), hooks.get()), ([2; 2], 0));
        was_in_section
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_caught_abort_takes_back_its_writes() {
    leaves_its_section(1, |pair| {
        let seen = atomically(|tx| {
            pair.write(tx, 1)?;
            let caught = tx.catch(|tx| -> TryResult<(), _> {
                pair.write(tx, 2)?;
                abort("no")
            })?;
            Ok((caught, pair.read(tx)?))
        });
        assert_eq!(seen, (Err("no"), [1; 2]));
    });
}

#[test]
#[ignore = "needs RTM"]
fn an_abort_writes_nothing() {
    leaves_its_section(0, |pair| {
        let outcome = try_atomically(|tx| -> TryResult<(), _> {
            pair.write(tx, 1)?;
            abort(pair.read(tx)?)
        });
        assert_eq!(outcome, Err([1; 2]));
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_retry_or_a_failure_writes_nothing() {
    for error in [StmError::Retry, StmError::Failure] {
        leaves_its_section(0, |pair| {
            let outcome = atomically_timeout(Duration::ZERO, |tx| {
                pair.read(tx)?;
                pair.write(tx, 1).and(Err::<(), _>(error))
            });
            assert_eq!(outcome, Err(TimedOut));
        });
    }
}

#[test]
#[ignore = "needs RTM"]
fn a_panic_writes_nothing() {
    until_seen(|| {
        let pair = Pair::new();
        let unwind = || resume_unwind(Box::new("quiet"));
        let (message, seen) =
            counted(|| panic_message(|| atomically(|tx| pair.write(tx, 1).map(|()| unwind()))));
        assert_eq!((message.as_str(), pair.committed()), ("quiet", [0; 2]));
        seen.hardware_aborts.total() > 0
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_nested_transaction_is_refused() {
    until_seen(|| {
        let pair = Pair::new();
        let nested = || atomically(|_| Ok(atomically(|tx| pair.write(tx, 1).map(|()| 1))));
        let (message, seen) = counted(|| panic_message(nested));
        assert!(message.contains("nested transaction"), "{message}");
        assert_eq!(pair.committed(), [0; 2]);
        seen.hardware_aborts.total() > 0
    });
}

#[test]
#[ignore = "needs RTM"]
fn read_atomic_and_debug_do_not_see_the_closures_writes() {
    leaves_its_section(1, |pair| {
        assert_eq!(
            atomically(|tx| pair.write(tx, 1).map(|()| pair.0.read_atomic())),
            0
        );
    });
    leaves_its_section(1, |pair| {
        assert_eq!(
            atomically(|tx| pair.write(tx, 1).map(|()| pair.1.read_atomic())),
            [0]
        );
    });
    leaves_its_section(1, |pair| {
        let show = || format!("{:?} {:?}", pair.0, pair.1);
        let before = show();
        assert_eq!(atomically(|tx| pair.write(tx, 1).map(|()| show())), before);
    });
}

#[test]
#[ignore = "needs RTM"]
fn write_atomic_is_no_part_of_the_closure() {
    leaves_its_section(0, |pair| {
        let apart = TVar::new(0);
        let outcome = try_atomically(|tx| -> TryResult<(), _> {
            pair.write(tx, 1)?;
            apart.write_atomic(7);
            abort(())
        });
        assert_eq!((outcome, apart.read_atomic()), (Err(()), 7));
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_software_attempt_sees_all_of_a_section_or_none() {
    until_seen(|| {
        let (pair, mut was_in_section, mut seen) = (Pair::new(), None, Vec::new());
        // Twice, so that the second section writes over its own thread's stamps.
        let write = |number| atomically(|tx| pair.write(tx, number).map(|()| in_section()));
        write(1);
        hytm_stm::atomically(|tx| {
            let first = pair.0.read(tx)?;
            was_in_section.get_or_insert_with(|| elsewhere(|| write(2) & write(3)));
            seen.push([first, pair.1.read_ref(tx)?[0]]);
            Ok(())
        });
        assert!(
            seen.iter().all(|[first, second]| first == second),
            "torn: {seen:?}"
        );
        was_in_section.unwrap()
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_replaced_box_outlives_its_software_readers() {
    until_seen(|| {
        let census = Census::default();
        let (var, other) = (TVar::new(census.make(1)), TVar::new(census.make(0)));
        let mut was_in_section = None;
        let first_seen = Cell::new(None);
        hytm_stm::atomically(|tx| {
            let borrowed = var.read_ref(tx)?;
            was_in_section.get_or_insert_with(|| {
                elsewhere(|| {
                    // The thread's first allocations may need pages.
                    atomically(|tx| other.write(tx, census.make(0)));
                    let replace =
                        |tx: &mut Transaction| var.write(tx, census.make(2)).map(|()| in_section());
                    let was_in_section = atomically(replace);
                    // Enough garbage to have freed the first, and to reuse its memory.
                    (0..300)
                        .for_each(|_| hytm_stm::atomically(|tx| other.write(tx, census.make(0))));
                    was_in_section
                })
            });
            first_seen.set(first_seen.get().or(Some(*borrowed.number)));
            Ok(())
        });
        assert_eq!((first_seen.get(), census.alive_after_flush()), (Some(1), 2));
        was_in_section.unwrap()
    });
}

#[test]
#[ignore = "needs RTM"]
fn each_value_is_dropped_once_and_outside_any_section() {
    struct Noted(Arc<[AtomicU32; 2]>);
    impl Drop for Noted {
        fn drop(&mut self) {
            self.0[usize::from(in_section())].fetch_add(1, Relaxed);
        }
    }
    until_seen(|| {
        let (drops, mut made) = (Arc::<[AtomicU32; 2]>::default(), 1);
        let var = TVar::new(Noted(Arc::clone(&drops)));
        let was_in_section = atomically(|tx| {
            for _ in 0..3 {
                made += 1;
                var.write(tx, Noted(Arc::clone(&drops)))?;
            }
            Ok(in_section())
        });
        hytm::flush();
        assert_eq!(
            drops.each_ref().map(|count| count.load(Relaxed)),
            [made - 1, 0]
        );
        was_in_section
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_variable_may_be_made_written_and_dropped_inside() {
    until_seen(|| {
        let census = Census::default();
        let (number, was_in_section) = atomically(|tx| {
            let var = TVar::new(census.make(1));
            var.write(tx, census.make(2))?;
            let borrowed = var.read_ref(tx)?;
            let number = *borrowed.number;
            drop(var);
            Ok((number, in_section()))
        });
        assert_eq!((number, census.alive_after_flush()), (2, 0));
        was_in_section
    });
}

#[test]
#[ignore = "needs RTM"]
fn sleepers_are_woken_and_hooks_run_after_the_section() {
    until_seen(|| {
        let (pair, alarm, hooked) = (Pair::new(), Arc::<Alarm>::default(), Rc::new(Cell::new(0)));
        let mut first = pin!(atomically_async(|tx| guard(pair.0.read(tx)? == 1)));
        let mut second = pin!(atomically_async(|tx| guard(pair.1.read_ref(tx)?[0] == 1)));
        assert!(!is_ready(first.as_mut(), &alarm) && !is_ready(second.as_mut(), &alarm));
        let was_in_section = atomically(|tx| {
            let hooked = Rc::clone(&hooked);
            tx.after_commit(move || hooked.set(hooked.get() + u32::from(!in_section())));
            pair.write(tx, 1).map(|()| in_section())
        });
        assert_eq!((alarm.0.get(), hooked.get()), (2, 1));
        assert!(is_ready(first, &alarm) && is_ready(second, &alarm));
        was_in_section
    });
}
