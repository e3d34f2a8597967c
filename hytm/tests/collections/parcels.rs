//! A value that is not `Clone` comes out of its parcel once, whatever becomes of the attempts.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::mpsc::{self, TryRecvError};
use std::{iter, thread};

use hytm::collections::{Closed, Parcel, TQueue};
use hytm::{Transaction, abort, atomically, flush, optionally, retry, try_atomically};

use crate::support::{alone, interleave, panic_message, run};

/// Neither `Clone` nor `Sync`. The `Arc` counts the jobs that are alive.
struct Job(
    Cell<u32>,
    #[expect(dead_code, reason = "only dropped")] Arc<()>,
);

fn job(number: u32, alive: &Arc<()>) -> Parcel<Job> {
    Parcel::new(Job(Cell::new(number), alive.clone()))
}

#[test]
fn it_survives_reruns_and_aborts_on_both_sides() {
    run(|| {
        let (queue, alive) = (TQueue::unbounded(), Arc::new(()));
        let [first, second] = [1, 2].map(|number| job(number, &alive));
        let push = |tx: &mut Transaction| queue.push(tx, second.clone());
        assert_eq!(try_atomically(|tx| abort::<(), _>(push(tx)?)), Err(()));
        assert!(interleave(push, |tx| queue.push(tx, first.clone())).conflicted);

        let claim = |tx: &mut Transaction| queue.pop(tx)?.claim(tx);
        atomically(|tx| optionally(tx, |tx| claim(tx).and(retry::<()>())));
        let both = interleave(claim, claim);
        assert!(both.conflicted);
        let jobs = [both.theirs, both.ours].map(|claim| claim.into_inner());
        assert_eq!(jobs.each_ref().map(|job| job.0.get()), [1, 2]);
        assert_eq!(Arc::strong_count(&alive), 3);
        drop(jobs);
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}

#[test]
fn a_claim_that_did_not_commit_is_refused_and_takes_nothing() {
    run(|| {
        let parcel = Parcel::new(7);
        let escape = || try_atomically(|tx| abort::<(), _>(parcel.claim(tx)?)).unwrap_err();
        let (early, late, dropped) = (escape(), escape(), escape());
        let inside = panic_message(|| atomically(|tx| Ok(parcel.claim(tx)?.into_inner())));
        let before = panic_message(|| early.into_inner());
        let owner = atomically(|tx| parcel.claim(tx));
        let after = panic_message(|| late.into_inner());
        drop(dropped);
        assert!(
            [inside, before, after]
                .iter()
                .all(|it| it.contains("not committed"))
        );
        assert_eq!(owner.into_inner(), 7);
        assert!(atomically(|tx| parcel.try_claim(tx)).is_none());
        assert!(panic_message(|| atomically(|tx| parcel.claim(tx))).contains("claimed already"));
    });
}

#[test]
fn a_job_that_nobody_opens_is_dropped() {
    alone(|| {
        let queue = TQueue::unbounded();
        let (reply, replies) = mpsc::channel::<()>();
        let (kept, unclaimed) = (Parcel::new(reply.clone()), Parcel::new(reply));
        atomically(|tx| queue.extend(tx, [kept.clone(), unclaimed.clone()]));
        drop(unclaimed);
        drop(atomically(|tx| queue.pop(tx)?.claim(tx)));
        flush();
        assert_eq!(replies.try_recv(), Err(TryRecvError::Empty));
        atomically(|tx| queue.clear(tx));
        flush();
        assert_eq!(replies.try_recv(), Err(TryRecvError::Disconnected));
    });
}

#[test]
fn racing_threads_get_each_job_once_or_have_it_given_back() {
    run(|| {
        let (queue, alive) = (TQueue::<Parcel<Job>>::bounded(4), Arc::new(()));
        let send = |number| {
            let parcel = job(number, &alive);
            let refused = atomically(|tx| match queue.push_or_closed(tx, parcel.clone())? {
                Ok(()) => Ok(None),
                Err(Closed(parcel)) => parcel.claim(tx).map(Some),
            });
            refused.map(|claim| claim.into_inner().0.get())
        };
        let receive = || {
            let claim = atomically(|tx| match queue.pop_or_closed(tx)? {
                Ok(parcel) => parcel.claim(tx).map(Some),
                Err(Closed(())) => Ok(None),
            });
            claim.map(|claim| claim.into_inner().0.get())
        };
        let mut seen: Vec<u32> = thread::scope(|scope| {
            let senders = [0..500, 500..1000]
                .map(|numbers| scope.spawn(|| Vec::from_iter(numbers.filter_map(send))));
            let mut seen = Vec::from_iter(iter::from_fn(receive).take(100));
            let receivers = [300, 300].map(|count| {
                scope.spawn(move || Vec::from_iter(iter::from_fn(receive).take(count)))
            });
            seen.extend(receivers.into_iter().flat_map(|it| it.join().unwrap()));
            atomically(|tx| queue.close(tx));
            seen.extend(iter::from_fn(receive));
            seen.extend(senders.into_iter().flat_map(|it| it.join().unwrap()));
            seen
        });
        seen.sort();
        assert_eq!(seen, Vec::from_iter(0..1000));
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}
