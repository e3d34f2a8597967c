//! Signals, semaphores, regions, monitors and buffers. No workload leaves a thread asleep at the end.

use std::iter;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};

use hytm_primitives::waiting::*;
use hytm_workbench::compare::{Axis, Member, Runner, Tally};

use crate::Family;

const SLOTS: usize = 64;

pub fn members() -> Vec<Member> {
    let shared = Family("Waiting", &[Axis::Objects]);
    let piped = Family(shared.0, &[]);
    let for_two = |member: Member| member.for_threads(2..=2);
    macro_rules! monitors {
        ($name:literal, $discipline:ident) => {
            shared.twins(
                $name,
                |runner| monitor::<HandoffMonitor<_>>(runner, Discipline::$discipline),
                |runner| monitor::<TMonitor<_>>(runner, Discipline::$discipline),
            )
        };
    }
    [
        shared.twins(
            "counting semaphore, lock-based",
            semaphore::<LockingSemaphore>,
            semaphore::<TSemaphore>,
        ),
        shared.twins(
            "counting semaphore, non-blocking",
            semaphore::<NonBlockingSemaphore>,
            semaphore::<TSemaphore>,
        ),
        shared.twins(
            "conditional critical region",
            region::<CondvarRegion<_>>,
            region::<TRegion<_>>,
        ),
        monitors!("monitor, signal and continue", Continue),
        monitors!("monitor, signal and return", Return),
        monitors!("monitor, signal and wait", Wait),
        monitors!("monitor, signal and urgent wait", UrgentWait),
        piped
            .twins(
                "one-shot signal",
                signal::<CondvarSignal>,
                signal::<TSignal>,
            )
            .map(for_two),
        piped
            .twins(
                "bounded buffer with one slot",
                |runner| buffer(runner, &SlotBuffer::default()),
                |runner| buffer(runner, &TSlotBuffer::default()),
            )
            .map(for_two),
        piped
            .twins(
                "bounded buffer with n slots",
                |runner| buffer(runner, &RingBuffer::new(SLOTS)),
                t_ring,
            )
            .map(for_two),
        piped
            .twins(
                "bounded buffer with many producers and consumers",
                |runner| buffer(runner, &MpmcBuffer::new(SLOTS)),
                t_ring,
            )
            .map(|member| member.for_threads(2..=usize::MAX)),
    ]
    .concat()
}

/// Takes an object for itself, bumps a counter in two steps and gives the object back. If two
/// threads get in at once, a count is lost.
fn take_turns<T: Sync>(
    runner: &Runner,
    new: impl Fn() -> T,
    take: impl Fn(&T, &mut Tally) + Sync,
    give_back: impl Fn(&T) + Sync,
) -> Result<(), String> {
    let objects = runner.objects(|| (new(), AtomicU64::new(0)));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            let (object, turns) = &*objects[choice.object];
            take(object, tally);
            turns.store(turns.load(Relaxed) + 1, Relaxed);
            give_back(object);
            tally.add(1);
        });
    });
    tally.check(objects.iter().map(|object| object.1.load(Relaxed)).sum())
}

fn semaphore<S: Semaphore>(runner: &Runner) -> Result<(), String> {
    take_turns(
        runner,
        || S::new(1),
        |semaphore, _| semaphore.acquire(),
        S::release,
    )
}

fn region<R: CriticalRegion<bool>>(runner: &Runner) -> Result<(), String> {
    take_turns(
        runner,
        || R::new(false),
        |region, _| region.when(|&busy| !busy, |busy| *busy = true),
        |region| region.with(|busy| *busy = false),
    )
}

#[derive(Clone, Copy, PartialEq)]
enum Discipline {
    Continue,
    Return,
    Wait,
    UrgentWait,
}

fn monitor<M: Monitor<bool>>(runner: &Runner, discipline: Discipline) -> Result<(), String> {
    const FREED: usize = 0;
    let take = |monitor: &M, tally: &mut Tally| {
        let mut busy = monitor.enter();
        while *busy {
            busy.wait(FREED);
            // Every other discipline hands the monitor over as the signaller left it.
            tally.require(!*busy || discipline == Discipline::Continue);
        }
        *busy = true;
    };
    let give_back = |monitor: &M| {
        let mut busy = monitor.enter();
        *busy = false;
        match discipline {
            Discipline::Continue => busy.signal_and_continue(FREED),
            Discipline::Return => busy.signal_and_return(FREED),
            Discipline::Wait => busy.signal_and_wait(FREED),
            Discipline::UrgentWait => busy.signal_and_urgent_wait(FREED),
        }
    };
    take_turns(runner, || M::new(false, 1), take, give_back)
}

/// One trip from the first thread to the second and back, on two fresh signals.
#[derive(Default)]
struct Round<S> {
    ping: S,
    pong: S,
    answered: AtomicBool,
    next: Mutex<Option<Arc<Self>>>,
}

fn signal<S: Signal>(runner: &Runner) -> Result<(), String> {
    let first = Arc::new(Round::<S>::default());
    let tally = runner.run(&|worker| {
        let mut round = first.clone();
        if worker.index == 0 {
            worker.repeat(|_, tally| {
                let next = Arc::<Round<S>>::default();
                *round.next.lock().unwrap() = Some(next.clone());
                round.ping.raise();
                round.pong.wait();
                tally.require(round.answered.load(Relaxed));
                tally.add(1);
                round = next;
            });
            return round.ping.raise();
        }
        worker.serve(|tally| {
            loop {
                round.ping.wait();
                let Some(next) = round.next.lock().unwrap().take() else {
                    return;
                };
                round.answered.store(true, Relaxed);
                round.pong.raise();
                tally.remove(1);
                round = next;
            }
        });
    });
    tally.check(0)
}

fn t_ring(runner: &Runner) -> Result<(), String> {
    buffer(runner, &TRingBuffer::new(SLOTS))
}

/// Half of the threads put values and the others take them, until each has taken an `END`.
fn buffer(runner: &Runner, buffer: &impl BoundedBuffer<u64>) -> Result<(), String> {
    const END: u64 = u64::MAX;
    let consumers = runner.setting.threads() / 2;
    let producing = AtomicUsize::new(runner.setting.threads() - consumers);
    let tally = runner.run(&|worker| {
        if worker.index < consumers {
            let mut consumer = buffer.consumer().unwrap();
            return worker.serve(|tally| {
                let values = iter::repeat_with(|| consumer.take());
                values
                    .take_while(|&value| value != END)
                    .for_each(|value| tally.remove(value));
            });
        }
        let mut producer = buffer.producer().unwrap();
        worker.repeat(|choice, tally| {
            producer.put(choice.bits.into());
            tally.add(choice.bits.into());
        });
        // Orders the other producers' values before the ends.
        if producing.fetch_sub(1, AcqRel) == 1 {
            (0..consumers).for_each(|_| producer.put(END));
        }
    });
    tally.check(0)
}
