//! Deadlines, forced interleavings and awkward hashers.

use std::hash::{BuildHasherDefault, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{PoisonError, RwLock};
use std::thread;

use hytm::{StmResult, Transaction, atomically};
use hytm_testkit::deadline;

static PROCESS: RwLock<()> = RwLock::new(());

/// Runs a test under a deadline, beside other tests.
pub fn run(test: impl FnOnce()) {
    let _shared = PROCESS.read().unwrap_or_else(PoisonError::into_inner);
    deadline(120, test);
}

/// Runs a test that looks at process-wide state under a deadline, while no other test runs.
pub fn alone(test: impl FnOnce()) {
    let _exclusive = PROCESS.write().unwrap_or_else(PoisonError::into_inner);
    deadline(120, test);
}

pub struct Interleaved<A, B> {
    pub ours: A,
    pub theirs: B,
    pub conflicted: bool,
}

/// Has another thread commit `theirs` after the first run of `ours`, but before its commit.
pub fn interleave<A, B: Send>(
    mut ours: impl FnMut(&mut Transaction) -> StmResult<A>,
    theirs: impl Fn(&mut Transaction) -> StmResult<B> + Sync,
) -> Interleaved<A, B> {
    let (mut their_result, mut conflicted) = (None, false);
    let ours = atomically(|tx| {
        conflicted = their_result.is_some();
        let result = ours(tx)?;
        their_result.get_or_insert_with(|| {
            thread::scope(|scope| scope.spawn(|| atomically(&theirs)).join().unwrap())
        });
        Ok(result)
    });
    Interleaved {
        ours,
        theirs: their_result.unwrap(),
        conflicted,
    }
}

/// The message that `misuse` panics with.
pub fn panic_message<R>(misuse: impl FnOnce() -> R) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(misuse)) else {
        panic!("expected a panic");
    };
    let literal = payload.downcast_ref::<&str>().map(|text| text.to_string());
    literal.unwrap_or_else(|| *payload.downcast::<String>().unwrap())
}

/// std's hasher with a fixed key, so that runs repeat.
pub type Fixed = BuildHasherDefault<std::hash::DefaultHasher>;

/// Gives every key the same hash.
pub type Colliding = BuildHasherDefault<Masked<0>>;

/// Hashes an integer to itself.
pub type Identity = BuildHasherDefault<Masked<{ u64::MAX }>>;

#[derive(Default)]
pub struct Masked<const MASK: u64>(u64);

impl<const MASK: u64> Hasher for Masked<MASK> {
    fn finish(&self) -> u64 {
        self.0 & MASK
    }

    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes.iter().rev() {
            self.0 = self.0 << 8 | u64::from(byte);
        }
    }
}
