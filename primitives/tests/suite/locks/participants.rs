//! Handing out places, and misuse.

use std::mem;

use hytm_primitives::Transactional;
use hytm_primitives::locks::*;
use hytm_testkit::deadline;

fn refusal<R: RawLock>(participants: usize) -> String {
    Lock::<R, ()>::new(participants, ())
        .unwrap_err()
        .to_string()
}

#[test]
fn an_unsupported_number_is_refused() {
    for message in [
        refusal::<Dekker>(3),
        refusal::<Peterson>(3),
        refusal::<Kessels>(3),
    ] {
        assert_eq!(message, "this lock takes 1 to 2 participants, not 3");
    }
    assert_eq!(
        refusal::<Filter>(0),
        "this lock takes 1 to 65536 participants, not 0"
    );
    assert!(refusal::<Mcs>(usize::MAX).contains("1 to 65536"));
}

#[test]
fn one_too_many_is_refused_until_another_leaves() {
    let lock = Lock::<Bakery, ()>::new(3, ()).unwrap();
    let mut participants: Vec<_> = (0..3).map(|_| lock.participant().unwrap()).collect();
    assert_eq!(
        lock.participant().unwrap_err(),
        ParticipantError::Full { participants: 3 }
    );
    drop(participants.remove(1));
    assert_eq!(
        format!("{:?}", lock.participant().unwrap()),
        "Participant(1)"
    );
}

#[test]
fn one_participant_is_enough() {
    fn alone<R: RawLock>() -> u32 {
        let lock = Lock::<R, u32>::new(1, 0).unwrap();
        (0..3).for_each(|_| *lock.participant().unwrap().lock() += 1);
        lock.into_inner()
    }
    let locks = [
        alone::<Dekker>,
        alone::<Peterson>,
        alone::<Kessels>,
        alone::<Filter>,
        alone::<Bakery>,
        alone::<FixedBackoff>,
        alone::<ModularTicket>,
        alone::<AlurTaubenfeld>,
        alone::<Mcs>,
    ];
    deadline(120, || assert_eq!(locks.map(|count| count()), [3; 9]));
}

#[test]
fn a_leaked_guard_keeps_its_place_for_ever() {
    let lock = Lock::<Mcs, ()>::new(1, ()).unwrap();
    mem::forget(lock.participant().unwrap().lock());
    assert!(lock.participant().is_err());
}

#[test]
#[should_panic(expected = "its guard was leaked")]
fn locking_after_a_leak_panics() {
    let lock = Lock::<Mcs, ()>::new(1, ()).unwrap();
    let mut participant = lock.participant().unwrap();
    mem::forget(participant.lock());
    deadline(120, || drop(participant.lock()));
}

#[test]
#[should_panic(expected = "nested transaction")]
fn a_transactional_lock_cannot_be_taken_inside_a_transaction() {
    let lock = Lock::<Ticket<Transactional>, ()>::new(1, ()).unwrap();
    let mut participant = lock.participant().unwrap();
    hytm::atomically(|_| {
        drop(participant.lock());
        Ok(())
    });
}
