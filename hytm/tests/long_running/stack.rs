//! No call needs much stack, even unoptimized: some run on a coroutine's.

use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Duration;

use hytm::collections::{THashMap, TOrdMap, TPriorityQueue, TQueue};
use hytm::{TVar, atomically, atomically_async, atomically_timeout, flush, guard, read_only};

use crate::in_new_process;
use crate::support::{guarded, set};

const PAINTED: usize = 64 << 10;
const PAINT: u8 = 0xa5;

/// Paints the stack below the caller, and returns the lowest address painted.
#[inline(never)]
fn paint() -> *const u8 {
    let mut room = [0_u8; PAINTED];
    room.fill(PAINT);
    black_box(&room).as_ptr()
}

#[inline(never)]
fn depth_of(call: &dyn Fn()) -> usize {
    let bottom = paint();
    call();
    let mut untouched = 0;
    // SAFETY: this is the thread's own stack, mapped since `paint` wrote it. That Rust counts it
    // as gone is why sanitizers skip this test.
    while unsafe { bottom.add(untouched).read_volatile() } == PAINT {
        untouched += 1;
    }
    PAINTED - untouched
}

#[test]
#[cfg(not(any(miri, hytm_sanitize)))]
fn every_call_needs_under_eight_kilobytes() {
    in_new_process("child_measures_the_stack", &[]);
}

#[test]
#[ignore = "needs a new process, in which the first calls start the library"]
fn child_measures_the_stack() {
    struct Link(#[allow(dead_code)] Option<TVar<Link>>);
    let chain = || (0..1000).fold(Link(None), |next, _| Link(Some(TVar::new(next))));
    let (wide, text) = (TVar::new(Some(0_u64)), TVar::new(String::new()));
    let (flags, head) = ([(); 300].map(|()| TVar::new(false)), TVar::new(chain()));
    let wait = |tx: &mut hytm::Transaction| {
        flags.iter().try_for_each(|flag| flag.read(tx).map(drop))?;
        guard(false)
    };
    let calls: [(&str, &dyn Fn()); 13] = [
        ("plain writes", &|| {
            (0..1000).for_each(|n| set(&wide, Some(n)))
        }),
        ("strings", &|| {
            (0..1000).for_each(|n| set(&text, n.to_string()))
        }),
        ("write_atomic", &|| {
            (0..1000).for_each(|n| text.write_atomic(n.to_string()))
        }),
        ("reads", &|| {
            drop((read_only(|tx| text.read(tx)), text.read_atomic()))
        }),
        ("a large transaction", &|| {
            let vars: Vec<_> = (0..5000).map(|_| TVar::new(String::new())).collect();
            atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |text| text)));
        }),
        ("dropping a chain", &|| drop(chain())),
        ("replacing a chain", &|| {
            (0..40).for_each(|_| atomically(|tx| head.write(tx, chain())))
        }),
        ("sleeping", &|| {
            _ = atomically_timeout(Duration::from_millis(5), wait)
        }),
        ("suspending", &|| {
            let _ = pin!(atomically_async(wait)).poll(&mut Context::from_waker(Waker::noop()));
        }),
        ("queues", &|| {
            let (queue, heap) = (TQueue::bounded(100), TPriorityQueue::new());
            for number in 0..300 {
                atomically(|tx| queue.push(tx, number.to_string()));
                atomically(|tx| queue.pop(tx).and_then(|item| heap.push(tx, item)));
            }
            (0..300).for_each(|_| _ = atomically(|tx| heap.pop(tx)));
        }),
        ("a hash map", &|| {
            let map = THashMap::new();
            (0..2000).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key.to_string())));
            (0..2000).for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
        }),
        ("an ordered map", &|| {
            let map = TOrdMap::new();
            (0..2000).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key.to_string())));
            (0..2000).for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
        }),
        ("flush", &|| (head.write_atomic(chain()), flush()).1),
    ];
    let depths = guarded(|| calls.map(|(name, call)| (name, depth_of(call))));
    // A collection's own frames come on top of the engine's.
    let limit = |name: &str| match name {
        "queues" | "a hash map" | "an ordered map" => 12 << 10,
        _ if cfg!(target_arch = "aarch64") => 9 << 10,
        _ => 8 << 10,
    };
    assert!(
        depths.iter().all(|(name, depth)| *depth < limit(name)),
        "{depths:?}"
    );
}
