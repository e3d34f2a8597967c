//! Each algorithm's claims, and each known mistake, under every schedule.

use hytm_primitives::locks::*;
use hytm_testkit::deadline;

use super::explorer::Role::{Reader, Writer};
use super::explorer::{Fault, Overtaking, Scenario, Stepped};
use super::wrong_locks::*;

type Verdict = Result<(), Fault>;

fn judge<R: RawLock>(scenario: Scenario) -> Verdict {
    deadline(120, || scenario.check::<R>())
}

fn deadlock_free<R: RawLock>() -> Verdict {
    judge::<R>(Scenario::rounds(2, 2))?;
    judge::<R>(Scenario::rounds(R::MAX_PARTICIPANTS.min(3), 1))
}

fn starvation_free<R: RawLock>() -> Verdict {
    judge::<R>(Scenario::endless(R::MAX_PARTICIPANTS.min(3)))
}

/// With deadlock freedom this gives starvation freedom, so the rounds need not be endless.
fn first_come_first_served<R: RawLock>() -> Verdict {
    judge::<R>(Scenario::rounds(2, 3).overtaken_at_most(0))?;
    judge::<R>(Scenario::rounds(R::MAX_PARTICIPANTS.min(3), 1).overtaken_at_most(0))
}

macro_rules! verdicts {
    ($($name:ident: $check:ident($lock:ty) == $verdict:expr;)+) => {$(
        #[test]
        fn $name() {
            assert_eq!($check::<$lock>(), $verdict);
        }
    )+};
}

verdicts! {
    test_and_set: deadlock_free(TestAndSet<Stepped>) == Ok(());
    compare_and_swap: deadlock_free(CompareAndSwap<Stepped>) == Ok(());
    load_linked: deadlock_free(LoadLinked<Stepped>) == Ok(());
    spin_on_read: deadlock_free(SpinOnRead<Stepped>) == Ok(());
    fixed_backoff: deadlock_free(FixedBackoff<Stepped>) == Ok(());
    exponential_backoff: deadlock_free(ExponentialBackoff<Stepped>) == Ok(());
    yielding: deadlock_free(Yielding<Stepped>) == Ok(());
    sleeping: deadlock_free(Sleeping<Stepped>) == Ok(());

    dekker_starves_nobody: starvation_free(Dekker<Stepped>) == Ok(());
    peterson_starves_nobody: starvation_free(Peterson<Stepped>) == Ok(());
    kessels_starves_nobody: starvation_free(Kessels<Stepped>) == Ok(());
    filter_starves_nobody: starvation_free(Filter<Stepped>) == Ok(());
    modular_ticket_starves_nobody: starvation_free(ModularTicket<Stepped>) == Ok(());
    mcs_starves_nobody: starvation_free(Mcs<Stepped>) == Ok(());

    peterson_keeps_order: first_come_first_served(Peterson<Stepped>) == Ok(());
    kessels_keeps_order: first_come_first_served(Kessels<Stepped>) == Ok(());
    bakery_keeps_order: first_come_first_served(Bakery<Stepped>) == Ok(());
    ticket_keeps_order: first_come_first_served(Ticket<Stepped>) == Ok(());
    modular_ticket_keeps_order: first_come_first_served(ModularTicket<Stepped>) == Ok(());
    mcs_keeps_order: first_come_first_served(Mcs<Stepped>) == Ok(());

    test_and_set_starves: starvation_free(TestAndSet<Stepped>) == Err(Fault::Starvation);
    dekker_keeps_no_order: first_come_first_served(Dekker<Stepped>) == Err(Fault::Overtaken);
    filter_keeps_no_order: first_come_first_served(Filter<Stepped>) == Err(Fault::Overtaken);

    test_then_set_is_caught: deadlock_free(Wrong<TestThenSet, Stepped>) == Err(Fault::BothEnter);
    flag_then_wait_is_caught: deadlock_free(Wrong<FlagThenWait, Stepped>) == Err(Fault::Deadlock);
    both_retreating_is_caught: deadlock_free(Wrong<BothRetreat, Stepped>) == Err(Fault::Livelock);
    strict_alternation_is_caught:
        deadlock_free(Wrong<StrictAlternation, Stepped>) == Err(Fault::BlockedAlone);
    fixed_priority_makes_progress: deadlock_free(Wrong<FixedPriority, Stepped>) == Ok(());
    fixed_priority_is_caught:
        starvation_free(Wrong<FixedPriority, Stepped>) == Err(Fault::Starvation);
}

#[test]
fn alur_taubenfeld_is_overtaken_n_times_and_no_more() {
    let within =
        |times| judge::<AlurTaubenfeld<Stepped>>(Scenario::endless(3).overtaken_at_most(times));
    assert_eq!(within(3), Ok(()));
    assert_eq!(within(2), Err(Fault::Overtaken));
}

mod reader_writer {
    use hytm_primitives::lock_api::RawRwLock;

    use super::*;

    /// Two rounds for a reader and a writer, then one for every mix of three threads.
    fn in_every_mix<R: RawRwLock>(never: Overtaking) -> Verdict {
        deadline(120, || {
            for (threads, rounds, readers) in [(2, 2, 1), (3, 1, 0), (3, 1, 1), (3, 1, 2)] {
                let scenario = Scenario::rounds(threads, rounds);
                scenario
                    .never_overtaken(never)
                    .check_with_readers::<R>(readers)?;
            }
            Ok(())
        })
    }

    #[test]
    fn preferring_readers() {
        let check = in_every_mix::<PreferReaders<Stepped>>;
        assert_eq!(check(|waiter, _| waiter == Reader), Ok(()));
        assert_eq!(check(|_, rival| rival == Reader), Err(Fault::Overtaken));
    }

    #[test]
    fn preferring_writers() {
        let check = in_every_mix::<PreferWriters<Stepped>>;
        assert_eq!(check(|_, rival| rival == Reader), Ok(()));
        assert_eq!(check(|waiter, _| waiter == Reader), Err(Fault::Overtaken));
    }

    #[test]
    fn alternating() {
        assert_eq!(
            in_every_mix::<Alternating<Stepped>>(|_, rival| rival == Writer),
            Ok(())
        );
        let first_in_line = Scenario::rounds(3, 1).overtaken_at_most(0);
        assert_eq!(
            first_in_line.check_with_readers::<Alternating<Stepped>>(2),
            Ok(())
        );
    }
}
