use std::panic::panic_any;
use std::pin::Pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use hytm_primitives::guarded::{GuardedSection, QueuedSection, Reply, TSection};
use hytm_testkit::deadline;

use super::support::{Census, THREADS, on_threads, panic_message};

fn runs_each_request_once_and_in_order<S: GuardedSection<u32>>() {
    let section = S::new(0);
    let tickets = on_threads(THREADS, |_| {
        let draw = |_| section.submit(|next| std::mem::replace(next, *next + 1));
        let replies: Vec<_> = (0..2_000).map(draw).collect();
        replies.into_iter().map(Reply::wait).collect::<Vec<_>>()
    });
    assert!(tickets.iter().all(|own| own.is_sorted()));
    let mut all = tickets.concat();
    all.sort_unstable();
    assert!(all.into_iter().eq(0..THREADS * 2_000));
}

/// Runs `meanwhile` while another thread is held up inside a request that adds one.
pub fn while_occupied<R>(section: &impl GuardedSection<u32>, meanwhile: impl FnOnce() -> R) -> R {
    let (entered, inside) = mpsc::channel();
    let (hold, held) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            section.submit(move |value| {
                entered.send(()).unwrap();
                held.recv().unwrap_err();
                *value += 1;
            })
        });
        inside.recv().unwrap();
        let _hold = hold;
        meanwhile()
    })
}

fn nobody_waits_to_enter<S: GuardedSection<u32>>() {
    let section = S::new(0);
    while_occupied(&section, || drop(section.submit(|value| *value += 10)));
    assert_eq!(section.submit(|value| *value).wait(), 11);
}

fn a_panic_goes_to_its_own_reply<S: GuardedSection<u32>>() {
    let section = S::new(0);
    let (doomed, next) = while_occupied(&section, || {
        (
            section.submit::<()>(|_| panic!("bad request")),
            section.submit(|_| 7),
        )
    });
    assert_eq!(panic_message(|| doomed.wait()), "bad request");
    assert_eq!(next.wait(), 7);
}

fn drops_requests_and_unwanted_results<S: GuardedSection<u32>>() {
    let (section, census) = (S::new(0), Census::default());
    let submit = |number| {
        let captured = census.make(number);
        section.submit(move |_| captured.clone())
    };
    let kept = while_occupied(&section, || {
        drop(submit(1));
        [submit(2), submit(3)]
    });
    drop(section);
    assert_eq!(kept.into_iter().next().unwrap().wait().number, 2);
    census.assert_all_dropped_once();
}

check_members!(
    [runs_each_request_once_and_in_order, nobody_waits_to_enter, a_panic_goes_to_its_own_reply,
        drops_requests_and_unwanted_results]
    for queued: QueuedSection<_>, transactional: TSection<_>
);

#[derive(Default)]
struct Wakes(AtomicU32);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

fn poll(reply: &mut Reply<u32>, wakes: &Arc<Wakes>) -> Poll<u32> {
    Pin::new(reply).poll(&mut Context::from_waker(&Waker::from(Arc::clone(wakes))))
}

#[test]
fn a_reply_wakes_only_its_latest_waker() {
    deadline(120, || {
        let (section, wakers) = (QueuedSection::new(0), <[Arc<Wakes>; 2]>::default());
        let mut reply = while_occupied(&section, || {
            let mut reply = section.submit(|value| *value);
            assert!(!reply.is_ready());
            assert!(
                wakers
                    .iter()
                    .all(|wakes| poll(&mut reply, wakes).is_pending())
            );
            reply
        });
        assert_eq!(
            wakers
                .each_ref()
                .map(|wakes| (wakes.0.load(Relaxed), Arc::strong_count(wakes))),
            [(0, 1), (1, 1)]
        );
        assert_eq!(poll(&mut reply, &wakers[0]), Poll::Ready(1));
        assert_eq!(
            panic_message(|| poll(&mut reply, &wakers[0])),
            "this reply has already returned its result"
        );
    });
}

#[test]
fn a_request_may_submit_another_but_not_wait_for_it() {
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(Vec::new()));
        let same = Arc::clone(&section);
        let outer = section.submit(move |log| {
            let inner = same.submit(|log| log.push("inner"));
            log.push("outer");
            inner.wait();
        });
        assert_eq!(
            panic_message(|| outer.wait()),
            "a request to a guarded section must not wait for a reply"
        );
        assert_eq!(
            Arc::into_inner(section).unwrap().into_inner(),
            ["outer", "inner"]
        );
    });
}

#[test]
fn the_server_survives_results_and_payloads_that_panic_when_dropped() {
    /// Panics with another bomb, until the fuse has run out.
    struct Bomb(u32);
    impl Drop for Bomb {
        fn drop(&mut self) {
            match self.0 {
                0 => panic!("in drop"),
                fuse => panic_any(Bomb(fuse - 1)),
            }
        }
    }
    deadline(120, || {
        let section = QueuedSection::new(0);
        let next = while_occupied(&section, || {
            for fuse in 0..3 {
                drop(section.submit(move |_| Bomb(fuse)));
                drop(section.submit::<()>(move |_| panic_any(Bomb(fuse))));
            }
            section.submit(|value| *value)
        });
        assert_eq!(next.wait(), 1);
    });
}

#[test]
fn submitting_inside_a_transaction_panics_in_the_caller() {
    let section = TSection::new(0);
    let nested = || hytm::atomically(|_| Ok(section.submit(|value| *value += 1)));
    let message = deadline(120, || panic_message(nested));
    assert!(message.starts_with("nested transaction"), "{message}");
}
