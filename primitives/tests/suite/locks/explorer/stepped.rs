//! A form that turns the shipped code of a lock into a state machine, one shared access a step.
//!
//! Where a call has got to is decided by the values that its accesses found. So the next step is
//! learnt by running the call again on those values, and unwinding at the first access beyond them.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{self, Relaxed};

use hytm_primitives::__form::{Delay, Word};
use hytm_primitives::Form;

/// What a call did with a history of values.
pub struct Replay {
    /// What the last access in the history wrote.
    pub written: Option<u64>,
    pub has_waited: bool,
    pub stop: Stop,
}

pub enum Stop {
    Returned,
    /// It is about to access a word. A blind access is a plain store, which ignores what it finds.
    Access {
        address: usize,
        blind: bool,
    },
    /// A wait was not satisfied, so the call is back where it was after this many accesses.
    Rewind(usize),
}

#[derive(Default)]
struct Script {
    history: Vec<u64>,
    position: usize,
    written: Option<u64>,
    has_waited: bool,
}

thread_local! {
    static SCRIPT: RefCell<Option<Script>> = const { RefCell::new(None) };
}

pub fn replay(history: &[u64], call: impl FnOnce()) -> Replay {
    SCRIPT.set(Some(Script {
        history: history.to_vec(),
        ..Script::default()
    }));
    let stop = match panic::catch_unwind(AssertUnwindSafe(call)) {
        Ok(()) => Stop::Returned,
        Err(payload) => *payload
            .downcast()
            .unwrap_or_else(|other| panic::resume_unwind(other)),
    };
    let Script {
        written,
        has_waited,
        ..
    } = SCRIPT.take().unwrap();
    Replay {
        written,
        has_waited,
        stop,
    }
}

fn stop(why: Stop) -> ! {
    panic::resume_unwind(Box::new(why))
}

#[derive(Debug)]
pub enum Stepped {}

/// Known by its address, for which it needs a size. The explorer keeps the value.
#[derive(Debug)]
pub struct SteppedWord {
    _size: AtomicU8,
}

// SAFETY: no critical section runs under this form.
unsafe impl Form for Stepped {
    type Word = SteppedWord;
    type Waiter = ();
    type Sleepers = ();

    const NO_SLEEPERS: () = ();

    fn fence() {}

    fn wait_until<const N: usize>(
        words: [&SteppedWord; N],
        ready: impl Fn([u64; N]) -> bool,
    ) -> [u64; N] {
        let start = SCRIPT.with_borrow_mut(|script| {
            let script = script.as_mut().expect("a wait outside a replay");
            script.has_waited = true;
            script.position
        });
        let values = words.map(|word| word.load(Relaxed));
        if !ready(values) {
            stop(Stop::Rewind(start));
        }
        values
    }

    fn pause((): &mut (), word: &SteppedWord, busy: u64, _: Delay) {
        Self::sleep(&(), word, busy);
    }

    fn sleep((): &(), word: &SteppedWord, busy: u64) {
        Self::wait_until([word], |[value]| value != busy);
    }

    fn wake_one((): &()) {}
}

// SAFETY: as above.
unsafe impl Word for SteppedWord {
    const ZERO: Self = Self {
        _size: AtomicU8::new(0),
    };

    fn new(value: u64) -> Self {
        assert_eq!(value, 0, "the explorer starts every word at zero");
        Self::ZERO
    }

    fn load(&self, order: Ordering) -> u64 {
        self.update(order, |_| None).unwrap_err()
    }

    fn store(&self, value: u64, _: Ordering) {
        let _ = self.access(true, |_| Some(value));
    }

    fn update(&self, _: Ordering, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        self.access(false, change)
    }
}

impl SteppedWord {
    fn access(&self, blind: bool, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        SCRIPT.with_borrow_mut(|script| {
            // Constructors look at their words before any replay.
            let Some(script) = script else { return Err(0) };
            let Some(&found) = script.history.get(script.position) else {
                stop(Stop::Access {
                    address: std::ptr::from_ref(self).addr(),
                    blind,
                });
            };
            script.position += 1;
            script.written = change(found);
            script.written.map(|_| found).ok_or(found)
        })
    }
}
