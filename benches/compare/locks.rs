//! The catalogue's locks, around the critical section of [`crate::section`].

use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::*;
use hytm_primitives::{Classic, Transactional};
use hytm_workbench::compare::{Engine, Member, Runner};

use crate::Family;
use crate::elision::{self, Probe};
use crate::section::{AXES, Words, rwlock};

pub fn members() -> Vec<Member> {
    macro_rules! twins {
        ($family:ident, $name:literal, $trial:ident, $lock:ident) => {
            $family.twins(
                $name,
                $trial::<$lock<Classic>>,
                $trial::<$lock<Transactional>>,
            )
        };
    }
    let plain = Family("Locks from loads and stores", AXES);
    let spin = Family("Spin locks", AXES);
    let fair = Family("Fair locks", AXES);
    let other = Family("Other locks", AXES);
    let for_two = |member: Member| member.for_threads(1..=2);

    let mut members = [
        twins!(plain, "Dekker", exclusive, Dekker).map(for_two),
        twins!(plain, "Peterson", exclusive, Peterson).map(for_two),
        twins!(plain, "Kessels", exclusive, Kessels).map(for_two),
        twins!(plain, "filter", exclusive, Filter),
        twins!(plain, "bakery", exclusive, Bakery),
        twins!(spin, "test-and-set", exclusive, TestAndSet),
        twins!(spin, "compare-and-swap", exclusive, CompareAndSwap),
        twins!(spin, "load-linked/store-conditional", exclusive, LoadLinked),
        twins!(spin, "TTAS (spin on read)", exclusive, SpinOnRead),
        twins!(spin, "fixed per-thread backoff", exclusive, FixedBackoff),
        twins!(
            spin,
            "bounded exponential backoff",
            exclusive,
            ExponentialBackoff
        ),
        twins!(fair, "ticket with backoff", exclusive, Ticket),
        twins!(
            fair,
            "ticket with both numbers modulo n",
            exclusive,
            ModularTicket
        ),
        twins!(fair, "Alur-Taubenfeld", exclusive, AlurTaubenfeld),
        twins!(fair, "MCS", exclusive, Mcs),
        twins!(other, "yielding", exclusive, Yielding),
        twins!(other, "sleeping", exclusive, Sleeping),
        twins!(other, "reentrant", exclusive, Reentrant),
        twins!(other, "rwlock preferring readers", rwlock, PreferReaders),
        twins!(other, "rwlock preferring writers", rwlock, PreferWriters),
        twins!(other, "rwlock alternating", rwlock, Alternating),
    ]
    .concat();
    members.push(other.classic("RTM-elided", elided).on(Engine::Elision));
    members
}

fn exclusive<R: RawLock + Sync>(runner: &Runner) -> Result<(), String> {
    let threads = runner.setting.threads();
    let mut locks = runner.objects(|| Lock::<R, _>::new(threads, Words::new(runner)).unwrap());
    let tally = runner.run(&|worker| {
        let mut seats: Vec<_> = locks
            .iter()
            .map(|lock| lock.participant().unwrap())
            .collect();
        worker.repeat(|choice, tally| seats[choice.object].lock().access(choice.read, tally));
    });
    tally.check(locks.iter_mut().map(|lock| lock.get_mut().sum()).sum())
}

fn elided(runner: &Runner) -> Result<(), String> {
    let probe = Probe::new();
    let locks = runner.objects(|| Mutex::<Elided, _>::new(Words::new(runner)));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            let mut words = locks[choice.object].lock();
            words.access(choice.read, tally);
            probe.count_section(choice.read, tally);
        });
    });
    runner.count_elision(
        tally.elided,
        locks.iter().map(|lock| elision::aborts(lock)).sum(),
    );
    tally.check(locks.iter().map(|lock| lock.lock().sum()).sum())
}
