//! Fairness on real threads: they queue one by one behind a holder, which then asks again at once.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, Scope};

use hytm_primitives::Form;
use hytm_primitives::lock_api::{RawRwLock, RwLock};
use hytm_primitives::locks::*;
use hytm_primitives::{Classic, Transactional};
use hytm_testkit::deadline;

use super::altered_form::{Alteration, Altered};

thread_local! {
    static ON_WAITING: Cell<Option<Sender<()>>> = const { Cell::new(None) };
}

#[derive(Debug)]
struct ReportWaiting;

impl Alteration for ReportWaiting {
    fn before_waiting() {
        if let Some(report) = ON_WAITING.take() {
            report.send(()).unwrap();
        }
    }
}

type Watched<F> = Altered<F, ReportWaiting>;

/// Starts `work`, and returns once it waits for a lock or has finished.
fn queue_up<'scope>(scope: &'scope Scope<'scope, '_>, work: impl FnOnce() + Send + 'scope) {
    let (report, waiting) = mpsc::channel();
    scope.spawn(|| {
        ON_WAITING.set(Some(report));
        work();
        ReportWaiting::before_waiting();
    });
    waiting.recv().unwrap();
}

/// Participant 0 holds the lock while the others arrive. Returns the order of entry.
fn entries<R: RawLock + Sync>(arrivals: &[usize]) -> Vec<usize> {
    let lock = Lock::<R, _>::new(arrivals.len() + 1, Vec::new()).unwrap();
    thread::scope(|scope| {
        let mut participants: Vec<_> = (0..=arrivals.len())
            .map(|_| lock.participant().ok())
            .collect();
        let mut holder = participants[0].take().unwrap();
        let held = holder.lock();
        for &number in arrivals {
            let mut participant = participants[number].take().unwrap();
            queue_up(scope, move || participant.lock().push(number));
        }
        drop(held);
        holder.lock().push(0);
    });
    lock.into_inner()
}

fn fair_locks<F: Form>() {
    assert_eq!(entries::<Peterson<Watched<F>>>(&[1]), [1, 0]);
    assert_eq!(entries::<Kessels<Watched<F>>>(&[1]), [1, 0]);
    assert_eq!(entries::<Bakery<Watched<F>>>(&[3, 1, 2]), [3, 1, 2, 0]);
    assert_eq!(entries::<Ticket<Watched<F>>>(&[3, 1, 2]), [3, 1, 2, 0]);
    assert_eq!(
        entries::<ModularTicket<Watched<F>>>(&[3, 1, 2]),
        [3, 1, 2, 0]
    );
    assert_eq!(entries::<Mcs<Watched<F>>>(&[3, 1, 2]), [3, 1, 2, 0]);
    // The turn rotates, whatever the order of arrival.
    assert_eq!(
        entries::<AlurTaubenfeld<Watched<F>>>(&[3, 1, 2]),
        [1, 2, 3, 0]
    );
}

/// `holder` has the lock while the others arrive; `r` reads and `w` writes. Returns the order in
/// which they enter.
fn turns<R: RawRwLock + Sync>(holder: char, arrivals: &str) -> String {
    let lock = RwLock::<R, ()>::new(());
    let take = |role| {
        (
            (role == 'r').then(|| lock.read()),
            (role == 'w').then(|| lock.write()),
        )
    };
    let order = Mutex::new(String::new());
    thread::scope(|scope| {
        let _held = take(holder);
        for role in arrivals.chars() {
            let (take, order) = (&take, &order);
            queue_up(scope, move || {
                let _guard = take(role);
                order.lock().unwrap().push(role);
            });
        }
    });
    order.into_inner().unwrap()
}

fn reader_writer_locks<F: Form>() {
    assert_eq!(turns::<PreferReaders<Watched<F>>>('r', "wr"), "rw");
    assert_eq!(turns::<PreferReaders<Watched<F>>>('w', "wrwr"), "rrww");
    assert_eq!(turns::<PreferWriters<Watched<F>>>('r', "wrw"), "wwr");
    assert_eq!(turns::<PreferWriters<Watched<F>>>('w', "rwrw"), "wwrr");
    assert_eq!(turns::<Alternating<Watched<F>>>('r', "wrwr"), "wrrw");
    assert_eq!(turns::<Alternating<Watched<F>>>('w', "wrwr"), "rrww");
}

#[test]
fn classic_fair_locks() {
    deadline(120, fair_locks::<Classic>);
}

#[test]
fn transactional_fair_locks() {
    deadline(120, fair_locks::<Transactional>);
}

#[test]
fn classic_reader_writer_locks() {
    deadline(120, reader_writer_locks::<Classic>);
}

#[test]
fn transactional_reader_writer_locks() {
    deadline(120, reader_writer_locks::<Transactional>);
}
