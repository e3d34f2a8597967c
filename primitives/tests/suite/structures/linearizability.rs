//! Runs seeded random scripts on real threads, and checks the checker.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};

use super::history::{Answer, Call, Kind, Op, Subject, is_linearizable};
use super::support::on_threads;

/// Each thread's operations, as bytes that quickcheck can generate and shrink.
pub type Scripts = (Vec<u8>, Vec<u8>, Vec<u8>);

pub fn check(claim: fn(Scripts)) {
    hytm_testkit::property(100, 12, claim);
}

pub fn assert_linearizable(subject: &Subject, (first, second, third): Scripts) {
    let scripts = [(0, first), (1, second), (2, third)]
        .map(|(thread, bytes)| decode(subject, thread, &bytes));
    let clock = AtomicUsize::new(0);
    let record = |ops: &[Op]| -> Vec<Call> {
        let call = |&op| {
            let began = clock.fetch_add(1, SeqCst);
            let answer = (subject.perform)(op);
            Call {
                op,
                answer,
                began,
                ended: clock.fetch_add(1, SeqCst),
            }
        };
        ops.iter().map(call).collect()
    };
    let started = AtomicU32::new(0);
    let mut history = on_threads(3, |thread| {
        // A sleeping barrier would wake the threads too far apart for their calls to overlap.
        started.fetch_add(1, SeqCst);
        while started.load(SeqCst) < 3 {
            std::thread::yield_now();
        }
        record(&scripts[thread as usize])
    });
    history.push(record(&subject.inspection(scripts.iter().flatten())));
    assert!(
        is_linearizable(subject.kind, &history),
        "no order explains {history:?}"
    );
}

fn decode(subject: &Subject, thread: u32, bytes: &[u8]) -> Vec<Op> {
    let may_pop = subject.many_consumers || thread == 0;
    let op = |(&byte, position): (&u8, u32)| match (subject.kind, u32::from(byte)) {
        (Kind::Set, code) => {
            [Op::Insert, Op::Remove, Op::Contains][code as usize % 3](code / 3 % 4)
        }
        (_, code) if may_pop && code % 2 == 0 => Op::Pop,
        _ => Op::Push(thread * 100 + position),
    };
    bytes.iter().zip(0..).map(op).collect()
}

/// Judges calls that each ran on a thread of their own, between the given times.
fn judge(kind: Kind, calls: &[(Op, Answer, usize, usize)]) -> bool {
    let alone = |&(op, answer, began, ended)| {
        vec![Call {
            op,
            answer,
            began,
            ended,
        }]
    };
    is_linearizable(kind, &calls.iter().map(alone).collect::<Vec<_>>())
}

#[test]
fn checker_tells_a_stack_from_a_queue_unless_the_pushes_overlap() {
    let history = |second_push_began, popped| {
        [
            (Op::Push(1), Answer::Pushed, 0, 2),
            (Op::Push(2), Answer::Pushed, second_push_began, 4),
            (Op::Pop, Answer::Popped(Some(popped)), 5, 6),
        ]
    };
    for (kind, right, wrong) in [(Kind::Stack, 2, 1), (Kind::Queue, 1, 2)] {
        assert!(judge(kind, &history(3, right)));
        assert!(!judge(kind, &history(3, wrong)));
        assert!(judge(kind, &history(1, wrong)));
    }
}

#[test]
fn checker_rejects_a_value_that_is_lost_repeated_or_invented() {
    for kind in [Kind::Stack, Kind::Queue] {
        let pops = |first, second| {
            let push = (Op::Push(1), Answer::Pushed, 0, 1);
            judge(
                kind,
                &[
                    push,
                    (Op::Pop, Answer::Popped(first), 2, 4),
                    (Op::Pop, Answer::Popped(second), 3, 5),
                ],
            )
        };
        assert!(pops(None, Some(1)));
        assert!(!pops(None, None));
        assert!(!pops(Some(1), Some(1)));
        assert!(!pops(Some(1), Some(9)));
    }
}

#[test]
fn checker_rejects_a_key_seen_after_its_removal_ended() {
    let seen_from = |began| {
        let yes = Answer::Flag(true);
        judge(
            Kind::Set,
            &[
                (Op::Insert(1), yes, 0, 1),
                (Op::Remove(1), yes, 2, 4),
                (Op::Contains(1), yes, began, 6),
            ],
        )
    };
    assert!(seen_from(3));
    assert!(!seen_from(5));
}
